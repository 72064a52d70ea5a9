"""Matrices over stock and harvest that add up to the payoff G. None is ever stored."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import SHORT_WINDOW, Floats, Indices, pieces, prefix_errors, prefix_sums
from hpcsdp.runtime.bounded_cache import BoundedCache
from hpcsdp.single_stock.linalg.convolve import convolve
from hpcsdp.single_stock.linalg.lattice import Lattice
from hpcsdp.single_stock.linalg.strips import Basis, ByHarvest
from hpcsdp.single_stock.operators.belief_matrix import LowRankBlock

CACHE_CELLS = 1 << 16
"""Number of cells of G that are computed at once, which is what a core's second-level cache holds."""


class PayoffTerm(ABC):
    """One term of G, (stock, harvest), with the products that a sparse basis needs.

    Each method returns a row for each harvest or vector asked for, with the stocks along the last axis.
    """

    @abstractmethod
    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        """Return a new array with one row for each harvest, over the stocks `start:stop`."""

    @abstractmethod
    def times_rows(self, first: int, rows: Floats, start: int, stop: int) -> Floats:
        """Return G v over the stocks `start:stop`, for each of the `rows` v over the harvests from `first`."""

    @abstractmethod
    def weighted(self, first: int, weights: Floats, reach: int) -> ByHarvest:
        """Return wᵀ G for each row w of weights on the stocks from `first`. Only harvests below `reach` are wanted."""

    @cached_property
    def _through(self) -> WeakKeyDictionary[LowRankBlock, ByHarvest]:
        return WeakKeyDictionary()

    def through(self, block: LowRankBlock) -> ByHarvest:
        """Return the product of G with the stock factor of a low-rank block of the belief, and cache it."""
        if block not in self._through:
            self._through[block] = self.weighted(block.stock, block.left.T, sys.maxsize)
        return self._through[block]

    def times_wide(self, basis: Basis, start: int, stop: int) -> Floats:
        """Return G v over the stocks `start:stop`, for each row v of a wide basis, without its plateaus."""
        return self.times_rows(basis.first, basis.dense(), start, stop)

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        """Return the sum over the harvests `low:high`."""
        return self.times_rows(low, np.ones((1, high - low)), start, stop)[0]


class EscapementTerm(PayoffTerm):
    """Term `escapement_value(max(x − h, 0))`, for a function that is given on the stock grid and is 0 at 0."""

    def __init__(self, lattice: Lattice, escapement_value: Floats) -> None:
        self.lattice, self.escapement_value = lattice, escapement_value

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([np.zeros(len(self.escapement_value)), self.escapement_value])

    @cached_property
    def _padded_sums(self) -> Floats:
        return np.concatenate([np.zeros(len(self.escapement_value)), prefix_sums(self.escapement_value)])

    @cached_property
    def _padded_errors(self) -> Floats:
        count = len(self.escapement_value)
        return np.concatenate([np.zeros(count), prefix_errors(self.escapement_value, self._padded_sums[count:])])

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        """Read the cells as shifted copies of the escapement value, interpolated if the grids' steps differ."""
        count, padded, lattice = len(self.escapement_value), self._padded, self.lattice
        shifted = np.ndarray((count + 1, stop - start), float, padded, 8 * (count + start), (-8, 8))
        if lattice.aligned:
            return shifted[np.minimum(harvests, count)]
        below, share = (part[harvests] for part in lattice.bracket)
        cells, above = shifted[below], shifted[below + 1]
        above -= cells
        above *= share[:, None]
        cells += above
        return cells

    def times_rows(self, first: int, rows: Floats, start: int, stop: int) -> Floats:
        """Return G v for each row v, by convolution with the escapement value."""
        first, rows = self.lattice.split(first, rows)
        return convolve(rows, self.escapement_value[1:], start - first - 1, stop - first - 1)

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        """Return the sum over the harvests `low:high`, as a difference of prefix sums if the steps are equal."""
        if not self.lattice.aligned:
            return super().plateau(low, high, start, stop)
        shifts = (max(len(self.escapement_value) + 1 - end, 0) for end in (low, high))
        left, right = (slice(shift + start, shift + stop) for shift in shifts)
        total = self._padded_sums[left] - self._padded_sums[right]
        if len(self.escapement_value) > SHORT_WINDOW * (high - low):
            total += self._padded_errors[left] - self._padded_errors[right]
        return total

    def weighted(self, first: int, weights: Floats, reach: int) -> ByHarvest:
        """Return wᵀ G for each row w, by correlation with the escapement value."""
        lattice, stop = self.lattice, first + weights.shape[1]
        reach = needed = min(reach, lattice.harvests, stop) if lattice.aligned else min(reach, lattice.harvests)
        if not lattice.aligned:
            reach = min(reach, int(np.searchsorted(lattice.bracket[0], stop)))
            below, share = (part[:reach] for part in lattice.bracket)
            needed = int(below[-1]) + 2
        sums = convolve(weights[:, ::-1], self.escapement_value, stop - needed, stop)[:, ::-1].T
        if not lattice.aligned:
            sums = sums[below] * (1 - share[:, None]) + sums[below + 1] * share[:, None]
        columns = ByHarvest.zeros(reach, len(weights))
        columns.values[:reach] = sums
        return columns


