"""Rows of uniform noise: a few stored entries each, and one plateau of equal entries between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import SHORT_WINDOW, Floats, Indices, expand_ranges, prefix_errors, prefix_sums
from hpcsdp.single_stock.linalg.sparse import apply, entries, row_slice, sparse

SHORT_PLATEAU = 4
"""Length up to which a plateau is cheaper to store than to sum."""


@dataclass(frozen=True)
class PlateauMatrix:
    """Matrix K, (rows, columns), whose row k is `block[k]` plus `height[k]` on the columns `low[k]:high[k]`.

    A row of uniform noise is exactly this, with at most four entries in the block however wide it is. So it takes O(1)
    memory, and its product with a vector is a difference of two prefix sums. `low`, `high` and `height` are (rows,).

    The products take vectors along the last axis, as the rest of the package holds them. SciPy's `LinearOperator` takes
    them along the first, which would cost a transposed copy around each prefix sum.
    """

    block: csr_array
    low: Indices
    high: Indices
    height: Floats

    @classmethod
    def plain(cls, block: csr_array) -> PlateauMatrix:
        """Wrap a sparse block as a matrix with no plateaus."""
        none = np.zeros(block.shape[0], dtype=np.intp)
        return cls(block, none, none, np.ones(block.shape[0]))

    @cached_property
    def widest_plateau(self) -> int:
        """Number of columns in the widest plateau, or 0 if there is none."""
        return int((self.high - self.low).max(initial=0))

    @cached_property
    def _short_plateaus(self) -> Indices:
        """Rows whose plateaus would lose digits in a difference of prefix sums."""
        width = self.high - self.low
        return np.flatnonzero((width > 0) & (self.high > SHORT_WINDOW * width))

    def part(self, start: int, stop: int) -> PlateauMatrix:
        """Return the rows `start:stop`."""
        where = slice(start, stop)
        return PlateauMatrix(row_slice(self.block, start, stop), self.low[where], self.high[where], self.height[where])

    def times(self, vectors: Floats) -> Floats:
        """Return K v for each vector, from (..., columns) to (..., rows)."""
        product = apply(self.block, vectors)
        if self.widest_plateau:
            sums = prefix_sums(vectors)
            product = product + self.height * (sums.take(self.high, axis=-1) - sums.take(self.low, axis=-1))
            if len(short := self._short_plateaus):
                errors = prefix_errors(vectors, sums)
                lost = errors.take(self.high[short], axis=-1) - errors.take(self.low[short], axis=-1)
                product[..., short] += self.height[short] * lost
        return product

    def transposed_times(self, vectors: Floats) -> Floats:
        """Return Kᵀ v for each vector, from (..., rows) to (..., columns)."""
        product = apply(self._by_column, vectors)
        if self.widest_plateau:
            product = product + np.cumsum(apply(self._steps_by_column, vectors), axis=-1)
        return product

    @cached_property
    def _by_column(self) -> csr_array:
        return self.block.T

    @cached_property
    def _steps_by_column(self) -> csr_array:
        return self.plateau_steps.T

    @cached_property
    def plateau_steps(self) -> csr_array:
        """First difference of each plateau along its row."""
        count, columns = self.block.shape
        height = np.where(self.high > self.low, self.height, 0.0)
        ends = np.column_stack([self.low, self.high]).ravel()
        steps = np.where(ends < columns, np.column_stack([height, -height]).ravel(), 0.0)
        pointers = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        return csr_array((steps, np.minimum(ends, columns - 1).astype(np.int32), pointers), self.block.shape)

    def dense(self, rows: Indices) -> Floats:
        """Return a few of the rows in full."""
        block, out = self.block, np.zeros((len(rows), self.block.shape[1]))
        for row, low, high, height in zip(out, self.low[rows], self.high[rows], self.height[rows], strict=True):
            row[low:high] = height
        which, stored = expand_ranges(block.indptr[rows], block.indptr[rows + 1])
        out[which, block.indices[stored]] += block.data[stored]
        return out

    def tocsr(self) -> csr_array:
        """Return the matrix in CSR, with the plateaus stored entry by entry."""
        if not self.widest_plateau:
            return self.block
        rows, columns = expand_ranges(self.low, self.high)
        return self.block + sparse(self.height[rows], rows, columns, self.block.shape)

    def increments(self) -> PlateauMatrix:
        """Return rows whose running sum is these rows divided by their heights.

        Plateaus must move right from row to row. Only the first increment has one: the others hold just the
        few columns that a plateau gains and loses.
        """
        count = self.block.shape[0]
        values, rows, columns = entries(self.block)
        values = values / self.height[rows]
        again = rows + 1 < count
        gain_rows, gained = expand_ranges(self.high[:-1], self.high[1:])
        loss_rows, lost = expand_ranges(self.low[:-1], self.low[1:])
        block = sparse(
            np.concatenate([values, -values[again], np.ones(len(gained)), -np.ones(len(lost))]),
            np.concatenate([rows, rows[again] + 1, gain_rows + 1, loss_rows + 1]),
            np.concatenate([columns, columns[again], gained, lost]),
            self.block.shape,
        )
        first = np.arange(count) == 0
        return PlateauMatrix(block, self.low * first, self.high * first, np.ones(count))
