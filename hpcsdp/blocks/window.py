"""A range of the belief's rows, cut down to the stocks that they read."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Span, runs
from hpcsdp.blocks.belief import Belief, Patch
from hpcsdp.blocks.rows import apply, row_slice

_GAP = 256
"""Stocks between two spans are computed anyway when there are this few."""
FEW_PATCHES = 80
"""Up to this many, it pays to multiply each patch into the payoff once, for all quotas."""


class Window:
    """Rows `start:stop` of B.

    Their wide parts are handed out, for the caller to take products with in some faster way: the patches of
    wide smooth noise, and under uniform noise the first row, as `anchor`, since the other rows differ from it
    only near its ends. `spans` holds the stocks that the remaining, sparse parts read.
    """

    def __init__(self, belief: Belief, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.anchor: tuple[int, Floats] | None = None
        self._scale, self._running = belief.scale[start:stop], belief.running
        self._patches = [p for p in belief.patches if p.measured < stop and start < p.measured + p.right.shape[1]]
        self._patches_are_wide = len(belief.patches) <= FEW_PATCHES
        block = row_slice(belief.block, start, stop)
        increments = self._restart(belief) if belief.running else None

        read = np.zeros(belief.block.shape[1], dtype=bool)
        read[block.indices] = True
        if increments is not None:
            read[increments.indices] = True
        for patch in [] if self._patches_are_wide else self._patches:
            read[patch.stock : patch.stock + len(patch.left)] = True
        self.spans: list[Span] = runs(np.flatnonzero(read), _GAP)
        self._position = np.empty(len(read), dtype=np.int32)
        width = 0
        for first, last in self.spans:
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
            self.anchor = int(stocks[0]), first[None, stocks[0] : stocks[-1] + 1]
            stocks = stocks[:0]
        parts = (
            np.concatenate([first[stocks], rest.data]),
            np.concatenate([stocks, rest.indices]),
            np.concatenate([[0], rest.indptr + len(stocks)]),
        )
        return csr_array(parts, (self.stop - self.start, len(first)))

    def times(self, vector: Floats) -> Floats:
        """B v over these rows."""
        gathered = np.concatenate([vector[:0], *(vector[first:last] for first, last in self.spans)])
        at_anchor = self.anchor[1] @ vector[self.anchor[0] :][: self.anchor[1].size] if self.anchor else None
        return self.expect(gathered[None], at_anchor, lambda p: vector[None, p.stock :][:, : len(p.left)] @ p.left)[0]

    def expect(self, gathered: Floats, at_anchor: Floats | None, core: Callable[[Patch], Floats | None]) -> Floats:
        """B v over these rows, for several vectors v.

        `gathered` has a row for each, holding its `spans` side by side. `at_anchor` is `anchor · v`, if there is
        an anchor. `core(patch)` is `v @ patch.left`, or None for zeros.
        """
        if self._running:
            sums = apply(self._increments, gathered).T
            if at_anchor is not None:
                sums[0] += at_anchor
            expected = np.ascontiguousarray(self._running.add_up(sums, self.start).T)
        else:
            expected = np.zeros((len(gathered), self.stop - self.start))
        for patch in self._patches:
            if self._patches_are_wide:
                small = core(patch)
            else:
                small = gathered[:, self._position[patch.stock] :][:, : len(patch.left)] @ patch.left
            if small is not None:
                first = max(patch.measured, self.start)
                right = patch.right[:, first - patch.measured : self.stop - patch.measured]
                expected[:, first - self.start :][:, : right.shape[1]] += small @ right
        if self._running or self._patches:
            expected *= self._scale
        if self._stored is not None:
            expected[:, self._stored_rows] += apply(self._stored, gathered[:, self._stored_columns])
        return expected
