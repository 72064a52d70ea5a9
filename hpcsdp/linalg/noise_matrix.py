"""A noise matrix in factored form, with O(n) storage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.panels import EXACT, Panels
from hpcsdp.linalg.plateau import PlateauMatrix
from hpcsdp.linalg.smooth_rows import smooth_rows
from hpcsdp.linalg.uniform_rows import uniform_rows
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.noise import Noise, Uniform

Poll = Callable[[], None]
"""Called between the slow pieces of a build, so that the caller can stop it."""


def never() -> None:
    """The `Poll` of a build that runs to its end."""


@dataclass(frozen=True)
class PanelRows:
    """The rows of one panel: `weights @ nodes`, over the columns from `first`."""

    rows: Indices
    weights: Floats
    first: int
    nodes: Floats

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.nodes.shape[1])


@dataclass(frozen=True)
class NoiseMatrix:
    """One probability distribution a row. Each row is in `exact` or in one of the `bands`."""

    exact: PlateauMatrix
    panels: list[PanelRows]

    def times(self, vectors: Floats) -> Floats:
        """K v for each vector along the last axis."""
        product = self.exact.times(vectors)
        for band in self.panels:
            product[..., band.rows] = vectors[..., band.columns] @ band.nodes.T @ band.weights.T
        return product

    def transposed_times(self, vectors: Floats) -> Floats:
        """Kᵀ v for each vector along the last axis."""
        product = self.exact.transposed_times(vectors)
        for band in self.panels:
            product[..., band.columns] += vectors[..., band.rows] @ band.weights @ band.nodes
        return product


@dataclass
class NoiseKernel:
    """A noise on a grid: the maker of rows around any centres."""

    noise: Noise
    scheme: str
    grid: Grid
    poll: Poll = never
    _nodes: dict[int, tuple[int, Floats]] = field(default_factory=dict)

    @property
    def panels(self) -> Panels | None:
        return None if isinstance(self.noise, Uniform) else Panels(self.noise, self.scheme, self.grid)

    def rows(self, centres: Floats) -> PlateauMatrix:
        """Exact rows. Under wide smooth noise each takes O(n)."""
        if isinstance(self.noise, Uniform):
            return uniform_rows(self.noise, self.scheme, self.grid, centres)
        return PlateauMatrix.plain(smooth_rows(self.noise, self.scheme, self.grid, centres))

    def nodes(self, number: int) -> tuple[int, Floats]:
        """A panel's exact rows, remembered."""
        assert self.panels
        if number not in self._nodes:
            self.poll()
            self._nodes[number] = self.panels.nodes(number)
        return self._nodes[number]

    def matrix(self, centres: Floats) -> NoiseMatrix:
        panels = self.panels
        if panels is None:
            return NoiseMatrix(self.rows(centres), [])
        numbers = panels.assign(centres)
        order = np.argsort(numbers, kind="stable")
        bands = []
        for rows in np.split(order, np.flatnonzero(numbers[order][1:] != numbers[order][:-1]) + 1):
            number = int(numbers[rows[0]])
            if number != EXACT:
                bands.append(PanelRows(rows, panels.weights(number, centres[rows]), *self.nodes(number)))
        stored = numbers == EXACT
        block = self.rows(centres[stored]).block
        pointers = block.indptr[np.concatenate([[0], np.cumsum(stored)])]
        spread = csr_array((block.data, block.indices, pointers), (len(centres), self.grid.points))
        return NoiseMatrix(PlateauMatrix.plain(spread), bands)


def growth_kernel(fishery: Fishery) -> NoiseKernel:
    return NoiseKernel(fishery.growth_noise, fishery.scheme, fishery.stock)


def measurement_kernel(fishery: Fishery) -> NoiseKernel:
    return NoiseKernel(fishery.measurement_noise, fishery.scheme, fishery.measured)


def implementation_kernel(fishery: Fishery) -> NoiseKernel:
    return NoiseKernel(fishery.implementation_noise, fishery.scheme, fishery.harvest)


def growth_matrix(fishery: Fishery, poll: Poll = never) -> NoiseMatrix:
    """F: from escapement to next year's stock."""
    return replace(growth_kernel(fishery), poll=poll).matrix(fishery.grow(fishery.stock.values))


def measurement_matrix(fishery: Fishery, poll: Poll = never) -> NoiseMatrix:
    """M: from stock to measured stock."""
    return replace(measurement_kernel(fishery), poll=poll).matrix(fishery.stock.values)
