"""Distribution of the quota that a table sets, given the true stock."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from hpcsdp.runtime.arrays import Floats, Indices, pieces
from hpcsdp.runtime.parallel.sharded import RowSplit
from hpcsdp.single_stock.linalg.sparse import row_slice, sparse
from hpcsdp.single_stock.problems.last_quota.year import Year

_MOST_STORED = 1 << 23
"""Largest number of weights that are stored, as a sparse matrix of about 100 MiB. More are computed on each use."""
_PAIRS_AT_ONCE = 128
"""Number of pairs of a last quota and a quota that are taken at a time."""
_STOCKS_A_TILE = 16
"""Number of stocks in a tile, which is the unit that the ranks share."""
_UNLIKELY = 1e-15
"""Size under which a weight is only the rounding error of the two sums whose difference it is."""


class QuotaChoice:
    """Probability C[p, x, q] = Σ_y M[x, y]·[π(p, y) = q] of quota q, given last quota p and true stock x.

    Along a row of the table π, (last quota, measured), the quota is the same over runs of measurements. Each run's
    weight is a difference of M's running sums. Stocks do not mix here, so the ranks share the work by stocks.
    """

    def __init__(self, year: Year, table: Floats) -> None:
        self.table, self._comm, (quotas, measured) = table, year.comm, table.shape
        self._by_stock = RowSplit(year.likelihood.shape[1], _STOCKS_A_TILE, year.comm)
        self._sums = np.ascontiguousarray(year.cumulative_likelihood[:, self._by_stock.mine])
        last, first = np.nonzero(np.diff(table, axis=1, prepend=-1.0))
        stop = np.append(first[1:], 0)
        stop[stop == 0] = measured
        below, share = year.world.quota.bracket(table[last, first])
        side, run = np.nonzero(shares := np.array([1 - share, share]))
        pairs, pair = np.unique(last[run] * quotas + below[run] + side, return_inverse=True)
        self._last, self._quota = np.divmod(pairs, quotas)
        ends = np.append(shares[side, run], -shares[side, run]), np.tile(pair, 2), np.append(stop[run], first[run])
        self._ends = sparse(*ends, (len(pairs), measured + 1))
        """Matrix whose product with M's running sums is the weight of each pair of a last quota and a quota."""
        self._stored = self._store() if len(pairs) * self._by_stock.rows <= _MOST_STORED else None

    def _store(self) -> coo_array:
        weights, width = self._ends @ self._sums, self._sums.shape[1]
        kept, stocks = weights > _UNLIKELY, np.arange(width, dtype=np.int32)
        rows, columns = (
            (each.astype(np.int32)[:, None] * np.int32(width) + stocks)[kept] for each in (self._last, self._quota)
        )
        return coo_array((weights[kept], (rows, columns)), (max(len(self.table) * width, 1),) * 2)

    def back(self, by_quota: Floats) -> Floats:
        """Return Σ_q C[p, x, q]·by_quota[q, x], from (quota, stocks) to (last quota, stocks)."""
        return self._product(by_quota, self._quota, self._last, self._stored)

    def forward(self, by_last_quota: Floats) -> Floats:
        """Return Σ_p C[p, x, q]·by_last_quota[p, x], which is the transpose of `back`."""
        return self._product(by_last_quota, self._last, self._quota, self._transposed)

    @cached_property
    def _transposed(self) -> coo_array | None:
        return None if self._stored is None else self._stored.T

    def _product(self, table: Floats, source: Indices, target: Indices, stored: coo_array | None) -> Floats:
        mine = np.ascontiguousarray(table[:, self._by_stock.mine])
        product = np.zeros(mine.shape)
        if stored is not None and mine.size:
            product = (stored @ mine.ravel()).reshape(mine.shape)
        for a, b in pieces(0, len(source), _PAIRS_AT_ONCE) if stored is None else ():
            self._comm.poll()
            terms = (row_slice(self._ends, a, b) @ self._sums) * mine[source[a:b]]
            for row, term in zip(target[a:b].tolist(), terms, strict=True):
                product[row] += term
        return np.ascontiguousarray(self._by_stock.allgather(product.T).T)  # one layout, so that later sums round alike
