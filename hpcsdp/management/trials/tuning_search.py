"""Search for the settings that meet a tuning's goal.

A statistic need not be monotone in a setting: the mean catch rises with a constant quota until the stock collapses, and
then falls. So the ranges are scanned first, and every crossing of a target is followed up. A point is the share of each
setting's range, (settings,).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.management.trials.design import Tuning
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.tuning import tune

Statistics = dict[str, Any]
Settings = dict[str, float]
OVERALL = "overall"
"""Key in `Statistics` of the mean `risk` and the mean `status` of the whole trial, whatever the tuning's period."""

_FIRST_POINTS = 9
"""Evenly spaced points with which the scan of a line starts."""
_MOST_POINTS = 40
"""Most points in the scan of a line."""
_STEEP = 0.4
"""Share of a statistic's range over the scan, or change of risk, above which an interval is halved."""
_FINEST = 0.02
"""Relative change of the settings under which an interval is not halved."""
_NEAR_ENOUGH = 0.2
"""Standard errors from a target within which it is met."""
_MOST_ROOT_STEPS = 12
"""Most steps of Brent's method for one crossing."""
_TRIALS_A_SETTING = 25
"""Most steps of Nelder and Mead's search, for each setting."""
_ACCURACY = 0.02
"""Share of its first step at which either search ends."""


class Tested(NamedTuple):
    """Settings that were tried, at a `point`, and what they gave."""

    point: Floats
    settings: Settings
    found: Statistics

    @property
    def safety(self) -> tuple[float, float]:
        """Key that is larger for a lower risk, and of equal risks for a larger stock."""
        return -self.found[OVERALL]["risk"], self.found[OVERALL]["status"]


class _Arrived(Exception):
    """End of a search that has met its target."""


