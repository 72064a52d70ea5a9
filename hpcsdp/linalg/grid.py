"""An evenly spaced grid from 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsdp.arrays import Floats, Indices

ON_POINT = 1e-9
"""A value this many steps from a grid point, or fewer, counts as on it where a rule has a sharp edge."""


@dataclass(frozen=True)
class Grid:
    """`points` values from 0 to `top`. The top point also stands for everything above it."""

    top: float
    points: int

    @property
    def step(self) -> float:
        return self.top / (self.points - 1)

    @cached_property
    def values(self) -> Floats:
        return np.arange(self.points) * self.top / (self.points - 1)

    def locate(self, values: Floats) -> Floats:
        """Values in steps. Those within rounding of a grid point land on it exactly."""
        position = np.minimum(values / self.step, 1e30)
        whole = np.rint(position)
        return np.where(np.abs(position - whole) <= 2e-15 * whole, whole, position)

    def bracket(self, values: Floats) -> tuple[Indices, Floats]:
        """The point below each value and the share of the one above, which together keep the mean."""
        position = np.minimum(self.locate(values), self.points - 1)
        below = np.minimum(position.astype(np.intp), self.points - 2)
        return below, position - below

    def split(self, value: float) -> Floats:
        """One value as a distribution over the grid."""
        (below,), (share,) = self.bracket(np.array([value]))
        row = np.zeros(self.points)
        row[below : below + 2] = 1 - share, share
        return row

    def nearest(self, values: Floats) -> Indices:
        return np.rint(np.minimum(values / self.step, self.points - 1)).astype(np.intp)

    def has_step_of(self, other: "Grid") -> bool:
        return abs(self.step - other.step) <= 1e-15 * self.step
