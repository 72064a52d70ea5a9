"""Ranges of the belief's rows, cut down to the stocks that they read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import Floats, Indices, Range, runs
from hpcsdp.single_stock.linalg.sparse import apply, row_slice
from hpcsdp.single_stock.operators.belief_matrix import Belief, LowRankBlock

_GAP = 256
"""Widest gap between two ranges of stocks that is computed anyway, so that they merge."""
FEW_LOW_RANK_BLOCKS = 80
"""Number of low-rank blocks up to which it pays to multiply each into the payoff once, for all quotas."""


class _Packed(NamedTuple):
    """Sparse block without its empty rows, over the stocks that it reaches."""

    block: csr_array
    rows: Indices | slice
    columns: slice

    @classmethod
    def of(cls, block: csr_array, position: Indices) -> "_Packed":
        rows, columns = np.flatnonzero(np.diff(block.indptr)), position[block.indices]
        first, last = columns.min(), columns.max() + 1
        pointers = np.append(block.indptr[rows], block.nnz)
        packed = csr_array((block.data, columns - first, pointers), (len(rows), last - first))
        return cls(packed, slice(None) if len(rows) == block.shape[0] else rows, slice(first, last))


def _side_by_side(ranges: list[Range], stocks: int) -> Indices:
    """Return the place of each stock when the ranges are laid end to end."""
    position, width = np.empty(stocks, dtype=np.int32), 0
    for first, last in ranges:
        position[first:last] = np.arange(width, width + last - first)
        width += last - first
    return position


class Window:
    """Rows `start:stop` of B.

    A tile of quotas can be best only for some measurements, so a step needs B G only in those rows, and G only at the
    stocks that they read. The caller multiplies by the wide parts of the rows in some faster way. Those are the
    low-rank blocks of smooth noise, and under uniform noise the `first_row`, since the other rows differ from it only
    near its ends. `ranges` holds the stocks that the remaining, sparse parts read.
    """

    def __init__(self, belief: Belief, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.first_row: tuple[int, Floats] | None = None
        self._scale, self._running = belief.scale[start:stop], belief.running
        self._low_rank = [b for b in belief.low_rank if b.measured < stop and start < b.measured + b.right.shape[1]]
        self._low_rank_is_wide = len(belief.low_rank) <= FEW_LOW_RANK_BLOCKS
        block = row_slice(belief.block, start, stop)
        increments = self._restart(belief) if belief.running else None
        self.ranges = self._stocks_read([block] if increments is None else [block, increments])
        self._position = _side_by_side(self.ranges, block.shape[1])
        if increments is not None:
            parts = increments.data, self._position[increments.indices], increments.indptr
            self._increments = csr_array(parts, (stop - start, sum(last - first for first, last in self.ranges)))
        self._stored = _Packed.of(block, self._position) if block.nnz else None

    def _stocks_read(self, blocks: list[csr_array]) -> list[Range]:
        read = np.zeros(blocks[0].shape[1], dtype=bool)
        for block in blocks:
            read[block.indices] = True
        for block in [] if self._low_rank_is_wide else self._low_rank:
            read[block.stock : block.stock + len(block.left)] = True
        return runs(np.flatnonzero(read), _GAP)

    def _restart(self, belief: Belief) -> csr_array:
        """Return the increments of these rows, with the running sum restarted at the first."""
        assert belief.running
        rest = row_slice(belief.running.increments, self.start + 1, self.stop)
        (first,) = belief.running.totals(np.array([self.start]))
        stocks = np.flatnonzero(first != 0)
        if self.start and len(stocks) > 2 * (self.stop - self.start) + _GAP:
            self.first_row = int(stocks[0]), first[None, stocks[0] : stocks[-1] + 1]
            stocks = stocks[:0]
        parts = (
            np.concatenate([first[stocks], rest.data]),
            np.concatenate([stocks, rest.indices]),
            np.concatenate([[0], rest.indptr + len(stocks)]),
        )
        return csr_array(parts, (self.stop - self.start, len(first)))

    def times(self, vectors: Floats) -> Floats:
        """Return B v over these rows, for each vector, from (count, stock) to (count, stop − start)."""
        gathered = np.hstack([vectors[:, :0], *(vectors[:, first:last] for first, last in self.ranges)])
        at_first_row = None
        if self.first_row:
            first, row = self.first_row
            at_first_row = vectors[:, first : first + row.size] @ row[0]
        return self.expect(gathered, at_first_row, lambda b: vectors[:, b.stock :][:, : len(b.left)] @ b.left)

    def expect(
        self, gathered: Floats, at_first_row: Floats | None, core: Callable[[LowRankBlock], Floats | None]
    ) -> Floats:
        """Return B v over these rows for several vectors v, from the caller's products with the wide parts.

        `gathered` has a row for each vector, holding its `ranges` side by side. `at_first_row` is `first_row · v`, if
        there is a `first_row`. `core(block)` is `v @ block.left`, or None for zeros.
        """
        if self._running:
            sums = apply(self._increments, gathered).T
            if at_first_row is not None:
                sums[0] += at_first_row
            expected = np.ascontiguousarray(self._running.add_up(sums, self.start).T)
        else:
            expected = np.zeros((len(gathered), self.stop - self.start))
        for block in self._low_rank:
            if self._low_rank_is_wide:
                small = core(block)
            else:
                small = gathered[:, self._position[block.stock] :][:, : len(block.left)] @ block.left
            if small is not None:
                first = max(block.measured, self.start)
                right = block.right[:, first - block.measured : self.stop - block.measured]
                expected[:, first - self.start :][:, : right.shape[1]] += small @ right
        if self._running or self._low_rank:
            expected *= self._scale
        if self._stored is not None:
            expected[:, self._stored.rows] += apply(self._stored.block, gathered[:, self._stored.columns])
        return expected
