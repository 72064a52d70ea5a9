"""Compression of wide smooth noise to a matrix of a few hundred rows and columns.

An entry of a noise matrix is smooth in the log of its centre, and in the log of its grid point too. So K = R C Wᵀ,
where R is a `SeriesBasis` over the centres, W is one over the grid points, and C is small. No long row of K is ever
worked out.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.grid import Grid
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit
from hpcsdp.single_stock.linalg.panels import FEW_SAMPLES, NODES, PANEL_WIDTH
from hpcsdp.single_stock.linalg.smooth_rows import end_entries, first_inner_point, inner_entries, smooth_rows
from hpcsdp.single_stock.problems.by_measurement.compressed.chebyshev import SeriesBasis

COLUMN_WIDTH = PANEL_WIDTH / 4
"""Width of a panel of grid points, in units of `log_scale`.

It is less than that of a panel of centres, because Bayes' rule divides by entries down to 1e-9.
"""
COLUMN_ORDER = 16
"""Number of terms in a panel of grid points, which keeps twelve digits of the smallest of those entries."""
_ROW_END = 3
"""Number of points by which a row can reach beyond its centre's support, with one to spare."""


def stored_points(noise: Smooth, scheme: str) -> float:
    """Return how many of the first grid points have coefficients of their own.

    A row that is in no panel is 0 beyond those points.
    """
    least = first_inner_point(noise) * math.exp(COLUMN_WIDTH * noise.log_scale)
    if scheme == "midpoint":
        smooth_from = FEW_SAMPLES / noise.log_scale * math.exp(PANEL_WIDTH * noise.log_scale)
        least = max(least, smooth_from * noise.tails()[1] + _ROW_END)
    return least


class CompressedKernel:
    """Noise on a grid in compressed form, which holds W and makes the rows of C.

    All ranks must make it together.
    """

    def __init__(self, noise: Smooth, scheme: str, grid: Grid, comm: Communicator) -> None:
        self._noise, self._scheme, self._grid, self.comm = noise, scheme, grid, comm
        self._stored = math.ceil(stored_points(noise, scheme))
        split = RowSplit.of_vector(grid.points, comm)
        points = np.arange(split.start, split.stop, dtype=float)
        is_stored = (points < self._stored) | (points == grid.points - 1)  # the top holds all the mass beyond it
        self.columns = SeriesBasis(split, points, is_stored, COLUMN_WIDTH * noise.log_scale, COLUMN_ORDER)
        self._nodes = np.array([self.columns.nodes(panel) for panel in range(self.columns.panels)])
        self._row_bases: dict[Grid, SeriesBasis] = {}
        self._ones = self.columns.moments(np.ones(len(points)))

    def row_basis(self, centres: Floats) -> SeriesBasis:
        """Return the basis R over these centres. The centres whose rows end within the stored points are stored."""
        split = RowSplit.of_vector(len(centres), self.comm)
        positions = centres[split.mine] / self._grid.step
        is_stored = positions <= (self._stored - _ROW_END) / self._noise.tails()[1]
        return SeriesBasis(split, positions, is_stored, PANEL_WIDTH * self._noise.log_scale, NODES)

    def row_basis_on(self, centres: Grid) -> SeriesBasis:
        """Return the basis R over the points of a grid, and cache it."""
        if centres not in self._row_bases:
            self._row_bases[centres] = self.row_basis(centres.values)
        return self._row_bases[centres]

    def stored_block(self, rows: SeriesBasis) -> csr_array:
        """Return C's rows for the stored coefficients of R."""
        block = smooth_rows(self._noise, self._scheme, self._grid, rows.stored_positions * self._grid.step)
        return csr_array((block.data, block.indices, block.indptr), (len(rows.stored), self.columns.size))

    def panel_block(self, rows: SeriesBasis, panel: int) -> csr_array:
        """Return C's rows for one panel of R, (NODES, coefficients of W). They are 0 outside the noise's support."""
        noise, positions = self._noise, rows.nodes(panel)
        low, high = noise.support(positions)
        near = (self._nodes[:, -1] >= low.min() - 1) & (self._nodes[:, 0] <= high.max() + 1)
        series = np.zeros((NODES, *self._nodes.shape))
        samples = inner_entries(noise, self._scheme, positions, self._nodes[near].ravel())
        series[:, near] = samples.reshape(NODES, -1, COLUMN_ORDER) @ self.columns.to_series.T
        ends = end_entries(noise, self._scheme, self._grid, positions, self._stored)
        block = np.hstack([ends, series.reshape(NODES, -1)])
        block /= np.maximum(block @ self._ones, 1e-300)[:, None]
        if self._scheme == "midpoint":
            ratio = (self._grid.points - 1) / positions
            block *= noise.below(ratio)[:, None]
            block[:, self._stored] += noise.above(ratio)
        return csr_array(rows.to_series @ block)


class CompressedMatrix:
    """`Matrix` K = R C Wᵀ, of shape (centres, grid points).

    Every rank holds C, and the ranks share each product with R or W.
    """

    def __init__(self, kernel: CompressedKernel, rows: SeriesBasis) -> None:
        self.rows, self.columns = rows, kernel.columns
        panels = [partial(kernel.panel_block, rows, panel) for panel in range(rows.panels)]
        self._stored, *blocks = kernel.comm.map(lambda make: make(), [partial(kernel.stored_block, rows), *panels])
        self._panels = np.vstack([np.zeros((0, self.columns.size)), *(block.toarray() for block in blocks)])

    @cached_property
    def core(self) -> Floats:
        """C, (coefficients of R, coefficients of W)."""
        return np.vstack([self._stored.toarray(), self._panels])

    def times(self, mine: Floats) -> Floats:
        """Return this rank's part of R C Wᵀ v, from its part of v."""
        moments = self.columns.moments(mine)
        return self.rows.values(np.concatenate([self._stored @ moments, self._panels @ moments]))
