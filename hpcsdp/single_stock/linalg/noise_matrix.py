"""Noise matrices in factored form, with O(n) storage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.grid import Grid
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.panels import EXACT, NODES, Panels
from hpcsdp.single_stock.linalg.plateau import PlateauMatrix
from hpcsdp.single_stock.linalg.smooth_rows import smooth_rows
from hpcsdp.single_stock.linalg.sparse import row_slice
from hpcsdp.single_stock.linalg.uniform_rows import uniform_rows

_MOST_POINTS_GATHERED = 1 << 16
"""Longest grid on which the ranks share the building of the panels' exact rows.

On a longer one, the copies of the message that gathers them would take hundreds of megabytes.
"""

Poll = Callable[[], None]
"""Callback between the slow pieces of a build, by which the caller can stop it."""


def never() -> None:
    """Do nothing, as the `Poll` of a build that runs to its end."""


@dataclass(frozen=True)
class PanelRows:
    """Rows of one panel, as `weights @ nodes` over the columns from `first`.

    `rows`, (count,), numbers them in the matrix. `nodes`, (NODES, width), are the panel's exact rows, and `weights`,
    (count, NODES), interpolates between those.
    """

    rows: Indices
    weights: Floats
    first: int
    nodes: Floats

    @property
    def columns(self) -> slice:
        """Columns of the matrix in which the panel's rows can be non-zero."""
        return slice(self.first, self.first + self.nodes.shape[1])


@dataclass(frozen=True)
class NoiseMatrix:
    """Matrix K of shape (centres, grid points), with one probability distribution in each row.

    In CSR it would take n² memory, because noise is as wide as its centre. Here each row is either in `exact`, as a
    plateau or a short sparse row, or is interpolated within one of the `panels`. Both take O(n) in all.
    """

    exact: PlateauMatrix
    panels: list[PanelRows]

    def times(self, vectors: Floats) -> Floats:
        """Return K v for each vector, from (..., grid points) to (..., centres)."""
        product = self.exact.times(vectors)
        for panel in self.panels:
            product[..., panel.rows] = vectors[..., panel.columns] @ panel.nodes.T @ panel.weights.T
        return product

    def transposed_times(self, vectors: Floats) -> Floats:
        """Return Kᵀ v for each vector, from (..., centres) to (..., grid points)."""
        product = self.exact.transposed_times(vectors)
        for panel in self.panels:
            product[..., panel.columns] += vectors[..., panel.rows] @ panel.weights @ panel.nodes
        return product

    def times_block(self, block: csr_array) -> csr_array:
        """Return K·block for a non-negative block, where K has few rows."""
        product = self.exact.tocsr() @ block
        if not self.panels:
            return csr_array(product)
        dense = product.toarray()
        for panel in self.panels:
            dense[panel.rows] = panel.weights @ (panel.nodes @ row_slice(block, panel.first, panel.columns.stop))
        kept = dense > 0  # interpolation can put a far tail just under 0
        pointers = np.append(0, np.cumsum(np.count_nonzero(kept, axis=1))).astype(np.int32)
        columns = np.broadcast_to(np.arange(dense.shape[1], dtype=np.int32), dense.shape)
        return csr_array((dense[kept], columns[kept], pointers), dense.shape)


@dataclass
class NoiseKernel:
    """Noise discretised on a grid, which makes matrix rows around any centres.

    The exact rows of each panel are cached when first needed.
    """

    noise: Noise
    scheme: str
    grid: Grid
    poll: Poll = never
    _nodes: dict[int, tuple[int, Floats]] = field(default_factory=dict)

    @property
    def panels(self) -> Panels | None:
        """Interpolation panels of smooth noise, or None for uniform noise."""
        return None if isinstance(self.noise, Uniform) else Panels(self.noise, self.scheme, self.grid)

    def rows(self, centres: Floats) -> PlateauMatrix:
        """Return the exact rows around these centres. Under wide smooth noise each takes O(n)."""
        if isinstance(self.noise, Uniform):
            return uniform_rows(self.noise, self.scheme, self.grid, centres)
        return PlateauMatrix.plain(smooth_rows(self.noise, self.scheme, self.grid, centres))

    def nodes(self, number: int) -> tuple[int, Floats]:
        """Return the first column of a panel's exact rows, and those rows, from the cache if possible."""
        assert self.panels
        if number not in self._nodes:
            self.poll()
            self._nodes[number] = self.panels.nodes(number)
        return self._nodes[number]

    def matrix_together(self, centres: Floats, comm: Communicator) -> NoiseMatrix:
        """Return the same as `matrix`, to the last bit, with the ranks sharing the work on the panels' exact rows."""
        panels = self.panels
        if panels and self.grid.points <= _MOST_POINTS_GATHERED:
            numbers = set(np.unique(panels.assign(centres)).tolist()) - {EXACT, *self._nodes}
            wanted = sorted(numbers, reverse=True)  # the longest rows first
            self._nodes.update(zip(wanted, comm.map(panels.nodes, wanted), strict=True))
        return self.matrix(centres)

    def matrix(self, centres: Floats, fewest: int = NODES + 1) -> NoiseMatrix:
        """Return the factored matrix with a row for each of `centres`, which may come in any order.

        A panel is used if it holds at least `fewest` of them. One is enough if later calls will use it too.
        """
        panels = self.panels
        if panels is None:
            return NoiseMatrix(self.rows(centres), [])
        numbers = panels.assign(centres, fewest)
        order = np.argsort(numbers, kind="stable")
        interpolated = []
        for rows in np.split(order, np.flatnonzero(numbers[order][1:] != numbers[order][:-1]) + 1):
            number = int(numbers[rows[0]])
            if number != EXACT:
                interpolated.append(PanelRows(rows, panels.weights(number, centres[rows]), *self.nodes(number)))
        stored = numbers == EXACT
        block = self.rows(centres[stored]).block
        pointers = block.indptr[np.concatenate([[0], np.cumsum(stored)])]
        spread = csr_array((block.data, block.indices, pointers), (len(centres), self.grid.points))
        return NoiseMatrix(PlateauMatrix.plain(spread), interpolated)
