"""The true stock's year under a fixed policy, in factored form.

The harvest from true stock x has the law (M Π I)[x], where Π picks each measurement's quota. That matrix is a
sum of terms, each a few rows over the harvest grid (a `Basis`) weighted over some spans of stocks. Ranks share
the terms, and expectations are the same sparse products as in a Bellman step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices, Range, pieces, prefix_sums, runs, sup_norm
from hpcsdp.linalg.convolve import convolve
from hpcsdp.linalg.noise_matrix import NoiseMatrix, PanelRows, growth_matrix, implementation_kernel, measurement_matrix
from hpcsdp.linalg.panels import EXACT
from hpcsdp.linalg.plateau import PlateauMatrix, row_slice
from hpcsdp.linalg.strips import Basis
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.belief import SHORT_PLATEAU
from hpcsdp.operators.payoff import Payoff, profit_scale
from hpcsdp.operators.payoff_terms import EscapementTerm, PayoffTerm
from hpcsdp.operators.products import times
from hpcsdp.parallel.team import Team

_QUOTAS_A_TERM = 64


class WorldMatrices:
    """The parts of a true world that do not depend on the policy."""

    def __init__(self, fishery: Fishery, team: Team) -> None:
        self.fishery, self.team = fishery, team
        self.growth, self.measurement = growth_matrix(fishery, team.poll), measurement_matrix(fishery, team.poll)
        self.kernel = implementation_kernel(fishery)
        self.payoff, self.profit_scale = Payoff(fishery, team.poll), profit_scale(fishery)
        self.seen_from = csr_array(self.measurement.exact.block.T)


@dataclass(frozen=True)
class ChainTerm:
    basis: Basis
    ranges: list[Range]
    weights: Floats
    """A row for each row of the basis, over the spans side by side."""

    def placed(self, values: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Each span, with its columns of `values`."""
        done = 0
        for start, stop in self.ranges:
            yield start, stop, values[..., done : done + stop - start]
            done += stop - start


