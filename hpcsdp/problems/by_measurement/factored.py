"""The `factored` engine: Q = B G Iᵀ, streamed through cache by tiles of quota columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hpcsdp.arrays import Flags, Floats, Indices, Range, pieces, prefix_sums, runs, sup_norm
from hpcsdp.linalg.noise_matrix import growth_matrix, measurement_matrix
from hpcsdp.linalg.panels import EXACT
from hpcsdp.linalg.strips import Strip
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Step
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.belief import Belief, make_belief
from hpcsdp.operators.payoff import Payoff, profit_scale
from hpcsdp.operators.payoff_terms import CACHE_CELLS, EscapementTerm, PayoffTerm
from hpcsdp.operators.products import expected
from hpcsdp.operators.window import Window
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.bounds import QuotaBounds, can_skip
from hpcsdp.problems.by_measurement.schedule import FEW_ROWS, TileSchedule

Block = tuple[int, int, Floats]
"""The first quota, the first measurement, and Q (less its base) with a row for each quota."""

_BRIDGED_ROWS = 64
_RESTART_ENTRIES = 2000
"""A row of B that differs from the one before in more entries than this is cheaper as the first of a window."""


class FactoredOperator:
    def __init__(self, fishery: Fishery, team: Team) -> None:
        self.fishery, self.team = fishery, team
        self.discount, self.states = fishery.discount, fishery.measured.points
        self.growth = growth_matrix(fishery, team.poll)
        self.measurement = measurement_matrix(fishery, team.poll)
        self.believe(make_belief(fishery, self.measurement, team.poll))
        self.payoff = Payoff(fishery, team.poll)
        self._profit_scale = profit_scale(fishery)

        self.shares = TileSchedule(fishery, team)
        self.layout = self.shares.layout
        self._bounds = QuotaBounds(fishery, self.layout, team) if can_skip(fishery) else None
        self.pairs_computed = 0

    def believe(self, belief: Belief) -> None:
        self.belief = belief
        self._whole = Window(belief, 0, self.states)
        # The work in a column up to each row. An entry of a running sum costs about a quarter of a cell.
        changes = np.diff(belief.running.increments.indptr) if belief.running else np.zeros(self.states)
        self._restarts = np.flatnonzero(changes > _RESTART_ENTRIES)
        self._work = prefix_sums(1 + np.where(changes > _RESTART_ENTRIES, 0, changes / 4))

    def expect(self, by_stock: Floats) -> Floats:
        """B v."""
        return self._whole.times(by_stock)

    def step(self, value: Floats | None) -> Step:
        fishery = self.fishery
        return self.step_from(fishery.scrap(fishery.stock.values) if value is None else self.measurement.times(value))

    def step_from(self, by_stock: Floats) -> Step:
        """A Bellman step from U, next year's value by true stock."""
        future = self.discount * self.growth.times(by_stock)
        base, escapement_value = self.payoff.split(future)
        scale = max(self._profit_scale, sup_norm(future))
        if self._bounds:
            bands = self._bounds.bands
            live, floor = self._bounds.run(self.payoff, escapement_value, self._whole, scale)
            if not self.belief.rows(np.array([0]))[0, 1:].any():
                live[:, 0] = np.arange(len(live)) == 0  # with the stock extinct, all quotas tie
        else:
            bands, live, floor = np.array([0, self.states]), np.ones((len(self.layout.tiles), 1), bool), None
        best = RunningArgmax(self.states, scale, floor)
        for quota, measured, block in self.blocks(self.payoff.parts(escapement_value), live, bands):
            best.offer(quota, measured, block)
            self.pairs_computed += block.size
        return best.reduce(self.team, self.expect(base))

    def transition_rows(self, measured: Indices, quotas: Indices) -> Floats:
        """Row `measured[k]` of βT under `quotas[k]`, for each k."""
        harvest = self.shares.kernel.rows(self.fishery.quota.values[quotas]).dense(np.arange(len(quotas)))
        laws = self.payoff.lattice.escapement_laws(self.belief.rows(measured), harvest)
        return self.measurement.transposed_times(self.growth.transposed_times(self.discount * laws))

    def under_policy(self, parts: Sequence[PayoffTerm], policy: Indices) -> Floats:
        """(B G Iᵀ)[y, policy[y]] for the G made of `parts`."""
        bands = np.append(np.arange(0, self.states, -(-self.states // 1024)), self.states)
        tiles = np.searchsorted([stop for _, stop in self.layout.tiles], policy, "right")
        live = np.zeros((len(self.layout.tiles), len(bands) - 1), dtype=bool)
        live[tiles, np.searchsorted(bands, np.arange(self.states), "right") - 1] = True
        chosen = np.zeros(self.states)
        for quota, measured, block in self.blocks(parts, live, bands):
            rows = policy[measured : measured + block.shape[1]] - quota
            columns = np.flatnonzero((rows >= 0) & (rows < len(block)))
            chosen[measured + columns] = block[rows[columns], columns]
        return self.team.total(chosen)  # exact: one rank has each entry

    def expected_escapement(self, policy: Indices) -> Floats:
        stock = self.fishery.stock
        left = self.under_policy([EscapementTerm(self.payoff.lattice, stock.values)], policy)
        return np.where(left > 1e-12 * stock.top, left, 0.0)

    def blocks(self, parts: Sequence[PayoffTerm], live: Flags, bands: Indices) -> Iterator[Block]:
        """This rank's columns of B G Iᵀ, over the `bands` of measurements in which each tile is `live`."""
        panels = np.array(self.layout.panels)
        for tiles in self.team.tracked(self.shares.assign(live @ np.diff(self._work[bands]))):
            tile, group = tiles[0], self.shares.strips(tiles)
            # The rows are those of the whole panel, so that rounding does not depend on who holds its tiles.
            rows = live[tile] if panels[tile] == EXACT else live[panels == panels[tile]].any(axis=0)
            for start, stop in self._cut(_ranges(rows, bands)):
                window = self._whole if stop - start == self.states else Window(self.belief, start, stop)
                if panels[tile] == EXACT:
                    yield from self._exact_blocks(parts, window, group[tile])
                    continue
                (core,) = expected(parts, [group[tile][0].basis], window)
                for member, strips in group.items():
                    for first, last in _ranges(live[member], bands):
                        if (first := max(first, start)) < (last := min(last, stop)):
                            yield from self._interpolated_blocks(core[:, first - start : last - start], first, strips)

    def _cut(self, ranges: list[Range]) -> list[Range]:
        """Begin a new span at each leap."""
        if ranges == [(0, self.states)]:
            return ranges
        restarts = self._restarts.tolist()
        return [cut for a, b in ranges for cut in pairwise([a, *(y for y in restarts if a < y < b), b])]

    def _exact_blocks(self, parts: Sequence[PayoffTerm], window: Window, strips: list[Strip]) -> Iterator[Block]:
        carried: Floats | float = 0.0
        for strip, block in zip(strips, expected(parts, [strip.basis for strip in strips], window), strict=True):
            self.team.poll()
            if strip.mix is not None:
                block[0] += carried
                block = strip.mix @ block
                carried = block[-1] / strip.mix[-1, -1]
            yield strip.start, window.start, block

    def _interpolated_blocks(self, core: Floats, measured: int, strips: list[Strip]) -> Iterator[Block]:
        for strip in strips:
            assert strip.mix is not None
            self.team.poll()
            for a, b in pieces(0, core.shape[1], 2 * CACHE_CELLS // (strip.stop - strip.start)):
                yield strip.start, measured + a, strip.mix @ core[:, a:b]


def _ranges(live: Flags, bands: Indices) -> list[Range]:
    """The measurements in the live bands, with short gaps bridged."""
    if bands[-1] <= FEW_ROWS:
        return [(0, int(bands[-1]))] if live.any() else []
    ranges: list[Range] = []
    for first, last in runs(np.flatnonzero(live)):
        start = int(bands[first])
        if ranges and start - ranges[-1][1] <= _BRIDGED_ROWS:
            start = ranges.pop()[0]
        ranges.append((start, int(bands[last])))
    return ranges
