"""Bellman step that streams Q = B G Iᵀ through cache, by tiles of quota columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Corrector
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.runtime.arrays import Flags, Floats, Indices, Range, pieces, prefix_sums, runs
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.panels import EXACT
from hpcsdp.single_stock.linalg.strips import Strip
from hpcsdp.single_stock.operators.belief_matrix import Belief, bayes_belief, make_belief
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff_terms import CACHE_CELLS, PayoffTerm
from hpcsdp.single_stock.operators.products import expected_payoff
from hpcsdp.single_stock.operators.window import Window
from hpcsdp.single_stock.problems.by_measurement.binned_correction import BinnedTwoGrid, in_bins
from hpcsdp.single_stock.problems.by_measurement.engine import Timing
from hpcsdp.single_stock.problems.by_measurement.factored_engine import RefiningEngine, SharedRows
from hpcsdp.single_stock.problems.by_measurement.tiled.bounds import BANDS, QuotaBounds, can_skip
from hpcsdp.single_stock.problems.by_measurement.tiled.tile_schedule import FEW_ROWS, TileSchedule, tiled_bytes

Block = tuple[int, int, Floats]
"""Part of Q: its first quota, its first measurement, and its values (less the base) with a row for each quota."""

_BRIDGED_ROWS = 64
"""Widest gap between two live ranges of measurements that is cheaper to compute than to open a new window."""
_RESTART_ENTRIES = 2000
"""Number of entries changed from the previous row of B above which a row is cheaper as the first of a window."""
_BINNED_POINTS = 4000
"""Size of grid from which the coarse correction may use binned rows."""
_NARROW = (0.01, 0.06)
"""Range of the joint width of the growth and measurement noise in which the correction uses binned rows."""
_POINTS_A_WIDTH = 1.2
"""Number of points of the binned correction's coarse grid to that width."""
_POWER_WITH_BOUNDS = 0.72
"""Power of the cells of Q by which a step's time grows with tiles skipped, as timed from 6,001 to 100,001 points."""
_UNSHARED_UNDER_SMOOTH_NOISE = 1 / 6
"""Share of a step that more ranks do not shorten under smooth noise.

Every rank repeats the products with F and M, and there are few panels to share.
"""


class PreparedBelief:
    """A belief, with what a step needs in order to cut it into windows."""

    def __init__(self, factors: Belief) -> None:
        self.factors, self._states = factors, factors.block.shape[0]
        self.whole = Window(factors, 0, self._states)
        changes = np.diff(factors.running.increments.indptr) if factors.running else np.zeros(self._states)
        self._restarts = np.flatnonzero(changes > _RESTART_ENTRIES).tolist()
        self.work = prefix_sums(1 + np.where(changes > _RESTART_ENTRIES, 0, changes / 4))
        """Work in a column of Q up to each row, in cells. An entry of a running sum costs a quarter of a cell."""

    def expect(self, by_stock: Floats) -> Floats:
        """Return B v, from (stock,) to (measured,)."""
        return self.whole.times(by_stock[None])[0]

    def window(self, start: int, stop: int) -> Window:
        """Return the window of the rows `start:stop`."""
        return self.whole if stop - start == self._states else Window(self.factors, start, stop)

    def cut(self, ranges: list[Range]) -> list[Range]:
        """Begin a new range at each row that is cheaper as the first of a window."""
        if ranges == [(0, self._states)]:
            return ranges
        return [cut for a, b in ranges for cut in pairwise([a, *(y for y in self._restarts if a < y < b), b])]


