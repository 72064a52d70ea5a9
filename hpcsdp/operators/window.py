"""A range of the belief's rows, cut down to the stocks that they read."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Range, runs
from hpcsdp.linalg.plateau import apply, row_slice
from hpcsdp.operators.belief import Belief, LowRankBlock

_GAP = 256
"""Stocks between two spans are computed anyway when there are this few."""
FEW_LOW_RANK_BLOCKS = 80
"""Up to this many, it pays to multiply each patch into the payoff once, for all quotas."""


class Window:
    """Rows `start:stop` of B.

    Their wide parts are handed out, for the caller to take products with in some faster way: the patches of
    wide smooth noise, and under uniform noise the first row, as `anchor`, since the other rows differ from it
    only near its ends. `spans` holds the stocks that the remaining, sparse parts read.
    """

    def __init__(self, belief: Belief, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.first_row: tuple[int, Floats] | None = None
        self._scale, self._running = belief.scale[start:stop], belief.running
        self._low_rank = [p for p in belief.low_rank if p.measured < stop and start < p.measured + p.right.shape[1]]
        self._low_rank_is_wide = len(belief.low_rank) <= FEW_LOW_RANK_BLOCKS
        block = row_slice(belief.block, start, stop)
        increments = self._restart(belief) if belief.running else None

        read = np.zeros(belief.block.shape[1], dtype=bool)
        read[block.indices] = True
        if increments is not None:
            read[increments.indices] = True
        for low_rank_block in [] if self._low_rank_is_wide else self._low_rank:
            read[low_rank_block.stock : low_rank_block.stock + len(low_rank_block.left)] = True
        self.ranges: list[Range] = runs(np.flatnonzero(read), _GAP)
        self._position = np.empty(len(read), dtype=np.int32)
        width = 0
        for first, last in self.ranges:
            self._position[first:last] = np.arange(width, width + last - first)
            width += last - first

        if increments is not None:
            parts = increments.data, self._position[increments.indices], increments.indptr
            self._increments = csr_array(parts, (stop - start, width))
        rows = np.flatnonzero(np.diff(block.indptr))
        self._stored_rows = slice(None) if len(rows) == stop - start else rows
        self._stored = None
        if block.nnz:
            columns = self._position[block.indices]
            first, last = columns.min(), columns.max() + 1
            self._stored_columns = slice(first, last)
            parts = block.data, columns - first, np.append(block.indptr[rows], block.nnz)
            self._stored = csr_array(parts, (len(rows), last - first))

    def _restart(self, belief: Belief) -> csr_array:
        """The increments of these rows, with the running sum begun afresh at the first."""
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

    def times(self, vector: Floats) -> Floats:
        """B v over these rows."""
        gathered = np.concatenate([vector[:0], *(vector[first:last] for first, last in self.ranges)])
        at_first_row = (
            self.first_row[1] @ vector[self.first_row[0] :][: self.first_row[1].size] if self.first_row else None
        )
        return self.expect(gathered[None], at_first_row, lambda p: vector[None, p.stock :][:, : len(p.left)] @ p.left)[
            0
        ]

    def expect(
        self, gathered: Floats, at_first_row: Floats | None, core: Callable[[LowRankBlock], Floats | None]
    ) -> Floats:
        """B v over these rows, for several vectors v.

        `gathered` has a row for each, holding its `spans` side by side. `at_anchor` is `anchor · v`, if there is
        an anchor. `core(patch)` is `v @ patch.left`, or None for zeros.
        """
        if self._running:
            sums = apply(self._increments, gathered).T
            if at_first_row is not None:
                sums[0] += at_first_row
            expected = np.ascontiguousarray(self._running.add_up(sums, self.start).T)
        else:
            expected = np.zeros((len(gathered), self.stop - self.start))
        for low_rank_block in self._low_rank:
            if self._low_rank_is_wide:
                small = core(low_rank_block)
            else:
                small = (
                    gathered[:, self._position[low_rank_block.stock] :][:, : len(low_rank_block.left)]
                    @ low_rank_block.left
                )
            if small is not None:
                first = max(low_rank_block.measured, self.start)
                right = low_rank_block.right[:, first - low_rank_block.measured : self.stop - low_rank_block.measured]
                expected[:, first - self.start :][:, : right.shape[1]] += small @ right
        if self._running or self._low_rank:
            expected *= self._scale
        if self._stored is not None:
            expected[:, self._stored_rows] += apply(self._stored, gathered[:, self._stored_columns])
        return expected
