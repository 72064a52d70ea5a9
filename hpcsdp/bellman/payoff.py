"""The parts of G[x, h], the payoff of attempting harvest `h` from stock `x`. G is never stored.

    G[x, h] = base[x] + Escapement + SavedCost            with the built-in profit
    G[x, h] = base[x] + Escapement + OwnProfit            with a user's

`base` does not depend on the harvest, so it plays no part in choosing a quota.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpcsdp.arrays import Floats, Indices, Span, pieces, prefix_sums
from hpcsdp.blocks.convolve import convolve
from hpcsdp.blocks.strips import Basis
from hpcsdp.model.fishery import Fishery

CACHE_CELLS = 1 << 16
"""Cells of G made at once: what a core's second-level cache holds."""


class Part(ABC):
    """A matrix over stock and harvest, read in the ways that a sparse basis needs."""

    @abstractmethod
    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        """A new array with one row for each harvest, over the stocks `start:stop`."""

    @abstractmethod
    def times_band(self, first: int, band: Floats, start: int, stop: int) -> Floats:
        """G v over the stocks `start:stop`, for each row v of a band of harvests from `first`."""

    @abstractmethod
    def weighted(self, first: int, weights: Floats, reach: int) -> Floats:
        """wᵀ G for weights on the stocks from `first`. Only the harvests below `reach` need be right."""

    def times_wide(self, basis: Basis, start: int, stop: int) -> Floats:
        return self.times_band(basis.first, basis.band(), start, stop)

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        """The sum over the harvests `low:high`."""
        return self.times_band(low, np.ones((1, high - low)), start, stop)[0]


class Lattice:
    """Harvests counted in stock steps.

    Interpolating a function of x − h between stock points is the same as splitting h between two multiples
    of the stock step. So every pair of grids gives a Toeplitz matrix.
    """

    def __init__(self, fishery: Fishery) -> None:
        self.stocks, self.harvests = fishery.stock.points, fishery.harvest.points
        self.aligned = fishery.harvest.has_step_of(fishery.stock)
        self.below, self.share = fishery.stock.bracket(fishery.harvest.values)

    def split(self, first: int, band: Floats) -> tuple[int, Floats]:
        """A band over harvests as a band over the lattice."""
        if self.aligned:
            return first, band
        below, share = (part[first : first + band.shape[1]] for part in (self.below, self.share))
        index, width = below - below[0], below[-1] - below[0] + 2
        rows = [np.bincount(index, r - r * share, width) + np.bincount(index + 1, r * share, width) for r in band]
        return int(below[0]), np.array(rows)


class Escapement(Part):
    """`worth(max(x − h, 0))`, where `worth` is given on the stock grid and is 0 at 0."""

    def __init__(self, lattice: Lattice, worth: Floats) -> None:
        self.lattice, self.worth = lattice, worth

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([np.zeros(len(self.worth)), self.worth])

    @cached_property
    def _padded_sums(self) -> Floats:
        return np.cumsum(self._padded)

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        count, padded, lattice = len(self.worth), self._padded, self.lattice
        shifted = np.ndarray((count + 1, stop - start), float, padded, 8 * (count + start), (-8, 8))
        if lattice.aligned:
            return shifted[np.minimum(harvests, count)]
        below = lattice.below[harvests]
        cells, above = shifted[below], shifted[below + 1]
        above -= cells
        above *= lattice.share[harvests, None]
        cells += above
        return cells

    def times_band(self, first: int, band: Floats, start: int, stop: int) -> Floats:
        first, band = self.lattice.split(first, band)
        return convolve(band, self.worth[1:], start - first - 1, stop - first - 1)

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        if not self.lattice.aligned:
            return super().plateau(low, high, start, stop)
        left, right = (self._padded_sums[max(len(self.worth) - end, 0) :] for end in (low, high))
        return left[start:stop] - right[start:stop]

    def weighted(self, first: int, weights: Floats, reach: int) -> Floats:
        lattice, stop = self.lattice, first + len(weights)
        needed = min(reach if lattice.aligned else int(lattice.below[reach - 1]) + 2, stop)
        sums = np.zeros(max(lattice.stocks, lattice.harvests))
        sums[:needed] = convolve(weights[None, ::-1], self.worth, stop - needed, stop)[0, ::-1]
        if lattice.aligned:
            return sums[: lattice.harvests]
        return sums[lattice.below] * (1 - lattice.share) + sums[lattice.below + 1] * lattice.share


class SavedCost(Part):
    """The built-in cost of taking the whole stock, less that of taking `h`.

    It is a polynomial in h/x below the stock and 0 above, so running sums give its products exactly.
    """

    def __init__(self, fishery: Fishery) -> None:
        self.c0, self.c1 = fishery.config.profit.c0, fishery.config.profit.c1
        stock, self.harvest = fishery.stock.values, fishery.harvest.values
        self.inverse = 1 / np.where(stock > 0, stock, np.inf)
        self.smaller = np.searchsorted(self.harvest, stock)
        self.not_larger = np.searchsorted(stock, self.harvest, "right")
        terms = [(0, self.c0 + self.c1), (1, -self.c0), (2, -self.c1)]
        self.terms = [(self.harvest**power, c * self.inverse**power) for power, c in terms if c]

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        left = np.multiply.outer(-self.harvest[harvests], self.inverse[start:stop])
        left += 1.0
        np.maximum(left, 0.0, out=left)
        if start == 0:
            left[:, 0] = 0.0
        cells = left * -self.c1
        cells += self.c0 + 2 * self.c1
        cells *= left
        return cells

    def times_band(self, first: int, band: Floats, start: int, stop: int) -> Floats:
        count = np.clip(self.smaller[start:stop] - first, 0, band.shape[1])
        band = band[:, : count[-1]]
        product = np.zeros((len(band), stop - start))
        for of_harvest, of_stock in self.terms:
            sums = prefix_sums(band * of_harvest[first : first + band.shape[1]]).take(count, axis=1)
            sums *= of_stock[start:stop]
            product += sums
        return product

    def weighted(self, first: int, weights: Floats, reach: int) -> Floats:
        stop = first + len(weights)
        larger = np.clip(stop - self.not_larger[:reach], 0, len(weights))
        total = np.zeros(len(self.harvest))
        for of_harvest, of_stock in self.terms:
            total[:reach] += of_harvest[:reach] * prefix_sums((weights * of_stock[first:stop])[::-1])[larger]
        return total