class Chain:
    """A world under one year's policy: `quota` for each measured stock, in stock units."""

    def __init__(self, world: WorldMatrices, quota: Floats) -> None:
        self.world, self.quota = world, quota
        fishery, team = world.fishery, world.team
        # Expand in the panels of whichever smooth noise is wider, since it has fewer.
        by_stock = not world.kernel.panels or fishery.measurement_noise.sigma >= fishery.implementation_noise.sigma
        self._bands_by_quota = [] if by_stock else world.measurement.panels
        makers: list[Callable[[], list[ChainTerm]]] = [
            partial(self._panel_terms, band) for band in world.measurement.panels if by_stock
        ]
        makers += [partial(self._range_terms, *measurements) for measurements in self._measurement_ranges()]
        self._terms = [term for make in team.tracked(makers[team.rank :: team.size]) for term in make()]

    @cached_property
    def _harvests(self) -> NoiseMatrix:
        """Π I."""
        return self.world.kernel.matrix(self.quota)

    @cached_property
    def profit(self) -> Floats:
        """The year's expected profit, by true stock."""
        payoff = self.world.payoff
        base, escapement_value = payoff.split(np.zeros(self.world.fishery.stock.points))
        return base + self._expect(payoff.parts(escapement_value), self.world.profit_scale)

    def back(self, next_year: Floats) -> Floats:
        """The expectation, by this year's stock, of a function of next year's."""
        by_escapement = self.world.growth.times(next_year)
        escapement_value = by_escapement - by_escapement[0]
        return by_escapement[0] + self._expect(
            [EscapementTerm(self.world.payoff.lattice, escapement_value)], sup_norm(escapement_value)
        )

    def forward(self, stock: Floats) -> Floats:
        """Next year's distribution of the stock, from this year's."""
        total = _ExactSum(len(stock), float(np.abs(stock).sum()))
        for term in self.world.team.tracked(self._terms):
            block = term.basis.rows.tocsr()
            low, high = term.basis.lowest, term.basis.reach
            first, band = self.world.payoff.lattice.split(low, block[:, low:high].toarray())
            for start, stop, weights in term.placed(term.weights):
                total.add(0, _escapements(weights * stock[start:stop], start, band, first))
        escapement = total.over(self.world.team)
        escapement[0] = stock.sum() - escapement[1:].sum()
        return self.world.growth.transposed_times(escapement)

    def transition_rows(self, stocks: Indices) -> Floats:
        """Whole rows of the transition matrix."""
        world = self.world
        certain = 1.0 * (stocks[:, None] == np.arange(world.fishery.stock.points))
        harvests = self._harvests.transposed_times(world.measurement.transposed_times(certain))
        return world.growth.transposed_times(world.payoff.lattice.escapement_laws(certain, harvests))

    def _expect(self, parts: Sequence[PayoffTerm], scale: float) -> Floats:
        total = _ExactSum(self.world.fishery.stock.points, scale)
        for term in self.world.team.tracked(self._terms):
            expected = np.einsum("kx,kx->x", term.weights, times(parts, term.basis, term.ranges))
            for start, _, values in term.placed(expected):
                total.add(start, values)
        return total.over(self.world.team)

    def _panel_terms(self, band: PanelRows) -> list[ChainTerm]:
        """The stocks of one panel of M, whose harvest laws are interpolated as its rows are."""
        quota = self.quota[band.columns]
        laws = self.world.kernel.matrix(quota).transposed_times(band.nodes)
        grid = self.world.fishery.harvest
        low, high = self.world.kernel.noise.support(np.array([quota.min(), quota.max()]))
        first, stop = max(grid.nearest(low)[0] - 2, 0), grid.nearest(high)[1] + 3
        basis = Basis.from_band(first, laws[:, first:stop], grid.points)
        return [ChainTerm(basis, [(int(band.rows[0]), int(band.rows[-1]) + 1)], band.weights.T)]

    def _measurement_ranges(self) -> list[tuple[int, int, int]]:
        """Ranges of measurements whose quotas share a panel or are few, each with that panel's number."""
        panels = self.world.kernel.panels
        numbers = panels.assign(self.quota) if panels else np.full(len(self.quota), EXACT)
        changes = np.cumsum(np.diff(self.quota, prepend=0.0) != 0) // _QUOTAS_A_TERM * (numbers == EXACT)
        cuts = np.flatnonzero((numbers[1:] != numbers[:-1]) | (changes[1:] != changes[:-1])) + 1
        exact, read = self.world.measurement.exact, np.diff(self.world.seen_from.indptr) > 0
        everywhere = bool(exact.widest_plateau or self._bands_by_quota)
        ranges = pairwise([0, *cuts.tolist(), len(numbers)])
        return [(a, b, int(numbers[a])) for a, b in ranges if everywhere or read[a:b].any()]

    def _basis(self, quota: Floats, panel: int) -> tuple[Basis, Floats]:
        """A basis for these quotas' rows of I, and the mix of it that gives each: one column a quota."""
        kernel = self.world.kernel
        if kernel.panels and panel != EXACT:
            return Basis.from_band(*kernel.nodes(panel), kernel.grid.points), kernel.panels.weights(panel, quota).T
        distinct, which = np.unique(quota, return_inverse=True)
        rows, order = kernel.rows(distinct), np.arange(len(distinct))[:, None]
        if rows.widest_plateau > SHORT_PLATEAU:
            return Basis(rows.increments()), (order <= which) * rows.height[which]
        return Basis(PlateauMatrix.plain(rows.tocsr())), 1.0 * (order == which)

    def _range_terms(self, start: int, stop: int, panel: int) -> list[ChainTerm]:
        """What the measurements `start:stop` contribute."""
        basis, mix = self._basis(self.quota[start:stop], panel)
        exact, edges = self.world.measurement.exact, row_slice(self.world.seen_from, start, stop)
        bands = [b for b in self._bands_by_quota if b.first < stop and start < b.columns.stop]
        low, high = (np.clip(end - start, 0, stop - start) for end in (exact.low, exact.high))
        # Stocks whose plateau covers the whole stretch all see the same mixture of harvests.
        covering = high - low == stop - start
        covering &= covering.sum() > 4 * _QUOTAS_A_TERM
        touched = (high > low) & ~covering
        touched[edges.indices] = True
        for band in bands:
            touched[band.rows] = True
        terms = []
        if ranges := runs(np.flatnonzero(touched), _QUOTAS_A_TERM):
            stocks, sums = np.concatenate([np.arange(*index_range) for index_range in ranges]), prefix_sums(mix)
            weights = (sums[:, high[stocks]] - sums[:, low[stocks]]) * (exact.height * ~covering)[stocks]
            weights += mix @ edges[:, stocks]
            for band in bands:
                a, b = max(band.first, start), min(band.columns.stop, stop)
                core = mix[:, a - start : b - start] @ band.nodes[:, a - band.first : b - band.first].T
                weights[:, np.searchsorted(stocks, band.rows)] += core @ band.weights.T
            terms.append(ChainTerm(basis, ranges, weights))
        if covering.any():
            share, rows = mix.sum(axis=1), basis.rows
            mixture = PlateauMatrix(csr_array(share[None] @ rows.block), rows.low[:1], rows.high[:1], share[:1])
            terms.append(ChainTerm(Basis(mixture), runs(np.flatnonzero(covering)), exact.height[None, covering]))
        return terms


def _escapements(weights: Floats, start: int, band: Floats, first: int) -> Floats:
    """Σ_k of the mass at each x − h ≥ 0, for `weights[k]` over stocks from `start`, `band[k]` over harvests."""
    stop = start + weights.shape[1]
    mass = np.zeros(stop)
    used = np.flatnonzero(band.any(axis=0))
    if len(used) <= 8 * len(band):
        for a, b in pieces(0, len(used), 64):
            for harvest, row in zip(first + used[a:b], band[:, used[a:b]].T @ weights, strict=True):
                mass[max(start - harvest, 0) : max(stop - harvest, 0)] += row[max(harvest - start, 0) :]
        return mass
    shift = first + band.shape[1] - 1 - start
    return convolve(band[:, ::-1], weights, shift, shift + stop).sum(axis=0)


class _ExactSum:
    """A sum whose terms are rounded to one fine unit, so that their order, and the rank count, cannot matter."""

    def __init__(self, length: int, scale: float) -> None:
        self._unit = 2.0 ** (math.frexp(max(scale, 1e-200))[1] - 49)
        self._units = np.zeros(length)

    def add(self, start: int, values: Floats) -> None:
        self._units[start : start + len(values)] += np.rint(values / self._unit)

    def over(self, team: Team) -> Floats:
        return team.total(self._units) * self._unit
