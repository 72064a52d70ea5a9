"""The `factored` engine: Q = B G Iᵀ, streamed through cache by tiles of quota columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcsdp.arrays import Flags, Floats, Indices, Span, largest, pieces, runs
from hpcsdp.bellman.best import Best, level_height
from hpcsdp.bellman.bounds import Survey, can_skip
from hpcsdp.bellman.coarse import escapement_law
from hpcsdp.bellman.payoff import CACHE_CELLS, Escapement, Part, Payoff, profit_scale, times
from hpcsdp.bellman.protocol import Step
from hpcsdp.blocks.belief import Belief, make_belief
from hpcsdp.blocks.matrix import growth_matrix, implementation_kernel, measurement_matrix
from hpcsdp.blocks.panels import EXACT
from hpcsdp.blocks.strips import STRIP, Layout, Strip, cut_quotas, make_strips
from hpcsdp.blocks.window import Window
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.noise import Flat
from hpcsdp.parallel.team import Team

Block = tuple[int, int, Floats]
"""The first quota, the first measurement, and Q (less its base) with a row for each quota."""

_BRIDGED_ROWS = 64


def tile_width(fishery: Fishery) -> int:
    """Narrow tiles give tight bounds, but each costs two whole columns to bound."""
    quotas = fishery.quota.points
    if isinstance(fishery.implementation_noise, Flat) and not fishery.own_profit:
        return STRIP * max(2, round(math.sqrt(quotas) / 50))
    return STRIP * max(2, -(-quotas // (96 * STRIP)))


def deal(layout: Layout, team: Team) -> list[int]:
    """This rank's tiles, in ascending order.

    Cost changes gradually from tile to tile, so dealing back and forth evens it out. The tiles of one panel
    share their costliest product, so they stay together unless there are ranks to spare.
    """
    groups = layout.groups(list(range(len(layout.tiles))))
    if sum(layout.panels[group[0]] != EXACT for group in groups) < team.size:
        groups = [[tile] for group in groups for tile in group]
    turns = [*range(team.size), *reversed(range(team.size))]
    return [tile for k, group in enumerate(groups) if turns[k % len(turns)] == team.rank for tile in group]


class FactoredOperator:
    def __init__(self, fishery: Fishery, team: Team) -> None:
        self.fishery, self.team = fishery, team
        self.discount, self.states = fishery.discount, fishery.measured.points
        self.growth = growth_matrix(fishery)
        team.poll()
        self.measurement = measurement_matrix(fishery)
        self.believe(make_belief(fishery, self.measurement))
        self.payoff = Payoff(fishery, team.poll)
        self._profit_scale = profit_scale(fishery)

        self._kernel = kernel = implementation_kernel(fishery)
        quotas = fishery.quota.values
        self.layout = cut_quotas(kernel, quotas, tile_width(fishery))
        self.groups = []
        for group in self.layout.groups(deal(self.layout, team)):
            team.poll()
            self.groups.append(make_strips(kernel, quotas, self.layout, group))
        self._survey = Survey(fishery, self.layout, team) if can_skip(fishery) else None
        self.pairs_computed = 0

    def believe(self, belief: Belief) -> None:
        self.belief = belief
        self._whole = Window(belief, 0, self.states)

    def expect(self, by_stock: Floats) -> Floats:
        """B v."""
        return self._whole.expect(self._whole.gather(by_stock[None]))[0]

    def step(self, value: Floats | None) -> Step:
        fishery = self.fishery
        return self.step_from(fishery.scrap(fishery.stock.values) if value is None else self.measurement.times(value))

    def step_from(self, by_stock: Floats) -> Step:
        """A Bellman step from U, next year's value by true stock."""
        future = self.discount * self.growth.times(by_stock)
        base, worth = self.payoff.split(future)
        scale = max(self._profit_scale, largest(future))
        if self._survey:
            bands = self._survey.bands
            live, floor = self._survey.run(self.payoff, worth, self._whole, 4 * level_height(scale))
            if not self.belief.row(0)[1:].any():
                live[:, 0] = np.arange(len(live)) == 0  # with the stock extinct, all quotas tie
        else:
            bands, live, floor = np.array([0, self.states]), np.ones((len(self.layout.tiles), 1), bool), None
        best = Best(self.states, scale, floor)
        for quota, measured, block in self.blocks(self.payoff.parts(worth), live, bands):
            best.offer(quota, measured, block)
            self.pairs_computed += block.size
        return best.reduce(self.team, self.expect(base))

    def transition_rows(self, measured: Indices, quotas: Indices) -> Floats:
        """Row `measured[k]` of βT under `quotas[k]`, for each k."""
        harvest = self._kernel.rows(self.fishery.quota.values[quotas])
        laws = [escapement_law(self.payoff.lattice, self.belief.row(y), harvest.row(k)) for k, y in enumerate(measured)]
        return self.measurement.transposed_times(self.growth.transposed_times(self.discount * np.array(laws)))

    def under_policy(self, parts: Sequence[Part], policy: Indices) -> Floats:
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
        expected = self.under_policy([Escapement(self.payoff.lattice, stock.values)], policy)
        return np.where(expected > 1e-12 * stock.top, expected, 0.0)

    def blocks(self, parts: Sequence[Part], live: Flags, bands: Indices) -> Iterator[Block]:
        """This rank's columns of B G Iᵀ, over the `bands` of measurements in which each tile is `live`."""
        panels = np.array(self.layout.panels)
        for group in self.team.tracked(self.groups):
            tile = next(iter(group))
            # The rows are those of the whole panel, so that rounding does not depend on who holds its tiles.
            rows = live[tile] if panels[tile] == EXACT else live[panels == panels[tile]].any(axis=0)
            for start, stop in _spans(rows, bands):
                window = self._whole if stop - start == self.states else Window(self.belief, start, stop)
                if panels[tile] == EXACT:
                    yield from self._exact_blocks(parts, window, group[tile])
                    continue
                (core,) = self._expected(parts, window, group[tile][:1])
                for member, strips in group.items():
                    for first, last in _spans(live[member], bands):
                        if start <= first < stop:
                            yield from self._interpolated_blocks(core[:, first - start : last - start], first, strips)

    def _expected(self, parts: Sequence[Part], window: Window, strips: list[Strip]) -> Iterator[Floats]:
        """B G basisᵀ over the window, for each strip."""
        by_harvest = None
        if window.anchor:
            reach = max(strip.basis.reach for strip in strips)
            by_harvest = np.sum([part.weighted(*window.anchor, reach) for part in parts], axis=0)
        for strip in strips:
            self.team.poll()
            at_anchor = None if by_harvest is None else strip.basis.dot(by_harvest)
            yield window.expect(times(parts, strip.basis, window.spans), at_anchor)

    def _exact_blocks(self, parts: Sequence[Part], window: Window, strips: list[Strip]) -> Iterator[Block]:
        carried: Floats | float = 0.0
        for strip, block in zip(strips, self._expected(parts, window, strips), strict=True):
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


def _spans(live: Flags, bands: Indices) -> list[Span]:
    """The measurements in the live bands, with short gaps bridged."""
    spans: list[Span] = []
    for first, last in runs(np.flatnonzero(live)):
        start = int(bands[first])
        if spans and start - spans[-1][1] <= _BRIDGED_ROWS:
            start = spans.pop()[0]
        spans.append((start, int(bands[last])))
    return spans