class OwnProfit(Part):
    """A user's profit function. It has no structure to use, but it never changes, so sums are remembered."""

    _MARKS = 64
    _REMEMBERED_CELLS = 1 << 25

    def __init__(self, fishery: Fishery, poll: Callable[[], None]) -> None:
        self.fishery, self.poll = fishery, poll
        self._remembered: dict[tuple[object, ...], Floats] = {}
        self._room = self._REMEMBERED_CELLS
        self._stride = -(-fishery.harvest.points // self._MARKS)

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        self.poll()
        fishery = self.fishery
        return fishery.profit(fishery.stock.values[None, start:stop], fishery.harvest.values[harvests, None])

    def times_band(self, first: int, band: Floats, start: int, stop: int) -> Floats:
        product = np.zeros((len(band), stop - start))
        for a, b in pieces(0, band.shape[1], 64):
            for left, right in pieces(start, stop, CACHE_CELLS // 256):
                cells = self.cells(np.arange(first + a, first + b), left, right)
                product[:, left - start : right - start] += band[:, a:b] @ cells
        return product

    def weighted(self, first: int, weights: Floats, reach: int) -> Floats:
        total = np.zeros(self.fishery.harvest.points)
        for a, b in pieces(0, reach, max(1, CACHE_CELLS // len(weights))):
            total[a:b] = self.cells(np.arange(a, b), first, first + len(weights)) @ weights
        return total

    def times_wide(self, basis: Basis, start: int, stop: int) -> Floats:
        return self._remember((basis, start, stop), lambda: Part.times_wide(self, basis, start, stop))

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        def add_up() -> Floats:
            first, last = -(-low // self._stride), high // self._stride
            if last - first < 2:
                return Part.plateau(self, low, high, start, stop)
            total = self._between_marks[first:last, start:stop].sum(axis=0)
            total += Part.plateau(self, low, first * self._stride, start, stop)
            return total + Part.plateau(self, last * self._stride, high, start, stop)

        return self._remember((low, high, start, stop), add_up)

    @cached_property
    def _between_marks(self) -> Floats:
        marks = range(0, self.fishery.harvest.points - self._stride + 1, self._stride)
        stocks = self.fishery.stock.points
        return np.array([Part.plateau(self, mark, mark + self._stride, 0, stocks) for mark in marks])

    def _remember(self, key: tuple[object, ...], compute: Callable[[], Floats]) -> Floats:
        if key in self._remembered:
            return self._remembered[key]
        product = compute()
        if product.size <= self._room:
            self._room -= product.size
            self._remembered[key] = product
        return product


def times(parts: Sequence[Part], basis: Basis, spans: Sequence[Span]) -> Floats:
    """G v for each row v of the basis, over the stocks of `spans` side by side."""
    product = np.empty((basis.count, sum(stop - start for start, stop in spans)))
    done = 0
    for start, stop in spans:
        out = product[:, done : done + stop - start]
        done += stop - start
        if basis.wide:
            out[:] = parts[0].times_wide(basis, start, stop)
            for part in parts[1:]:
                out += part.times_wide(basis, start, stop)
        else:
            for a, b in pieces(start, stop, max(256, CACHE_CELLS // max(len(basis.columns), 1))):
                cells = parts[0].cells(basis.columns, a, b)
                for part in parts[1:]:
                    cells += part.cells(basis.columns, a, b)
                out[:, a - start : b - start] = basis.packed @ cells
        for row, low, high, height in basis.plateaus:
            for part in parts:
                out[row] += height * part.plateau(low, high, start, stop)
    return product


class Payoff:
    """A fishery's profit, split as the module describes."""

    def __init__(self, fishery: Fishery, poll: Callable[[], None]) -> None:
        self.lattice = Lattice(fishery)
        stock, terms = fishery.stock.values, fishery.config.profit
        self.fixed: list[Part]
        if fishery.own_profit:
            self.fixed = [OwnProfit(fishery, poll)]
            self._revenue = self._base = np.zeros(len(stock))
        else:
            self.fixed = [SavedCost(fishery)] if terms.c0 or terms.c1 else []
            self._revenue = terms.price * stock
            self._base = fishery.profit(stock, stock)

    def split(self, future: Floats) -> tuple[Floats, Floats]:
        """`base` and the `worth` of escapement, given the discounted future value of each escapement."""
        return self._base + future[0], future - future[0] - self._revenue

    def parts(self, worth: Floats) -> list[Part]:
        return [Escapement(self.lattice, worth), *self.fixed]


def profit_scale(fishery: Fishery) -> float:
    """The size of a year's profit, against which ties and rounding are judged."""
    stock, harvest = (np.linspace(0, grid.top, 65) for grid in (fishery.stock, fishery.harvest))
    profit = fishery.profit(stock[:, None], harvest)
    terms = fishery.config.profit
    summed = np.abs(profit).max() if fishery.own_profit else terms.price * stock[-1] + terms.c0 + terms.c1
    return float(max(np.abs(profit.max(axis=1)).max(), summed / 100))
