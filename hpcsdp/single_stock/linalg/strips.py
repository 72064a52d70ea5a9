"""Sparse blocks of the implementation matrix I, cut by quota.

Quotas are cut into tiles, the unit that ranks share out, and tiles into strips that fit in cache. A strip's
rows of I are a small `mix` of the rows of a sparse `basis`, so a product with I needs only the basis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import SHORT_WINDOW, Floats, Range, accumulate_rows, pieces, runs
from hpcsdp.single_stock.linalg.noise_matrix import NoiseKernel
from hpcsdp.single_stock.linalg.panels import EXACT
from hpcsdp.single_stock.linalg.plateau import SHORT_PLATEAU, PlateauMatrix

STRIP = 32
"""Number of quotas in a strip of exact rows. Its running sums are a triangular product, with a quadratic cost."""
_INTERPOLATED_STRIP = 128
"""Number of quotas in a strip inside a panel. There the product has only NODES terms, and longer strips suit BLAS."""

# Costs in nanoseconds for each stock, measured on one core. They choose a strip's method, never a result.
_GATHER = 0.3
"""Cost of gathering one column."""
_SPARSE_ENTRY = 0.35
"""Cost of one entry of a sparse product."""
_DENSE_ENTRY = 0.05
"""Cost of one entry of a dense product."""
_FFT_ROW = 20.0
"""Cost of one row by the FFT."""


class Basis:
    """A few rows over the harvest grid, (count, harvests), prepared for the cheapest way to multiply by them.

    A narrow basis is `packed` into the `columns` that it uses, and G is read only at those harvests. A `wide` one goes
    through an FFT. Plateaus are kept apart, because they are differences of prefix sums.
    """

    def __init__(self, rows: PlateauMatrix, stocks: float = math.inf) -> None:
        """Choose how to multiply by the rows.

        Give the number of `stocks` if the basis is read at only a few, since an FFT also pays for its whole span.
        """
        self.rows = rows
        block = rows.block
        self.count = block.shape[0]
        self.plateaus = [
            (int(k), int(rows.low[k]), int(rows.high[k]), float(rows.height[k]))
            for k in np.flatnonzero(rows.high > rows.low)
        ]
        self.first = int(block.indices.min(initial=block.shape[1]))
        used = np.bincount(block.indices - self.first) > 0
        self.columns = self.first + np.flatnonzero(used)
        self.lowest = min([self.first, *(low for _, low, _, _ in self.plateaus)])
        self.reach = max([self.first + len(used), *(high for _, _, high, _ in self.plateaus)])
        by_entry, by_cell = _SPARSE_ENTRY * block.nnz, _DENSE_ENTRY * self.count * len(self.columns)
        by_transform = _FFT_ROW * self.count * (1 + len(used) / stocks)
        self.wide = min(by_entry, by_cell) + _GATHER * len(self.columns) > by_transform
        if not self.wide:
            places = (np.cumsum(used, dtype=np.int32) - 1)[block.indices - self.first]
            packed = csr_array((block.data, places, block.indptr), (self.count, len(self.columns)))
            self.packed = packed.toarray() if by_cell < by_entry else packed

    @classmethod
    def from_dense(cls, first: int, values: Floats, columns: int) -> Basis:
        """Build a basis from dense rows that start at harvest `first`, on a grid of `columns` harvests."""
        count, width = values.shape
        indices = np.tile(np.arange(first, first + width, dtype=np.int32), count)
        pointers = np.arange(count + 1, dtype=np.int32) * np.int32(width)
        return cls(PlateauMatrix.plain(csr_array((values.ravel(), indices, pointers), (count, columns))))

    def dense(self) -> Floats:
        """Return the block as a dense array over the columns from `first`."""
        block, width = self.rows.block, self.columns[-1] + 1 - self.first
        if block.nnz == self.count * width:
            return block.data.reshape(self.count, width)
        parts = block.data, block.indices - self.first, block.indptr
        return csr_array(parts, (self.count, width)).toarray()

    def dot(self, columns: ByHarvest) -> Floats:
        """Return the rows times a few vectors over the harvest grid: (count, vectors)."""
        if self.wide:
            width = max(min(self.columns[-1] + 1, columns.reach) - self.first, 0)
            product = self.dense()[:, :width] @ columns.values[self.first : self.first + width]
        else:
            product = self.packed @ columns.values[np.minimum(self.columns, columns.reach)]
        for row, low, high, height in self.plateaus:
            product[row] += height * columns.total(low, high)
        return product


@dataclass(frozen=True)
class ByHarvest:
    """Vectors over the harvest grid, as columns.

    The last row is 0, and stands for all larger harvests too.
    """

    values: Floats

    @classmethod
    def zeros(cls, reach: int, count: int) -> ByHarvest:
        """Return `count` zero vectors, with room for the first `reach` harvests."""
        return cls(np.zeros((reach + 1, count)))

    @property
    def reach(self) -> int:
        """Number of the harvest from which every vector is 0."""
        return len(self.values) - 1

    @cached_property
    def _sums(self) -> Floats:
        return accumulate_rows(np.vstack([0 * self.values[:1], self.values[: self.reach]]))

    def total(self, low: int, high: int) -> Floats:
        """Return the sum of each vector over the harvests `low:high`."""
        if self.values.shape[1] == 1 or high > SHORT_WINDOW * (high - low):  # one column is asked only once
            return self.values[low:high].sum(axis=0)
        return self._sums[min(high, self.reach)] - self._sums[min(low, self.reach)]


@dataclass(frozen=True)
class Strip:
    """Rows `start:stop` of I, as `mix @ basis`, where `mix` is (stop − start, rows of the basis)."""

    start: int
    stop: int
    basis: Basis
    mix: Floats | None = None
    """Weights of the basis in each row, or None if the basis is the rows themselves.

    In a panel they interpolate. Elsewhere they form scaled running sums, which continue from the tile's previous strip.
    """


@dataclass(frozen=True)
class TileLayout:
    """Partition of the quotas into tiles and strips, which never depends on the number of ranks."""

    tiles: list[Range]
    panels: list[int]
    """Interpolation panel of each tile, or EXACT."""
    strip: int
    """Number of quotas in a strip of an EXACT tile."""

    def groups(self, tiles: list[int]) -> list[list[int]]:
        """Group consecutive `tiles` that lie in one panel, and so share a basis."""
        by_basis = groupby(tiles, lambda tile: (self.panels[tile], tile if self.panels[tile] == EXACT else None))
        return [list(group) for _, group in by_basis]


def cut_quotas(kernel: NoiseKernel, quotas: Floats, width: int, strip: int) -> TileLayout:
    """Cut the ascending `quotas` into tiles of at most `width`, none across two panels."""
    numbers = kernel.panels.assign(quotas) if kernel.panels else np.full(len(quotas), EXACT)
    ranges = sorted(run for number in np.unique(numbers) for run in runs(np.flatnonzero(numbers == number)))
    tiles = [(a, min(a + width, stop)) for start, stop in ranges for a in range(start, stop, width)]
    # Quota 0 is best over a long range of measurements. There a tile is ruled out only if it is narrow beside its
    # distance from 0.
    if tiles[0][1] > 4 * STRIP:
        tiles[:1] = pairwise([0, STRIP, 2 * STRIP, 4 * STRIP, tiles[0][1]])
    return TileLayout(tiles, [int(numbers[start]) for start, _ in tiles], strip)


def make_strips(
    kernel: NoiseKernel, quotas: Floats, layout: TileLayout, group: list[int], basis: Basis | None
) -> dict[int, list[Strip]]:
    """Return the strips of each tile of one group. `basis` is that of its panel, if it is built already."""
    number = layout.panels[group[0]]
    if kernel.panels and number != EXACT:
        basis = basis or Basis.from_dense(*kernel.panels.nodes(number), kernel.grid.points)
        return {
            tile: [
                Strip(a, b, basis, kernel.panels.weights(number, quotas[a:b]))
                for a, b in pieces(*layout.tiles[tile], _INTERPOLATED_STRIP)
            ]
            for tile in group
        }
    (tile,) = group
    start, stop = layout.tiles[tile]
    rows = kernel.rows(quotas[start:stop])
    running = rows.widest_plateau > SHORT_PLATEAU
    stored = rows.increments() if running else PlateauMatrix.plain(rows.tocsr())
    strips = []
    for a in range(0, stop - start, layout.strip):
        b = min(a + layout.strip, stop - start)
        mix = np.tri(b - a) * rows.height[a:b, None] if running else None
        strips.append(Strip(start + a, start + b, Basis(stored.part(a, b)), mix))
    return {tile: strips}