class TiledEngine(RefiningEngine[PreparedBelief]):
    """Engine in which every rank holds F, M and B as sparse factors, and computes its own tiles of Q.

    Bounds rule out most tiles for most measurements.
    """

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return True, since the tiles take any problem."""
        return True

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate the memory of the factors, and of a rank's share of the blocks of I."""
        return tiled_bytes(scenario, ranks)

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing that grows more slowly than Q where the bounds apply."""
        dynamics, bounded = scenario.world.dynamics, scenario.config.solver.skip_tiles and can_skip(scenario.world)
        unshared = _UNSHARED_UNDER_SMOOTH_NOISE * (bounded and not isinstance(dynamics.implementation_noise, Uniform))
        return Timing(2001 if dynamics.user_profit else 6001, _POWER_WITH_BOUNDS if bounded else 1.0, unshared)

    def __init__(self, scenario: Scenario, comm: Communicator, matrices: NoiseMatrices | None = None) -> None:
        super().__init__(scenario, comm, matrices)
        matrices, skip_tiles = self.matrices, scenario.config.solver.skip_tiles
        matrices.build_together(comm)
        self.growth = SharedRows(matrices.growth, self.stocks.mine, self.stocks)
        self.measurement = SharedRows(matrices.measurement, self.stocks.mine, self.space.split)
        self.schedule = TileSchedule(matrices, comm)
        self.layout = self.schedule.layout
        self._bounds = QuotaBounds(matrices, self.layout, comm) if skip_tiles and can_skip(self.world) else None

    @cached_property
    def belief(self) -> PreparedBelief:
        """The configured belief, in sparse factors."""
        return PreparedBelief(make_belief(self.matrices, bayes=self.scenario.bayes))

    def corrector(self) -> Corrector:
        """Return the coarse correction.

        Under narrow smooth noise the value bends on the scale of that noise, and the coarse grid must follow it.
        """
        noises = self.world.dynamics.growth_noise, self.world.dynamics.measurement_noise
        width = math.hypot(*(noise.log_scale if isinstance(noise, Smooth) else math.inf for noise in noises))
        narrow = self.world.most_points >= _BINNED_POINTS and _NARROW[0] <= width <= _NARROW[1]
        if not narrow or self.world.dynamics.implementation_noise.additive:
            return TwoGrid(self.space, self.transition_rows)
        rows = self.belief.factors.rows
        return BinnedTwoGrid(self, lambda y: in_bins(rows(np.array([y]))[0]), round(_POINTS_A_WIDTH / width))

    def belief_under(self, prior: Floats) -> PreparedBelief:
        """Return the belief by Bayes' rule from a positive prior, (stock,), in sparse factors."""
        return PreparedBelief(bayes_belief(self.matrices, prior))

    def bids(self, escapement_value: Floats, belief: PreparedBelief, scale: float) -> list[Floats]:
        """Rule out tiles by their bounds, and stream this rank's remaining blocks past a running argmax."""
        if self._bounds:
            bands = self._bounds.bands
            live, floor = self._bounds.run(self.payoff, escapement_value, belief.whole, scale)
            if not belief.factors.rows(np.array([0]))[0, 1:].any():
                live[:, 0] = np.arange(len(live)) == 0  # with the stock extinct, all quotas tie
        else:
            bands, live, floor = np.array([0, self.states]), np.ones((len(self.layout.tiles), 1), bool), None
        best = RunningArgmax(self.states, scale, floor)
        for quota, measured, block in self.blocks(self.payoff.terms(escapement_value), live, bands, belief):
            best.offer(quota, measured, block)
            self.pairs_computed += block.size
        return [best.bids()]

    def transition_rows(self, measured: Indices, quotas: Indices) -> Floats:
        """Return row `measured[k]` of βT under `quotas[k]`, for each k."""
        laws = self.belief.factors.rows(measured)
        if quotas.any() or self.world.dynamics.implementation_noise.additive:  # most are of a closed fishery
            harvest = self.schedule.kernel.rows(self.world.quota.values[quotas]).dense(np.arange(len(quotas)))
            laws = self.payoff.lattice.escapement_laws(laws, harvest)
        return self.matrices.measurement.transposed_times(self.matrices.growth.transposed_times(self.discount * laws))

    def under_policy(self, escapement_value: Floats, policy: Indices, belief: PreparedBelief, *, costs: bool) -> Floats:
        """Return Q[y, policy[y]] less its base, computing each tile only in the bands that choose it."""
        terms = self.payoff.terms(escapement_value, costs=costs)
        bands = np.append(np.arange(0, self.states, -(-self.states // BANDS)), self.states)
        tile_of_quota = np.repeat(np.arange(len(self.layout.tiles)), np.diff(self.layout.tiles).ravel())
        live = np.zeros((len(self.layout.tiles), len(bands) - 1), dtype=bool)
        live[tile_of_quota[policy], np.arange(self.states) // bands[1]] = True
        chosen = np.zeros(self.states)
        for quota, measured, block in self.blocks(terms, live, bands, belief, may_move=False):
            rows = policy[measured : measured + block.shape[1]] - quota
            columns = np.flatnonzero((rows >= 0) & (rows < len(block)))
            chosen[measured + columns] = block[rows[columns], columns]
        return self.comm.allreduce_sum(chosen)  # exact: one rank has each entry

    def blocks(
        self, terms: Sequence[PayoffTerm], live: Flags, bands: Indices, belief: PreparedBelief, *, may_move: bool = True
    ) -> Iterator[Block]:
        """Yield this rank's columns of B G Iᵀ, over the `bands` of measurements in which each tile is `live`.

        Set `may_move` to False for a short pass, which would not repay building a tile again on another rank.
        """
        panels = np.array(self.layout.panels)
        for tiles in self.comm.tracked(self.schedule.assign(live @ np.diff(belief.work[bands]), may_move=may_move)):
            tile, group = tiles[0], self.schedule.strips(tiles)
            # The rows are those of the whole panel, so that rounding does not depend on who holds its tiles.
            rows = live[tile] if panels[tile] == EXACT else live[panels == panels[tile]].any(axis=0)
            for start, stop in belief.cut(_ranges(rows, bands)):
                window = belief.window(start, stop)
                if panels[tile] == EXACT:
                    yield from self._exact_blocks(terms, window, group[tile])
                    continue
                (core,) = expected_payoff(terms, [group[tile][0].basis], window)
                for member, strips in group.items():
                    for first, last in _ranges(live[member], bands):
                        if (first := max(first, start)) < (last := min(last, stop)):
                            yield from self._interpolated_blocks(core[:, first - start : last - start], first, strips)

    def _exact_blocks(self, terms: Sequence[PayoffTerm], window: Window, strips: list[Strip]) -> Iterator[Block]:
        carried: Floats | float = 0.0
        for strip, block in zip(strips, expected_payoff(terms, [strip.basis for strip in strips], window), strict=True):
            self.comm.poll()
            if strip.mix is not None:
                block[0] += carried
                block = strip.mix @ block
                carried = block[-1] / strip.mix[-1, -1]
            yield strip.start, window.start, block

    def _interpolated_blocks(self, core: Floats, measured: int, strips: list[Strip]) -> Iterator[Block]:
        for strip in strips:
            assert strip.mix is not None
            self.comm.poll()
            for a, b in pieces(0, core.shape[1], 2 * CACHE_CELLS // (strip.stop - strip.start)):
                yield strip.start, measured + a, strip.mix @ core[:, a:b]


def _ranges(live: Flags, bands: Indices) -> list[Range]:
    """Return the measurements in the live bands, with short gaps bridged."""
    if bands[-1] <= FEW_ROWS:
        return [(0, int(bands[-1]))] if live.any() else []
    ranges: list[Range] = []
    for first, last in runs(np.flatnonzero(live)):
        start = int(bands[first])
        if ranges and start - ranges[-1][1] <= _BRIDGED_ROWS:
            start = ranges.pop()[0]
        ranges.append((start, int(bands[last])))
    return ranges
