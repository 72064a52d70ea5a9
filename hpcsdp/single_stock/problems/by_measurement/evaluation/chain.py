"""One year's transition of the true stock under a fixed policy, in factored form.

The harvest from true stock x has the distribution (M Π I)[x], where Π picks each measurement's quota. That matrix is a
sum of terms, each a few rows over the harvest grid (a `Basis`) weighted over some ranges of stocks. Ranks share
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

from hpcsdp.runtime.arrays import Flags, Floats, Indices, Range, pieces, prefix_sums, runs, sup_norm
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import ExactSum
from hpcsdp.single_stock.linalg.convolve import convolve
from hpcsdp.single_stock.linalg.lattice import Lattice
from hpcsdp.single_stock.linalg.noise_matrix import NoiseMatrix, PanelRows
from hpcsdp.single_stock.linalg.panels import EXACT
from hpcsdp.single_stock.linalg.plateau import SHORT_PLATEAU, PlateauMatrix
from hpcsdp.single_stock.linalg.sparse import row_slice
from hpcsdp.single_stock.linalg.strips import Basis
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.operators.payoff_terms import EscapementTerm, PayoffTerm
from hpcsdp.single_stock.operators.products import payoff_times

_QUOTAS_A_TERM = 64
"""Number of distinct quotas in a term: enough to fill a BLAS call, and few enough that its weights stay narrow."""
_MOST_IN_A_GROUP = 12
"""Largest number of ranges in a group. The ranks share groups, and 100,001 points should make one for each of 64."""
_BRIDGED_HARVESTS = 256
"""Widest gap across which two runs of harvests are cheaper as one."""
_WORTH_A_ROW = 4 * _QUOTAS_A_TERM
"""Number of stocks that must share a mixture of harvests for it to get a term of its own."""


class ChainMatrices:
    """Parts of a `FactoredChain` that do not depend on the policy."""

    def __init__(self, noise: NoiseMatrices, payoff: Payoff, comm: Communicator) -> None:
        self.world, self.payoff, self.comm = noise.world, payoff, comm
        self.growth, self.measurement, self.kernel = noise.growth, noise.measurement, noise.implementation_kernel
        self.seen_from = csr_array(self.measurement.exact.block.T)
        """Stored entries of M, transposed to (measured, stock)."""


@dataclass(frozen=True)
class ChainTerm:
    """One part of the harvest's distribution by true stock: Σ_k weights[k, x]·basis[k, h], for x in `ranges`."""

    basis: Basis
    ranges: list[Range]
    weights: Floats
    """Weights with a row for each row of the basis, over the ranges side by side."""

    def placed(self, values: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Yield each range, with its columns of `values`."""
        done = 0
        for start, stop in self.ranges:
            yield start, stop, values[..., done : done + stop - start]
            done += stop - start

    def escapements(self, stock: Floats, lattice: Lattice) -> Iterator[tuple[int, Floats]]:
        """Yield this term's part of the distribution of x − h, in pieces, each with its start in stock steps.

        A basis is a few short runs of harvests and some plateaus, so each is taken by itself.
        """
        basis = self.basis
        blocks = [
            lattice.split(a, basis.rows.block[:, a:b].toarray()) for a, b in runs(basis.columns, _BRIDGED_HARVESTS)
        ]
        for start, stop, weights in self.placed(self.weights):
            mass = weights * stock[start:stop]
            for first, harvests in blocks:
                yield _differences(mass, start, harvests, first)
            for row, low, high, height in basis.plateaus:
                if lattice.aligned:
                    sums, width = height * prefix_sums(mass[row]), high - low
                    passed = np.concatenate([sums[1:], np.full(width - 1, sums[-1])])
                    passed[width:] -= sums[1:-1]
                    yield start - high + 1, passed
                else:
                    first, harvests = lattice.split(low, np.full((1, high - low), height))
                    yield _differences(mass[row : row + 1], start, harvests, first)


class FactoredChain:
    """`Chain` of a world under one year's policy, which is `quota`, (measured,), in stock units."""

    def __init__(self, matrices: ChainMatrices, quota: Floats, like: FactoredChain | None = None) -> None:
        """Build this rank's terms of the chain.

        Runs of quotas that also occur in the chain `like` reuse its bases. A rule that is being tuned has many.
        """
        self.matrices, self.quota = matrices, quota
        self._bases: dict[bytes, tuple[Basis, Floats | None]] = {}
        self._inherited = like._bases if like else {}
        dynamics, comm = matrices.world.dynamics, matrices.comm
        # Expand in the panels of whichever smooth noise is wider, since it has fewer.
        by_stock = not matrices.kernel.panels or dynamics.measurement_noise.sigma >= dynamics.implementation_noise.sigma
        self._panels_by_quota = [] if by_stock else matrices.measurement.panels
        makers: list[Callable[[], list[ChainTerm]]] = [
            partial(self._panel_terms, panel) for panel in matrices.measurement.panels if by_stock
        ]
        ranges = self._measurement_ranges()
        # Only plateaus gain from groups. Their root balances the groups' transforms against the stocks at their ends.
        together = math.isqrt(len(ranges)) + 1 if matrices.measurement.exact.widest_plateau else 1
        makers += [
            partial(self._group_terms, ranges[a:b]) for a, b in pieces(0, len(ranges), min(together, _MOST_IN_A_GROUP))
        ]
        self._terms = [term for make in comm.tracked(makers[comm.rank :: comm.size]) for term in make()]
        self._inherited = {}

    @cached_property
    def _harvests(self) -> NoiseMatrix:
        """Π I, the distribution of the harvest by measurement."""
        return self.matrices.kernel.matrix(self.quota)

    @cached_property
    def payoff(self) -> Floats:
        """Expected profit of the year less its penalty, by true stock."""
        payoff = self.matrices.payoff
        return payoff.fixed_base + self._expect(payoff.terms(payoff.escapement_value(np.zeros(1))), payoff.scale)

    def back(self, next_year: Floats) -> Floats:
        """Return P v. The ranks' terms are summed exactly, so the bits do not depend on their number."""
        by_escapement = self.matrices.growth.times(next_year)
        escapement_value = by_escapement - by_escapement[0]
        term = EscapementTerm(self.matrices.payoff.lattice, escapement_value)
        return by_escapement[0] + self._expect([term], sup_norm(escapement_value))

    def forward(self, stock: Floats) -> Floats:
        """Return Pᵀ v, by convolving each term's stocks with its harvests and then applying F."""
        total = ExactSum(len(stock), float(np.abs(stock).sum()))
        for term in self.matrices.comm.tracked(self._terms):
            for first, escapements in term.escapements(stock, self.matrices.payoff.lattice):
                total.add(max(first, 0), escapements[max(-first, 0) :])
        escapement = total.over(self.matrices.comm)
        escapement[0] = stock.sum() - escapement[1:].sum()
        return self.matrices.growth.transposed_times(escapement)

    def transition_rows(self, stocks: Indices) -> Floats:
        """Return whole rows of the transition matrix."""
        matrices = self.matrices
        certain = 1.0 * (stocks[:, None] == np.arange(matrices.world.stock.points))
        harvests = self._harvests.transposed_times(matrices.measurement.transposed_times(certain))
        return matrices.growth.transposed_times(matrices.payoff.lattice.escapement_laws(certain, harvests))

    def _expect(self, terms: Sequence[PayoffTerm], scale: float) -> Floats:
        total = ExactSum(self.matrices.world.stock.points, scale)
        for term in self.matrices.comm.tracked(self._terms):
            expected = np.einsum("kx,kx->x", term.weights, payoff_times(terms, term.basis, term.ranges))
            for start, _, values in term.placed(expected):
                total.add(start, values)
        return total.over(self.matrices.comm)

    def _panel_terms(self, panel: PanelRows) -> list[ChainTerm]:
        """Return the term for the stocks of one panel of M, whose harvests are interpolated as its rows are."""
        quota = self.quota[panel.columns]
        laws = self.matrices.kernel.matrix(quota).transposed_times(panel.nodes)
        grid = self.matrices.world.harvest
        low, high = self.matrices.kernel.noise.support(np.array([quota.min(), quota.max()]))
        first, stop = max(grid.nearest(low)[0] - 2, 0), grid.nearest(high)[1] + 3
        basis = Basis.from_dense(first, laws[:, first:stop], grid.points)
        return [ChainTerm(basis, [(int(panel.rows[0]), int(panel.rows[-1]) + 1)], panel.weights.T)]

    def _measurement_ranges(self) -> list[tuple[int, int, int]]:
        """Return ranges of measurements whose quotas share a panel or are few, each with that panel's number."""
        panels = self.matrices.kernel.panels
        numbers = panels.assign(self.quota) if panels else np.full(len(self.quota), EXACT)
        changes = np.cumsum(np.diff(self.quota, prepend=0.0) != 0) // _QUOTAS_A_TERM * (numbers == EXACT)
        cuts = np.flatnonzero((numbers[1:] != numbers[:-1]) | (changes[1:] != changes[:-1])) + 1
        exact, read = self.matrices.measurement.exact, np.diff(self.matrices.seen_from.indptr) > 0
        everywhere = bool(exact.widest_plateau or self._panels_by_quota)
        ranges = pairwise([0, *cuts.tolist(), len(numbers)])
        return [(a, b, int(numbers[a])) for a, b in ranges if everywhere or read[a:b].any()]

    def _basis(self, quota: Floats, panel: int) -> tuple[Basis, Floats]:
        """Return a basis for these quotas' rows of I, and the mix of it that gives each: one column a quota."""
        kernel = self.matrices.kernel
        if kernel.panels and panel != EXACT:
            return Basis.from_dense(*kernel.nodes(panel), kernel.grid.points), kernel.panels.weights(panel, quota).T
        distinct, which = np.unique(quota, return_inverse=True)
        key, order = distinct.tobytes(), np.arange(len(distinct))[:, None]
        basis, heights = self._bases[key] = self._inherited.get(key) or _exact_basis(kernel.rows(distinct))
        return basis, 1.0 * (order == which) if heights is None else (order <= which) * heights[which]

    def _group_terms(self, group: list[tuple[int, int, int]]) -> list[ChainTerm]:
        """Return what some neighbouring ranges of measurements contribute.

        Stocks whose plateau covers a whole range all see the same mixture of its harvests, which is one row. Those that
        cover the whole group see the sum of those rows, so a range's own row is needed for only a few stocks.
        """
        exact, terms, mixtures = self.matrices.measurement.exact, [], []
        cover_all = self._covering(group[0][0], group[-1][1])
        for start, stop, panel in group:
            basis, mix = self._basis(self.quota[start:stop], panel)
            covering = self._covering(start, stop)
            low, high = (np.clip(end - start, 0, stop - start) for end in (exact.low, exact.high))
            terms += self._edge_terms(basis, mix, start, low, np.where(covering, low, high))
            if covering.any():
                share, rows = mix.sum(axis=1), basis.rows
                mixed = csr_array(share[None] @ rows.block)
                mixtures.append(PlateauMatrix(mixed, rows.low[:1], rows.high[:1], share[:1]))
                if (rest := covering & ~cover_all).any():
                    terms.append(self._mixture_term(Basis(mixtures[-1], stocks=int(rest.sum())), rest))
        if cover_all.any():
            total = np.sum([mixture.dense(np.zeros(1, np.intp)) for mixture in mixtures], axis=0)
            terms.append(self._mixture_term(Basis(PlateauMatrix.plain(csr_array(total))), cover_all))
        return terms

    def _covering(self, start: int, stop: int) -> Flags:
        """Return the stocks whose plateau covers these measurements, if there are enough of them."""
        exact = self.matrices.measurement.exact
        covering = (exact.low <= start) & (exact.high >= stop)
        return covering & (np.count_nonzero(covering) > _WORTH_A_ROW)

    def _mixture_term(self, basis: Basis, stocks: Flags) -> ChainTerm:
        return ChainTerm(basis, runs(np.flatnonzero(stocks)), self.matrices.measurement.exact.height[None, stocks])

    def _edge_terms(self, basis: Basis, mix: Floats, start: int, low: Indices, high: Indices) -> list[ChainTerm]:
        """Return the term, if any, of the stocks whose row of M covers only part of a range of measurements.

        The range begins at `start`, and each stock's plateau covers `low:high` within it.
        """
        stop = start + mix.shape[1]
        edges = row_slice(self.matrices.seen_from, start, stop)
        panels = [panel for panel in self._panels_by_quota if panel.first < stop and start < panel.columns.stop]
        touched = high > low
        touched[edges.indices] = True
        for panel in panels:
            touched[panel.rows] = True
        if not (ranges := runs(np.flatnonzero(touched), _QUOTAS_A_TERM)):
            return []
        stocks, sums = np.concatenate([np.arange(first, last) for first, last in ranges]), prefix_sums(mix)
        weights = (sums[:, high[stocks]] - sums[:, low[stocks]]) * self.matrices.measurement.exact.height[stocks]
        weights += mix @ edges[:, stocks]
        for panel in panels:
            a, b = max(panel.first, start), min(panel.columns.stop, stop)
            core = mix[:, a - start : b - start] @ panel.nodes[:, a - panel.first : b - panel.first].T
            weights[:, np.searchsorted(stocks, panel.rows)] += core @ panel.weights.T
        return [ChainTerm(basis, ranges, weights)]


def _exact_basis(rows: PlateauMatrix) -> tuple[Basis, Floats | None]:
    """Return the rows themselves; or, with their heights, the increments whose running sums give them."""
    if rows.widest_plateau > SHORT_PLATEAU:
        return Basis(rows.increments()), rows.height
    return Basis(PlateauMatrix.plain(rows.tocsr())), None


def _differences(mass: Floats, start: int, harvests: Floats, first: int) -> tuple[int, Floats]:
    """Return the first x − h ≥ 0, and the mass at each difference from there, summed over the rows.

    The columns of `mass` begin at the stock `start`, and those of `harvests` at the harvest `first`.
    """
    length, least = mass.shape[1] + harvests.shape[1] - 1, start - first - harvests.shape[1] + 1
    skipped = min(max(-least, 0), length)
    return least + skipped, convolve(harvests[:, ::-1], mass, skipped, length).sum(axis=0)