class SavedCostTerm(PayoffTerm):
    """Built-in cost of taking the whole stock, less that of taking `h`.

    It is a polynomial in h/x below the stock and 0 above, so running sums give its products exactly.
    """

    def __init__(self, world: World) -> None:
        self.c0, self.c1 = world.dynamics.prices.c0, world.dynamics.prices.c1
        stock, self.harvest = world.stock.values, world.harvest.values
        self.inverse = 1 / np.where(stock > 0, stock, np.inf)
        self.smaller = np.searchsorted(self.harvest, stock)
        self.not_larger = np.searchsorted(stock, self.harvest, "right")
        terms = [(0, self.c0 + self.c1), (1, -self.c0), (2, -self.c1)]
        self.terms = [(self.harvest**power, c * self.inverse**power) for power, c in terms if c]

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        """Return the cells as (c0 + 2 c1) e − c1 e², where e = max(1 − h/x, 0) is the share that escapes."""
        left = np.multiply.outer(-self.harvest[harvests], self.inverse[start:stop])
        left += 1.0
        np.maximum(left, 0.0, out=left)
        if start == 0:
            left[:, 0] = 0.0
        cells = left * -self.c1
        cells += self.c0 + 2 * self.c1
        cells *= left
        return cells

    def times_rows(self, first: int, rows: Floats, start: int, stop: int) -> Floats:
        """Return G v for each row v, by a prefix sum over the harvests for each power of h/x."""
        count = np.clip(self.smaller[start:stop] - first, 0, rows.shape[1])
        rows = rows[:, : count[-1]]
        product = np.zeros((len(rows), stop - start))
        for of_harvest, of_stock in self.terms:
            sums = prefix_sums(rows * of_harvest[first : first + rows.shape[1]]).take(count, axis=1)
            sums *= of_stock[start:stop]
            product += sums
        return product

    def weighted(self, first: int, weights: Floats, reach: int) -> ByHarvest:
        """Return wᵀ G for each row w, by a sum over the larger stocks for each power of h/x."""
        stop = first + weights.shape[1]
        reach = min(reach, int(self.smaller[stop - 1]))
        larger = np.minimum(stop - self.not_larger[:reach], weights.shape[1])
        columns = ByHarvest.zeros(reach, len(weights))
        for of_harvest, of_stock in self.terms:
            sums = prefix_sums((weights * of_stock[first:stop])[:, ::-1]).take(larger, axis=1)
            columns.values[:reach] += (sums * of_harvest[:reach]).T
        return columns


class UserProfitTerm(PayoffTerm):
    """A user's profit function.

    It has no structure to exploit, but it is the same in every step, so its products are cached.
    """

    _MARKS = 64
    """Number of equal runs of harvests whose sums are kept, so that a plateau needs new cells only at its ends."""
    _KEPT_BYTES = 256 << 20
    """Bytes of products that are cached, which the estimate of memory allows for."""

    def __init__(self, world: World, poll: Callable[[], None]) -> None:
        self.world, self.poll = world, poll
        self._products = BoundedCache(self._KEPT_BYTES)
        self._stride = -(-world.harvest.points // self._MARKS)

    def cells(self, harvests: Indices, start: int, stop: int) -> Floats:
        """Call the user's function at these harvests and stocks."""
        self.poll()
        world = self.world
        return world.dynamics.profit(world.stock.values[None, start:stop], world.harvest.values[harvests, None])

    def times_rows(self, first: int, rows: Floats, start: int, stop: int) -> Floats:
        """Return G v for each row v, from cells that are computed a small block at a time."""
        product = np.zeros((len(rows), stop - start))
        for a, b in pieces(0, rows.shape[1], 64):
            for left, right in pieces(start, stop, CACHE_CELLS // 256):
                cells = self.cells(np.arange(first + a, first + b), left, right)
                product[:, left - start : right - start] += rows[:, a:b] @ cells
        return product

    def weighted(self, first: int, weights: Floats, reach: int) -> ByHarvest:
        """Return wᵀ G for each row w, from cells that are computed a small block at a time."""
        reach = min(reach, self.world.harvest.points)
        columns = ByHarvest.zeros(reach, len(weights))
        for a, b in pieces(0, reach, 64):
            for left, right in pieces(0, weights.shape[1], CACHE_CELLS // 256):
                cells = self.cells(np.arange(a, b), first + left, first + right)
                columns.values[a:b] += cells @ weights[:, left:right].T
        return columns

    def times_wide(self, basis: Basis, start: int, stop: int) -> Floats:
        """Return the product with a wide basis, from the cache if possible."""
        return self._products.get((basis, start, stop), super().times_wide, basis, start, stop)

    def plateau(self, low: int, high: int, start: int, stop: int) -> Floats:
        """Return the sum over the harvests `low:high`, from the cache or from the kept sums over runs of harvests."""

        def add_up() -> Floats:
            first, last = -(-low // self._stride), high // self._stride
            if last - first < 2:
                return PayoffTerm.plateau(self, low, high, start, stop)
            total = self._between_marks[first:last, start:stop].sum(axis=0)
            total += PayoffTerm.plateau(self, low, first * self._stride, start, stop)
            return total + PayoffTerm.plateau(self, last * self._stride, high, start, stop)

        return self._products.get((low, high, start, stop), add_up)

    @cached_property
    def _between_marks(self) -> Floats:
        marks = range(0, self.world.harvest.points - self._stride + 1, self._stride)
        stocks = self.world.stock.points
        return np.array([PayoffTerm.plateau(self, mark, mark + self._stride, 0, stocks) for mark in marks])
