"""The best constant-escapement rule: harvest whatever the measurement shows above a fixed level."""

from functools import cache

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.chain import WorldMatrices
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.earnings import true_value

_SCAN_POINTS, _SCAN_LEVELS, _PEAKS = 201, 50, 3


def constant_rule(fishery: Fishery, level: int) -> Floats:
    """The policy table that leaves the measured grid's point number `level`."""
    measured = fishery.measured.values
    return fishery.quota.values[fishery.quota.nearest(np.maximum(measured - measured[level], 0.0))][None]


class _Levels:
    """The true value of each level in one world, computed on demand."""

    def __init__(self, world: WorldMatrices, start: float, *, speak: bool) -> None:
        self._world, self._start, self._speak = world, world.fishery.stock.split(start), speak
        self.top = world.fishery.measured.points - 1
        self._latest: Floats | None = None
        self.value = cache(self._value)

    def _value(self, level: int) -> float:
        fishery = self._world.fishery
        if self._speak:
            report(f"trying a constant escapement of {fishery.measured.values[level]:g}", None)
        self._latest = true_value(self._world, constant_rule(fishery, level), self._latest)
        return float(self._start @ self._latest)

    def best_of(self, levels: list[int]) -> int:
        """The lowest of these levels that does as well as any, to within the accuracy of the values."""
        levels = sorted({min(max(level, 0), self.top) for level in levels})
        most = max(map(self.value, levels))
        return next(level for level in levels if self.value(level) >= most - 2e-9 * abs(most))

    def scan(self) -> int:
        """Look over the whole range, then at every level near the highest peaks."""
        stride = max(1, self.top // _SCAN_LEVELS)
        levels = [*range(0, self.top, stride), self.top]
        values = np.array([-np.inf, *map(self.value, levels), -np.inf])
        peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        highest = peaks[np.argsort(-values[peaks + 1], kind="stable")[:_PEAKS]]
        return self.best_of([levels[peak] + shift for peak in highest for shift in range(1 - stride, stride)])

    def climb(self, level: int, stride: int) -> int:
        """From near a peak to its top: walk until it is bracketed, jump to the parabola's vertex, look closer."""
        while True:
            while (best := self.best_of([level - stride, level, level + stride])) != level:
                if self.value(best) <= self.value(level):
                    break
                level = best
            if stride == 1:
                return level
            if stride <= level <= self.top - stride:
                below, middle, above = (self.value(level + k * stride) for k in (-1, 0, 1))
                if (bend := 2 * middle - below - above) > 0:
                    jump = round(stride * np.clip((above - below) / (2 * bend), -1, 1))
                    level = self.best_of([level, level + jump])
            stride = max(1, stride // 10)


def best_constant(world: WorldMatrices, start: float) -> tuple[int, float]:
    """The best level and its true value. A large grid is searched near the best level of a small one."""
    fishery, team = world.fishery, world.team
    small = fishery.coarsened(_SCAN_POINTS)
    if small.measured.points < fishery.measured.points:
        small = small.changed({"grid.scheme": "linear"})

    def scan() -> int:
        alone = Team()
        alone.on_poll = team.poll
        return _Levels(WorldMatrices(small, alone), start, speak=False).scan()

    level = team.on_root(scan)
    ratio = small.measured.step / fishery.measured.step
    levels = _Levels(world, start, speak=team.is_root)
    level = levels.climb(round(level * ratio), max(1, round(ratio)))
    return level, levels.value(level)
