"""B G Iᵀ in a few hundred numbers a side, where both the measurement and the implementation noise are smooth.

The rows of I in a panel of quotas are a polynomial in log q, and B is a few blocks of low rank. So

    Q[y, q] = Σ_k T_k(t(q)) · (core · right)[panel(q), k, y] · scale[y]

for the Chebyshev polynomials T_k, where `core` has only (panels × NODES) × (blocks × NODES) entries.
"""

import sys
from collections.abc import Sequence

import numpy as np

from hpcsdp.arrays import Floats, Indices, pieces, runs
from hpcsdp.linalg.noise_matrix import NoiseKernel
from hpcsdp.linalg.panels import EXACT, NODES, TO_CHEBYSHEV
from hpcsdp.linalg.sparse import row_slice
from hpcsdp.operators.belief import Belief
from hpcsdp.operators.payoff_terms import PayoffTerm
from hpcsdp.parallel.team import Team

_CELLS_A_SHARE = 1 << 20
"""The most stocks × nodes in one rank's piece of a core. Its transforms then take about 60 MiB."""


class QuotaPanels:
    """The quota grid as panels, each a polynomial, and the few quotas whose sparse rows of I are stored as they are.

    A `term` is one of those rows, or one Chebyshev coefficient of a panel. The stored rows come first.
    """

    def __init__(self, kernel: NoiseKernel, quotas: Floats) -> None:
        assert kernel.panels
        self._panels, self._quotas = kernel.panels, quotas
        numbers = self._panels.assign(quotas)
        self.stored = np.flatnonzero(numbers == EXACT)
        self._stored_rows = kernel.rows(quotas[self.stored]).block
        self._stored_reach = int(self._stored_rows.indices.max()) + 1
        self._numbers = np.unique(numbers[numbers != EXACT]).tolist()
        self.ranges = [runs(np.flatnonzero(numbers == number))[0] for number in self._numbers]
        self._nodes = [kernel.nodes(number) for number in self._numbers]

    def along(self, panel: int, quotas: Indices) -> Floats:
        """t, from −1 to 1 across the panel."""
        return self._panels.along(self._numbers[panel], self._quotas[quotas])

    def times(self, by_harvest: Floats) -> Floats:
        """Each term times some vectors that are 0 beyond their length: (harvests, vectors) to (terms, vectors)."""
        reach = min(len(by_harvest), self._stored_reach)
        parts = [self._stored_rows[:, :reach] @ by_harvest[:reach]]
        for first, nodes in self._nodes:
            shared = by_harvest[first : first + nodes.shape[1]]
            parts.append(TO_CHEBYSHEV @ (nodes[:, : len(shared)] @ shared))
        return np.vstack(parts)


class CompressedQ:
    """Q, less its base, for one payoff. The ranks share the core by the belief's nodes, and gather it once."""

    def __init__(self, quotas: QuotaPanels, belief: Belief, terms: Sequence[PayoffTerm], team: Team) -> None:
        self._belief = belief

        def core_of(share: tuple[int, Floats]) -> Floats:
            first, weights = share
            return np.sum([quotas.times(t.weighted(first, weights, sys.maxsize).values[:-1]) for t in terms], axis=0)

        shares = [
            (block.stock, block.left.T[a:b])
            for block in belief.low_rank
            for a, b in pieces(0, NODES, max(1, _CELLS_A_SHARE // (block.stock + len(block.left))))
        ]
        # The sparse part of B reads only the smallest stocks, or those that a measurement is taken at its word for.
        stocks = np.unique(belief.block.indices)
        for start, stop in runs(stocks):
            shares += [(a, np.eye(b - a)) for a, b in pieces(start, stop, max(1, _CELLS_A_SHARE // stop))]
        self._core, self._by_stock = np.hsplit(np.hstack(team.map(core_of, shares)), [NODES * len(belief.low_rank)])
        self._sparse = belief.block[:, stocks]

    def columns(self, start: int, stop: int, terms: slice = slice(None)) -> Floats:
        """These terms at the measurements `start:stop`, (terms, stop − start)."""
        belief, cores, rights = self._belief, [], []
        for number, block in enumerate(belief.low_rank):
            first, last = max(block.measured, start), min(block.measured + block.right.shape[1], stop)
            if first < last:
                right = np.zeros((NODES, stop - start))
                right[:, first - start : last - start] = block.right[:, first - block.measured : last - block.measured]
                cores.append(self._core[terms, NODES * number : NODES * (number + 1)])
                rights.append(right * belief.scale[start:stop])
        if self._sparse.indptr[stop] > self._sparse.indptr[start]:
            cores.append(self._by_stock[terms])
            rights.append(row_slice(self._sparse, start, stop).toarray().T)
        return np.hstack(cores) @ np.vstack(rights)
