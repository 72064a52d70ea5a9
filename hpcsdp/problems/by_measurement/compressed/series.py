"""Functions on a grid that are smooth in the log of the position, as a few Chebyshev series."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices, pieces
from hpcsdp.parallel.team import Team

_CHUNKS = 48
"""No chunk has more than this share of the positions, so that 64 ranks get one or two each."""
_SHORTEST_CHUNK = 1024


class Chunk(NamedTuple):
    """Neighbouring positions that are all in one panel."""

    start: int
    stop: int
    panel: int
    coefficients: slice


class SeriesBasis:
    """A matrix X of shape (positions, coefficients), whose columns span such functions.

    Each position that is `stored` has a coefficient of its own, and those come first. The log of the others is cut into
    panels of one `width`, counted down from the largest. A panel has `order` coefficients, for the Chebyshev
    polynomials T_k(t), where t runs from −1 to 1 across it. The positions may come in any order.

    X is built a chunk at a time, when that is first needed. So a rank holds only the chunks that it works on.
    """

    def __init__(self, positions: Floats, stored: Indices, width: float, order: int) -> None:
        self.positions, self.stored, self.order, self._width = positions, stored, order, width
        self._largest = max(float(positions.max()), 1.0)
        depth = np.maximum(positions, 1e-100)  # in place from here, since every rank does this
        np.log(np.divide(self._largest, depth, out=depth), out=depth)
        depth /= width
        depth[stored] = -1.0
        number = np.floor(depth)
        depth -= number
        depth *= -2
        self.along = np.add(depth, 1, out=depth)
        """t for each position."""
        cuts = [0, *(np.flatnonzero(number[1:] != number[:-1]) + 1).tolist(), len(positions)]
        self._numbers = sorted(set(number[cuts[:-1]].tolist()) - {-1.0}, reverse=True)
        panel_of = {each: panel for panel, each in enumerate(self._numbers)}
        self.panels, self.size = len(self._numbers), len(stored) + order * len(self._numbers)
        longest = max(_SHORTEST_CHUNK, len(positions) // _CHUNKS)
        self.chunks = [
            Chunk(a, b, panel, self.coefficients_of(panel))
            for start, stop in pairwise(cuts)
            if (panel := panel_of.get(number[start])) is not None
            for a, b in pieces(start, stop, longest)
        ]
        self._panel_of_chunk = np.array([chunk.panel for chunk in self.chunks], dtype=np.intp)
        self._starts = np.array([chunk.start for chunk in self.chunks])
        self._by_panel: list[list[Chunk]] = [[] for _ in self._numbers]
        for chunk in self.chunks:
            self._by_panel[chunk.panel].append(chunk)
        self._tables: dict[int, Floats] = {}
        self._nodes = chebyshev.chebpts1(order)
        self.to_series = np.linalg.inv(chebyshev.chebvander(self._nodes, order - 1))
        """From the values at a panel's `nodes` to its coefficients."""

    def coefficients_of(self, panel: int) -> slice:
        first = len(self.stored) + self.order * panel
        return slice(first, first + self.order)

    def chunks_of(self, panel: int) -> list[Chunk]:
        return self._by_panel[panel]

    def nodes(self, panel: int) -> Floats:
        """The positions at which a function is sampled, to find its series on this panel."""
        return self._largest * np.exp(-self._width * (self._numbers[panel] + (1 - self._nodes) / 2))

    def table(self, chunk: Chunk) -> Floats:
        """T_k(t) at a chunk's positions, (order, positions)."""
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
        """A few rows of X."""
        panel = self._panel_of_chunk[np.searchsorted(self._starts, positions, "right") - 1]
        values, first = (
            chebyshev.chebvander(self.along[positions], self.order - 1),
            len(self.stored) + self.order * panel,
        )
        columns = first[:, None] + np.arange(self.order)
        if (is_stored := np.isin(positions, self.stored)).any():
            values[is_stored] = np.arange(self.order) == 0
            columns[is_stored] = np.searchsorted(self.stored, positions[is_stored])[:, None]
        return csr_array(
            (values.ravel(), columns.ravel(), np.arange(0, values.size + 1, self.order)), (len(positions), self.size)
        )

    def values(self, coefficients: Floats, team: Team) -> Floats:
        """X c: (coefficients,) to (positions,). The ranks share the chunks."""
        values = np.zeros(len(self.positions))
        for chunk in self.chunks[team.rank :: team.size]:
            np.matmul(coefficients[chunk.coefficients], self.table(chunk), out=values[chunk.start : chunk.stop])
        values = team.allreduce_sum(values)  # exact: one rank has each entry
        values[self.stored] = coefficients[: len(self.stored)]
        return values

    def moments(self, values: Floats, team: Team) -> Floats:
        """Xᵀ v: (positions,) to (coefficients,). The ranks share the chunks, which add up in a fixed order."""
        by_chunk = np.zeros((len(self.chunks), self.order))
        for number in range(team.rank, len(self.chunks), team.size):
            chunk = self.chunks[number]
            by_chunk[number] = self.table(chunk) @ values[chunk.start : chunk.stop]
        by_panel = np.zeros((self.panels, self.order))
        np.add.at(by_panel, self._panel_of_chunk, team.allreduce_sum(by_chunk))  # exact: one rank has each row
        return np.concatenate([values[self.stored], by_panel.ravel()])

    def moments_of_many(self, vectors: Floats) -> Floats:
        """Xᵀ V on one rank: (length, vectors) to (coefficients, vectors). The vectors are 0 beyond their length."""
        moments, reached = np.zeros((self.size, vectors.shape[1])), self.stored[self.stored < len(vectors)]
        moments[: len(reached)] = vectors[reached]
        for chunk in self.chunks:
            if len(part := vectors[chunk.start : chunk.stop]):
                moments[chunk.coefficients] += self.table(chunk)[:, : len(part)] @ part
        return moments
