"""A range of the belief's rows, cut down to the stocks that they read."""

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Span, accumulate_rows, runs
from hpcsdp.blocks.belief import Belief, Patch
from hpcsdp.blocks.rows import row_slice

_GAP = 256
"""Stocks between two spans are computed anyway when there are this few."""


class Window:
    """Rows `start:stop` of B.

    Under uniform noise the first row is wide, but the others differ from it only near its two ends. A wide
    first row is then handed out as `anchor`, and `spans` holds just the stocks at the ends.
    """

    def __init__(self, belief: Belief, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.anchor: tuple[int, Floats] | None = None
        self._scale = belief.scale[start:stop]
        self._patches = [cut for patch in belief.patches if (cut := self._cut(patch))]
        block = row_slice(belief.block, start, stop)
        increments = self._restart(belief) if belief.running else None

        read = np.zeros(belief.block.shape[1], dtype=bool)
        read[block.indices] = True
        if increments is not None:
            read[increments.indices] = True
        for patch in self._patches:
            read[patch.stock : patch.stock + len(patch.left)] = True
        self.spans: list[Span] = runs(np.flatnonzero(read), _GAP)
        self._position = np.zeros(len(read), dtype=np.int32)
        self.width = 0
        for first, last in self.spans:
            self._position[first:last] = np.arange(self.width, self.width + last - first)
            self.width += last - first

        self._increments = None
        if increments is not None:
            parts = increments.data, self._position[increments.indices], increments.indptr
            self._increments = csr_array(parts, (stop - start, self.width))
        self._stored_rows = np.flatnonzero(np.diff(block.indptr))
        if block.nnz:
            columns = self._position[block.indices]
            first, last = columns.min(), columns.max() + 1
            self._stored_columns = slice(first, last)
            parts = block.data, columns - first, np.append(block.indptr[self._stored_rows], block.nnz)
            self._stored = csr_array(parts, (len(self._stored_rows), last - first))

    def _cut(self, patch: Patch) -> Patch | None:
        first = max(patch.measured, self.start)
        right = patch.right[:, first - patch.measured : max(self.stop - patch.measured, 0)]
        return Patch(patch.stock, patch.left, first - self.start, right) if right.size else None

    def _restart(self, belief: Belief) -> csr_array:
        """The increments of these rows, with the running sum begun afresh at the first."""
        assert belief.running
        rest = row_slice(belief.running.increments, self.start + 1, self.stop)
        first = belief.running.total(self.start)
        stocks = np.flatnonzero(first)
        if self.start and len(stocks) > 2 * (self.stop - self.start) + _GAP:
            self.anchor = int(stocks[0]), first[stocks[0] : stocks[-1] + 1]
            stocks = stocks[:0]
        parts = (
            np.concatenate([first[stocks], rest.data]),
            np.concatenate([stocks, rest.indices]),
            np.concatenate([[0], rest.indptr + len(stocks)]),
        )
        return csr_array(parts, (self.stop - self.start, len(first)))

    def gather(self, vectors: Floats) -> Floats:
        """The entries of whole vectors that lie in `spans`, side by side."""
        return np.hstack([vectors[:, first:last] for first, last in self.spans])

    def expect(self, gathered: Floats, at_anchor: Floats | None = None) -> Floats:
        """B v over these rows, for each row v of `gathered`. `at_anchor` is `anchor · v`, if there is one."""
        if self._increments is not None:
            sums = self._increments @ gathered.T
            if at_anchor is not None:
                sums[0] += at_anchor
            expected = accumulate_rows(sums).T
        else:
            expected = np.zeros((len(gathered), self.stop - self.start))
        for patch in self._patches:
            first = self._position[patch.stock]
            core = gathered[:, first : first + len(patch.left)] @ patch.left
            expected[:, patch.measured : patch.measured + patch.right.shape[1]] += core @ patch.right
        expected = np.multiply(expected, self._scale, order="C")
        if len(self._stored_rows) == self.stop - self.start:
            expected += (self._stored @ gathered[:, self._stored_columns].T).T
        elif len(self._stored_rows):
            expected[:, self._stored_rows] += (self._stored @ gathered[:, self._stored_columns].T).T
        return expected
