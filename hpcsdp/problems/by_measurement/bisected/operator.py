"""The Bellman step by `search.py`. The ranks share the measurements by bands, and the usual reduction joins them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices, Range, expand_ranges
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.noise_matrix import NoiseMatrix
from hpcsdp.linalg.plateau import PlateauMatrix
from hpcsdp.mdp.argmax import NO_GAIN, RunningArgmax, level_height, require_numbers, step_precision
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.noise_memory import noise_bytes
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.binned_correction import BinnedTwoGrid, in_bins
from hpcsdp.problems.by_measurement.bisected.search import Beliefs, Future, Harvests, compiled_loops
from hpcsdp.problems.by_measurement.operator import MeasurementOperator

LEAST_POINTS = 16_000
"""On smaller grids the tiles take less time than Numba takes to load."""
_SIGMAS = (0.05, 0.9)
"""Narrower noise needs a finer coarse correction. Under wider, the edges of a row of B are no longer few."""
_BAND, _BANDS_AN_E_FOLD = 2048, 8
"""The most measurements in a band. Near 0 bands are narrower, since a band's bound is that of its first row."""
_VECTORS, _NUMBA_BYTES = 700, 150 << 20
"""Bytes a point for Anderson's history, I, B and the coarse correction."""


class PlateauBelief:
    """B by Bayes' rule from the flat prior. The height of a row of M goes as 1/x, so B = diag(scale)·K·diag(1/x)."""

    def __init__(self, measurement: PlateauMatrix) -> None:
        states = np.arange(len(measurement.height))
        inverse, edges = 1 / np.maximum(states, 1), csr_array(measurement.block.T)
        edges.data = edges.data / (measurement.height[-1] * states[-1] * inverse[edges.indices])
        edges.data[1 : edges.indptr[1]] = 0.0  # a measurement of 0 is taken at its word, or the extinct would revive
        first, stop = (np.searchsorted(end, states, "right") for end in (measurement.high, measurement.low))
        self._rows = PlateauMatrix(edges, first, stop, np.ones(len(states)))
        self.arrays = Beliefs(
            edges.indptr, edges.indices, edges.data, first, stop, 1 / self._rows.times(inverse), inverse
        )

    def expect(self, by_stock: Floats) -> Floats:
        """B v: (stock,) to (measured,)."""
        return self.arrays.scale * self._rows.times(self.arrays.inverse * by_stock)

    def binned(self, measured: int) -> tuple[float, Floats]:
        return in_bins(self.arrays.scale[measured] * self.arrays.inverse * self._rows.dense(np.array([measured]))[0])


class BisectedOperator(MeasurementOperator[PlateauBelief]):
    """Every rank holds F, M, B and I, each in O(n) memory."""

    growth: NoiseMatrix
    measurement: NoiseMatrix
    timing = (2 * LEAST_POINTS + 1, 0.5, 0.06)

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        world, dynamics = scenario.world, scenario.world.dynamics
        noises = dynamics.measurement_noise, dynamics.implementation_noise
        return (
            all(isinstance(n, Uniform) and not n.additive and _SIGMAS[0] <= n.sigma <= _SIGMAS[1] for n in noises)
            and world.stock == world.measured == world.harvest
            and min(world.stock.points, world.quota.points) >= LEAST_POINTS
            and (world.scheme, scenario.bayes, scenario.config.solver.skip_tiles) == ("linear", True, True)
            and not (dynamics.user_profit or dynamics.prices.c0 or dynamics.prices.c1)
            and compiled_loops() is not None
        )

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        return noise_bytes(scenario.world, bayes=True) + _VECTORS * scenario.world.most_points + _NUMBA_BYTES

    def __init__(self, scenario: Scenario, matrices: NoiseMatrices, team: Team) -> None:
        super().__init__(scenario, matrices, team)
        matrices.build_together(team)
        self.growth, self.measurement, loops = matrices.growth, matrices.measurement, compiled_loops()
        assert loops
        self._loops, world = loops, self.world
        same = matrices.implementation_kernel is matrices.measurement_kernel and world.quota == world.stock
        rows = self.measurement if same else matrices.implementation_kernel.matrix_together(world.quota.values, team)
        self._harvests = _as_arrays(
            rows.exact, world.dynamics.implementation_noise.sigma, world.quota.step / world.stock.step
        )
        bands = _bands(self.states)
        self._my_bands = bands[::-1][team.rank :: team.size]

    @cached_property
    def belief(self) -> PlateauBelief:
        return PlateauBelief(self.measurement.exact)

    def corrector(self) -> BinnedTwoGrid:
        return BinnedTwoGrid(self, self.belief.binned)

    def best_of_my_quotas(self, escapement_value: Floats, belief: PlateauBelief, scale: float) -> RunningArgmax:
        require_numbers(np.abs(escapement_value))
        given, best = (Future.of(escapement_value), self._harvests, belief.arrays), RunningArgmax(self.states, scale)
        for start, stop in self.team.tracked(self._my_bands):
            value, policy = np.empty(stop - start), np.empty(stop - start, np.int32)
            self._loops.best(
                *given, start, level_height(scale), NO_GAIN * scale * step_precision(self.states), value, policy
            )
            best.settle(start, value, policy)
        return best

    def under_policy(self, escapement_value: Floats, policy: Indices, belief: PlateauBelief, *, costs: bool) -> Floats:
        given, chosen = (Future.of(escapement_value), self._harvests, belief.arrays), np.zeros(self.states)
        for start, stop in self.team.tracked(self._my_bands):
            self._loops.chosen(*given, start, policy[start:stop].astype(np.intp), chosen[start:stop])
        return self.team.allreduce_sum(chosen)  # exact: one rank has each entry


def _as_arrays(rows: PlateauMatrix, sigma: float, spacing: float) -> Harvests:
    block = rows.block
    which, stored = expand_ranges(block.indptr[:-1], block.indptr[1:])
    points, masses = np.repeat(block.indices[block.indptr[:-1], None], 4, axis=1), np.zeros((block.shape[0], 4))
    place = which, stored - block.indptr[which]
    points[place], masses[place] = block.indices, block.data
    return Harvests(points, masses, rows.low, rows.high, rows.height, float(sigma), spacing)


def _bands(states: int) -> list[Range]:
    """The top measurement stands for all above it, so its row is wide and has a band of its own."""
    edges = [0]
    while edges[-1] < states - 1:
        edges.append(min(edges[-1] + min(max(edges[-1] // _BANDS_AN_E_FOLD, 1), _BAND), states - 1))
    return list(zip(edges, [*edges[1:], states], strict=True))
