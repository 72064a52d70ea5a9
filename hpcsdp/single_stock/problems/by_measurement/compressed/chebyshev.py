"""Piecewise Chebyshev series for functions on a grid that are smooth in the log of the position."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import Flags, Floats, Indices
from hpcsdp.runtime.parallel.sharded import RowSplit


class Chunk(NamedTuple):
    """Run of neighbouring positions that are all in one panel, and in one tile of their split."""

    start: int
    stop: int
    panel: int
    coefficients: slice


class SeriesBasis:
    """Matrix X, (positions, coefficients), whose columns span the functions that are smooth in the log position.

    Each position that is `stored` has a coefficient of its own, and those come first. The log of the others is cut into
    panels of one `width`, counted down from the largest. A panel has `order` coefficients, for the Chebyshev
    polynomials T_k(t), where t runs from −1 to 1 across it. The positions may come in any order.

    The ranks share the positions as `split` says, and must make a basis together. X is built a chunk at a time, when
    that is first needed. So a rank holds only the chunks that it works on.
    """

    def __init__(self, split: RowSplit, positions: Floats, is_stored: Flags, width: float, order: int) -> None:
        """Build the basis. `positions` and `is_stored` are this rank's own."""
        self.split, self.order, self._width, comm = split, order, width, split.comm
        self._largest = float(comm.allreduce_max(np.array([positions.max(initial=1.0)]))[0])
        depth = np.where(is_stored, -1.0, np.log(self._largest / np.maximum(positions, 1e-100)) / width)
        number = np.floor(depth)
        self.along = split.allgather(1 - 2 * (depth - number))
        """Coordinate t of each position within its panel."""
        cuts = sorted({*np.flatnonzero(np.diff(number)) + 1, *(tile.start for tile in split.my_tiles)})
        mine = split.start + np.array(cuts, np.intp), number[cuts], split.start + np.flatnonzero(is_stored)
        shares = zip(*comm.allgather((*mine, positions[is_stored])), strict=True)
        starts, numbers, self.stored, self.stored_positions = map(np.concatenate, shares)
        self._numbers = sorted(set(numbers.tolist()) - {-1.0}, reverse=True)
        panel_of = {each: panel for panel, each in enumerate(self._numbers)}
        self.panels, self.size = len(self._numbers), len(self.stored) + order * len(self._numbers)
        self.chunks = [
            Chunk(start, stop, panel_of[each], self.coefficients_of(panel_of[each]))
            for (start, stop), each in zip(pairwise([*starts.tolist(), split.rows]), numbers.tolist(), strict=True)
            if each >= 0
        ]
        self._panel_of_chunk = np.array([chunk.panel for chunk in self.chunks], dtype=np.intp)
        self._starts = np.array([chunk.start for chunk in self.chunks])
        self._mine = range(*np.searchsorted(self._starts, [split.start, split.stop]))
        self._my_stored = slice(*np.searchsorted(self.stored, [split.start, split.stop]))
        self._tables: dict[int, Floats] = {}
        self._nodes = chebyshev.chebpts1(order)
        self.to_series = np.linalg.inv(chebyshev.chebvander(self._nodes, order - 1))
        """Matrix from the values at a panel's `nodes` to its coefficients."""

    def coefficients_of(self, panel: int) -> slice:
        """Return the columns of X that belong to a panel."""
        first = len(self.stored) + self.order * panel
        return slice(first, first + self.order)

    def chunks_of(self, panel: int) -> list[Chunk]:
        """Return a panel's chunks, in order of position."""
        return [self.chunks[number] for number in np.flatnonzero(self._panel_of_chunk == panel)]

    def nodes(self, panel: int) -> Floats:
        """Return the positions at which a function is sampled, to find its series on this panel."""
        return self._largest * np.exp(-self._width * (self._numbers[panel] + (1 - self._nodes) / 2))

    def table(self, chunk: Chunk) -> Floats:
        """Return T_k(t) at a chunk's positions, (order, positions)."""
        if chunk.start not in self._tables:
            along = self.along[chunk.start : chunk.stop]
            table, twice = np.empty((self.order, len(along))), 2 * along
            table[0], table[1] = 1.0, along
            for k in range(2, self.order):
                np.multiply(twice, table[k - 1], out=table[k])
                table[k] -= table[k - 2]
            self._tables[chunk.start] = table
        return self._tables[chunk.start]

    def rows(self, positions: Indices) -> csr_array:
        """Return a few rows of X."""
        panel = self._panel_of_chunk[np.searchsorted(self._starts, positions, "right") - 1]
        values = chebyshev.chebvander(self.along[positions], self.order - 1)
        columns = len(self.stored) + self.order * panel[:, None] + np.arange(self.order)
        if (is_stored := np.isin(positions, self.stored)).any():
            values[is_stored] = np.arange(self.order) == 0
            columns[is_stored] = np.searchsorted(self.stored, positions[is_stored])[:, None]
        pointers = np.arange(0, values.size + 1, self.order)
        return csr_array((values.ravel(), columns.ravel(), pointers), (len(positions), self.size))

    def values(self, coefficients: Floats) -> Floats:
        """Return this rank's part of X c, from all the coefficients."""
        values, first = np.empty(self.split.stop - self.split.start), self.split.start
        for chunk in (self.chunks[number] for number in self._mine):
            values[chunk.start - first : chunk.stop - first] = coefficients[chunk.coefficients] @ self.table(chunk)
        values[self.stored[self._my_stored] - first] = coefficients[self._my_stored]
        return values

    def moments(self, mine: Floats) -> Floats:
        """Return Xᵀ v, (coefficients,), from this rank's part of v. The chunks add up in a fixed order."""
        count, first = len(self.stored), self.split.start
        found, by_panel = np.zeros(count + self.order * len(self.chunks)), np.zeros((self.panels, self.order))
        found[self._my_stored] = mine[self.stored[self._my_stored] - first]
        by_chunk = found[count:].reshape(-1, self.order)
        for number in self._mine:
            chunk = self.chunks[number]
            by_chunk[number] = self.table(chunk) @ mine[chunk.start - first : chunk.stop - first]
        found = self.split.comm.allreduce_sum(found)  # exact: one rank has each entry
        np.add.at(by_panel, self._panel_of_chunk, found[count:].reshape(-1, self.order))
        return np.concatenate([found[:count], by_panel.ravel()])

    def moments_of_many(self, vectors: Floats) -> Floats:
        """Return Xᵀ V on one rank, from (length, vectors) to (coefficients, vectors).

        The vectors are 0 beyond their length.
        """
        moments, reached = np.zeros((self.size, vectors.shape[1])), self.stored[self.stored < len(vectors)]
        moments[: len(reached)] = vectors[reached]
        for chunk in self.chunks:
            if len(part := vectors[chunk.start : chunk.stop]):
                moments[chunk.coefficients] += self.table(chunk)[:, : len(part)] @ part
        return moments