class Search:
    """Search for one procedure's settings. `measure` runs a trial, and must remember those that it has run."""

    def __init__(self, tuning: Tuning, measure: Callable[[Settings], Statistics]) -> None:
        self._tuning, self._measure, self._tested = tuning, measure, list[Tested]()

    def run(self) -> tuple[Tested, list[Tested]]:
        """Return the best settings, and all the solutions of a target that were found, with the safest first."""
        scans = [(line, self._scan(line)) for line in self._lines()]
        if self._tuning.target is not None:
            roots = {repr(own.settings): own for line, shares in scans for own in self._roots(line, shares)}
            if solutions := sorted(filter(self.is_reached, roots.values()), key=lambda own: own.safety, reverse=True):
                return solutions[0], solutions
        with suppress(_Arrived):
            self._polish()
        best = self._best()
        return best, [best] if self._tuning.target is not None and self.is_reached(best) else []

    def is_reached(self, tested: Tested) -> bool:
        """Say whether the limits are kept, and any target is met within a standard error."""
        return not self._excess(tested) and (self._tuning.target is None or abs(self._miss(tested)) <= 1)

    def _at(self, point: Floats) -> Tested:
        point = np.clip(point, 0, 1)
        settings = {
            name: float(np.clip(float(f"{low + share * (high - low):.6g}"), low, high))
            for (name, (low, high)), share in zip(self._tuning.vary.items(), point, strict=True)
        }
        self._tested.append(Tested(point, settings, self._measure(settings)))
        return self._tested[-1]

    def _lines(self) -> Iterator[Callable[[float], Tested]]:
        """Yield the diagonal of the ranges, and those with one setting reversed, each as a function of a share."""
        count = len(self._tuning.vary)
        for start in np.eye(count + 1, count, -1)[: count + (count > 2)]:
            yield lambda share, start=start: self._at(np.abs(start - share))  # type: ignore[misc]

    def _scan(self, line: Callable[[float], Tested]) -> list[float]:
        """Return the shares of a line that were tried: evenly spaced ones, and more where something may be hidden."""
        shares = np.linspace(0, 1, _FIRST_POINTS).tolist()
        while places := self._unresolved(shares, [line(share) for share in shares])[: _MOST_POINTS - len(shares)]:
            shares = sorted(shares + [(shares[place] + shares[place + 1]) / 2 for place in places])
        return shares

    def _unresolved(self, shares: list[float], scan: list[Tested]) -> list[int]:
        """Return the intervals to halve: where a statistic is steep, or beside a turn that may reach the target.

        Risk is watched too, since a catch can be nil both with no fishing and after a collapse, and peak between.
        """
        tuning = self._tuning
        is_open = np.abs(np.diff([own.found[OVERALL]["risk"] for own in scan])) > _STEEP
        for name in (tuning.aim, *tuning.limits):
            values = np.array([own.found[name] for own in scan])
            is_open |= np.abs(np.diff(values)) > max(_STEEP * np.ptp(values), 1e-9 * np.abs(values).max())
        for place, own in enumerate(scan if tuning.target is not None else ()):
            beside = [other for other in (place - 1, place + 1) if 0 <= other < len(scan)]
            if len(beside) == 1 and abs(shares[beside[0]] - shares[place]) < _FINEST:
                continue
            rises = np.array([scan[other].found[tuning.aim] for other in beside]) - own.found[tuning.aim]
            is_a_turn = (rises > 0).all() or (rises < 0).all()
            if is_a_turn and 0 <= np.sign(rises[0]) * self._gap(own) < np.abs(rises).max():
                is_open[max(place - 1, 0) : place + 1] = True
        settings = np.array([list(own.settings.values()) for own in scan])
        is_wide = (np.abs(np.diff(settings, axis=0)) > _FINEST * np.abs(settings[1:])).any(axis=1)
        return np.flatnonzero(is_open & (is_wide | (np.diff(shares) > _FINEST))).tolist()

    def _roots(self, line: Callable[[float], Tested], shares: list[float]) -> Iterator[Tested]:
        """Yield the nearest point to the target at each crossing, and in each run of scanned points that meet it."""
        from scipy.optimize import brentq

        def nearness(own: Tested) -> tuple[Any, ...]:
            return self._merit(own), own.safety

        for is_met, run in groupby([line(share) for share in shares], lambda own: not self._gap(own)):
            if is_met:
                yield max(run, key=nearness)
        for low, high in pairwise(shares):
            if self._gap(line(low)) * self._gap(line(high)) < 0:
                first, accuracy = len(self._tested), _ACCURACY / 10 * (high - low)
                brentq(
                    lambda share: self._gap(line(share)), low, high, xtol=accuracy, maxiter=_MOST_ROOT_STEPS, disp=False
                )
                yield max(self._tested[first:], key=nearness)

    def _polish(self) -> None:
        """Run Nelder and Mead's search from the best point. With one setting, its steps start as fine as the scan."""
        names, start = list(self._tuning.vary), self._best().point
        distances = [distance for own in self._tested if (distance := np.abs(own.point - start).max())]
        stride = min(distances) / 2 if len(names) == 1 else 1 / (_FIRST_POINTS - 1)
        inward = np.where(start > 0.5, -1, 1)

        def score(factors: dict[str, float]) -> float:
            """Score positive factors, whose logs are steps from the start towards the middle of the ranges."""
            tested = self._at(start + inward * np.log(list(factors.values())))
            if self._tuning.target is not None and not self._excess(tested) and not self._gap(tested):
                raise _Arrived
            is_within, merit = self._merit(tested)
            return math.asinh(merit) - 1e3 * (1 - is_within)

        tune(score, [dict.fromkeys(names, 1.0)], stride, _ACCURACY * stride, _TRIALS_A_SETTING * len(names))

    def _best(self) -> Tested:
        return max(self._tested, key=lambda own: (self._merit(own), own.safety))

    def _excess(self, tested: Tested) -> float:
        """Return by how much the statistics break their limits, each as a share of the limit's size."""
        found = tested.found
        beyond = (
            (max(low - found[name], found[name] - high, 0), np.clip(found[name], low, high))
            for name, (low, high) in self._tuning.limits.items()
        )
        return float(sum(amount / max(abs(limit), 0.01) for amount, limit in beyond))

    def _miss(self, tested: Tested) -> float:
        """Return the excess over the target in standard errors, of which none is under a thousandth of the target."""
        aim, target = self._tuning.aim, self._tuning.target
        assert target is not None
        return (tested.found[aim] - target) / max(tested.found[f"{aim}_error"] or 0, 1e-3 * abs(target), 1e-9)

    def _gap(self, tested: Tested) -> float:
        """Return the excess over the target, or 0 if it is near enough."""
        return 0.0 if abs(self._miss(tested)) <= _NEAR_ENOUGH else tested.found[self._tuning.aim] - self._tuning.target

    def _merit(self, tested: Tested) -> tuple[float, float]:
        """Return what is to be made as large as possible. Keeping to the limits comes first."""
        if excess := self._excess(tested):
            return 0.0, -excess
        value, target = tested.found[self._tuning.aim], self._tuning.target
        return 1.0, self._tuning.sign * value if target is None else -abs(value - target)
