"""B G Iᵀ as a core of a few hundred rows and columns, under smooth measurement and implementation noise.

With B = diag(scale)·Y D Xᵀ·diag(prior) and I = R C Wᵀ (see `compressed_noise.py`),

    Qᵀ = R · core · Dᵀ Yᵀ diag(scale),    core = C · Wᵀ Gᵀ diag(prior) X.

So on each panel of quotas, a row of Q is a polynomial in log q.
"""

import sys
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.runtime.arrays import Floats, pieces, runs
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import deal
from hpcsdp.single_stock.linalg.sparse import row_slice
from hpcsdp.single_stock.operators.payoff_terms import PayoffTerm
from hpcsdp.single_stock.problems.by_measurement.compressed.chebyshev import Chunk, SeriesBasis
from hpcsdp.single_stock.problems.by_measurement.compressed.compressed_noise import CompressedKernel
from hpcsdp.single_stock.problems.by_measurement.compressed.smooth_belief import CompressedBelief

_CELLS_A_SHARE = 1 << 17
"""Largest points × columns in the transforms of one share of G·X. Larger shares leave the cache, and ranks idle."""
_ROWS_A_BLOCK = 5
"""Number of rows in a block, so that a dozen panels make enough blocks for 64 ranks."""
_ALL = slice(None)


class QuotaBlocks:
    """The matrix I, as R and the sparse blocks of C.

    A block has a few rows of one panel of quotas, and one rank holds it.
    """

    def __init__(self, kernel: CompressedKernel, quotas: Grid) -> None:
        self.basis, self.harvests, self.comm = kernel.row_basis_on(quotas), kernel.columns, kernel.comm
        basis = self.basis
        self.ranges = [(basis.chunks_of(p)[0].start, basis.chunks_of(p)[-1].stop) for p in range(basis.panels)]
        """Range of quotas in each panel. Those before the first are stored."""
        rank, ranks = self.comm.rank, self.comm.size
        of_panel = cache(partial(kernel.panel_block, basis))
        parts = list(product(range(basis.panels), pieces(0, basis.order, _ROWS_A_BLOCK)))
        self._blocks = [
            (basis.coefficients_of(p).start + a, row_slice(of_panel(p), a, b)) for p, (a, b) in parts[rank::ranks]
        ]
        """Blocks that this rank holds, each with its first coefficient."""
        if rank == ranks - 1:
            self._blocks.append((0, kernel.stored_block(basis)))

    def times(self, moments: Floats) -> Floats:
        """Return C V on every rank, from (coefficients of W, vectors) to (coefficients of R, vectors)."""
        coefficients = np.zeros((self.basis.size, moments.shape[1]))
        for first, block in self._blocks:
            coefficients[first : first + block.shape[0]] = block @ moments
        return self.comm.allreduce_sum(coefficients)  # exact: one rank has each row


class _Share(NamedTuple):
    """Some columns of X, which are 0 outside the stocks `start:stop`.

    They are the `coefficients` of one panel or, with no `chunks`, one column for each stock.
    """

    start: int
    stop: int
    chunks: list[Chunk]
    coefficients: slice

    @property
    def columns(self) -> int:
        return self.coefficients.stop - self.coefficients.start if self.chunks else self.stop - self.start

    @property
    def cost(self) -> int:
        """Number of points in the share's transforms: one transform for the payoff, and two for each column."""
        return (1 + 2 * self.columns) * (2 * self.stop - self.start)

    def weights(self, basis: SeriesBasis) -> Floats:
        if not self.chunks:
            return np.eye(self.stop - self.start)
        return np.hstack([basis.table(chunk)[self.coefficients] for chunk in self.chunks])


def _single_stocks(stocks: Floats) -> list[_Share]:
    return [
        _Share(a, b, [], _ALL)
        for start, stop in runs(stocks)
        for a, b in pieces(start, stop, max(1, _CELLS_A_SHARE // stop))
    ]


def _shares(basis: SeriesBasis) -> list[_Share]:
    """Return all of X's columns, in order."""
    shares = _single_stocks(basis.stored)
    for chunks in map(basis.chunks_of, range(basis.panels)):
        start, stop = chunks[0].start, chunks[-1].stop
        at_once = max(1, _CELLS_A_SHARE // (2 * stop - start))
        shares += [_Share(start, stop, chunks, slice(*some)) for some in pieces(0, basis.order, at_once)]
    return shares


class Sharing:
    """Division of the columns of G·X among the ranks, for one belief.

    X's columns come first, and then the stocks in the `literal` rows of B.
    """

    def __init__(self, belief: CompressedBelief, comm: Communicator) -> None:
        self.belief, self.literal_stocks = belief, np.unique(belief.literal.indices)
        shares = _shares(belief.stock) + _single_stocks(self.literal_stocks)
        ends = np.cumsum([0, *(share.columns for share in shares)]).tolist()
        owners = deal(np.array([share.cost for share in shares]), comm.size)
        self.columns = ends[-1]
        self.mine = [(shares[n], slice(ends[n], ends[n + 1])) for n in np.flatnonzero(owners == comm.rank)]


class CompressedQ:
    """Q less its base, for one payoff, in compressed form.

    The ranks share G·X by its columns, and then the product with C by quota.
    """

    def __init__(self, quotas: QuotaBlocks, sharing: Sharing, terms: Sequence[PayoffTerm]) -> None:
        belief = self._belief = sharing.belief
        comm = quotas.comm
        moments = np.zeros((quotas.harvests.size, sharing.columns))
        for share, columns in comm.tracked(sharing.mine):
            weights = share.weights(belief.stock)
            if columns.start < belief.stock.size:
                weights *= belief.prior[share.start : share.stop]
            for term in terms:
                by_harvest = term.weighted(share.start, weights, sys.maxsize).values[:-1]
                moments[:, columns] += quotas.harvests.moments_of_many(by_harvest)
        core = quotas.times(comm.allreduce_sum(moments))  # exact: one rank has each column
        self._core, self._by_literal_stock = np.hsplit(core, [belief.stock.size])
        self._literal_stocks = sharing.literal_stocks

    def series(self, chunk: Chunk | None, start: int, stop: int, coefficients: slice = _ALL) -> Floats:
        """Return these `coefficients` of R for the measurements `start:stop`, (coefficients, stop − start).

        The measurements are all within one `chunk` of Y, or with None are all stored.
        """
        belief = self._belief
        if chunk is None:
            first = int(np.searchsorted(belief.measured.stored, start))
            series = self._core[coefficients] @ belief.core[first : first + stop - start].T
        else:
            table = belief.measured.table(chunk)[:, start - chunk.start : stop - chunk.start]
            series = self._core[coefficients] @ belief.core[chunk.coefficients].T @ table
        series *= belief.scale[start:stop]
        if belief.literal.indptr[stop] > belief.literal.indptr[start]:
            literal = row_slice(belief.literal, start, stop)[:, self._literal_stocks]
            series += (literal @ self._by_literal_stock[coefficients].T).T
        return series
