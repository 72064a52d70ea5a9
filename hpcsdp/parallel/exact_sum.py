"""A sum across ranks whose bits do not depend on their number."""

import math

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.parallel.team import Team


class ExactSum:
    """A sum whose terms are rounded to one fine unit, so that their order, and the rank count, cannot matter."""

    def __init__(self, length: int, scale: float) -> None:
        self._unit = 2.0 ** (math.frexp(max(scale, 1e-200))[1] - 49)
        self._units = np.zeros(length)

    def add(self, start: int, values: Floats) -> None:
        self._units[start : start + len(values)] += np.rint(values / self._unit)

    def over(self, team: Team) -> Floats:
        return team.allreduce_sum(self._units) * self._unit
