"""An evenly spaced grid from 0, and Gauss-Legendre quadrature."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError

ON_POINT = 1e-9
"""Distance in steps within which a value counts as on a grid point, where a rule has a sharp edge."""


@dataclass(frozen=True)
class Grid:
    """Grid of `points` evenly spaced values from 0 to `top`. The top point also stands for everything above it."""

    top: float
    points: int

    @property
    def step(self) -> float:
        """Distance between neighbouring points."""
        return self.top / (self.points - 1)

    @cached_property
    def values(self) -> Floats:
        """Value at each point, (points,)."""
        return np.arange(self.points) * self.top / (self.points - 1)

    def locate(self, values: Floats) -> Floats:
        """Express the values in steps of the grid. Those within rounding of a grid point land on it exactly."""
        position = np.minimum(values / self.step, 1e30)
        whole = np.rint(position)
        return np.where(np.abs(position - whole) <= 2e-15 * whole, whole, position)

    def bracket(self, values: Floats) -> tuple[Indices, Floats]:
        """Return the point below each value, and the weight of the point above in linear interpolation."""
        position = np.minimum(self.locate(values), self.points - 1)
        below = np.minimum(position.astype(np.intp), self.points - 2)
        return below, position - below

    def split(self, value: float) -> Floats:
        """Spread one value as a distribution over the grid, with the same mean."""
        (below,), (share,) = self.bracket(np.array([value]))
        row = np.zeros(self.points)
        row[below : below + 2] = 1 - share, share
        return row

    def nearest(self, values: Floats) -> Indices:
        """Return the number of the point nearest to each value."""
        return np.rint(np.minimum(values / self.step, self.points - 1)).astype(np.intp)

    def has_step_of(self, other: "Grid") -> bool:
        """Return whether another grid has the same step, to within rounding."""
        return abs(self.step - other.step) <= 1e-15 * self.step


@cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def check_stock(name: str, stock: Any, grid: Grid) -> None:
    """Refuse a stock that is not a number within the stock grid. `name` is the argument's name in the message."""
    check_number(name, stock, 0, grid.top, ", the top of the stock grid")


def check_last_quota(last_quota: Any, grid: Grid, *, needed: bool) -> None:
    """Refuse a last quota that is outside the quota grid, or is missing though `needed`."""
    if last_quota is None and needed:
        raise InputError(f"this policy depends on last year's quota: give that with {ARG.last_quota}.")
    if last_quota is not None:
        check_number(ARG.last_quota, last_quota, 0, grid.top, ", the top of the quota grid")
