"""Value of simulated paths under the model's own objective, and their long-run means."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.simulation.paths import SimulatedYear, floored
from hpcsdp.runtime.arrays import Floats

_NEGLIGIBLE_WEIGHT = 1e-4
"""Discount weight at which the simulation of an infinite horizon stops."""
_NOTABLE_WEIGHT = 0.05
"""Share of the discount weights beyond the simulated years that gets a warning."""
_FIRST_BURN_IN = 100
"""Years that the long run leaves out at first. It then spans as many again, and both double until it has settled."""
LONGEST_RUN = 6400
"""Years after which a long run that has not settled is given up."""
_SETTLED = 1e-3, 4
"""Share of a mean, and number of standard errors, by which the two halves of a settled long run may differ."""


class Estimate(NamedTuple):
    """Mean over the paths, with its standard error. That is 0 for a single path, and NaN for a mean of −inf."""

    mean: float
    error: float


def estimate(values: Floats) -> Estimate:
    """Return the mean of one value for each path."""
    with np.errstate(invalid="ignore"):
        spread = float(values.std(ddof=1)) if np.ptp(1.0 * values) != 0 else 0.0
        return Estimate(float(values.mean()), spread / math.sqrt(len(values)) if len(values) > 1 else 0.0)


def difference(first: Floats, second: Floats) -> Floats:
    """Subtract the values of two policies on the same paths. Where both are −inf, neither is the better."""
    return np.subtract(first, second, out=np.zeros(len(first)), where=first != second)


class LongRun:
    """Means of some states, controls or the profit, over the years in which the fishery goes on.

    A finite horizon counts all its years. Any other counts the second half of a run that doubles until its last two
    quarters agree. Each quarter is tapered by a Hann window, so that a cycle of pulse fishing averages out.
    """

    def __init__(self, model: Model, names: Iterable[str]) -> None:
        self._model, self._names = model, list(names)
        self._burn_in = 0 if model.years else _FIRST_BURN_IN * (1 + model.is_average)
        self._halves: list[States] = [{}, {}]
        self.is_done = False
        self.unsettled: list[str] = []

    def add(self, year: int, drawn: SimulatedYear) -> None:
        """Count a year. Its paths' weights are kept under the name "", which no series can have."""
        if year < self._burn_in or self.is_done:
            return
        half, share = divmod((year - self._burn_in + 0.5) / (self._burn_in / 2), 1) if self._burn_in else (0, 0.5)
        if year == self._burn_in:
            self._halves = [{}, {}]
        sums, weight = self._halves[int(half)], drawn.going * math.sin(math.pi * share) ** 2
        series = drawn.states | drawn.controls | {"profit": drawn.moved.profit, "": np.ones(1)}
        for name in ("", *self._names):
            sums[name] = sums.get(name, 0) + weight * np.where(drawn.going, series[name], 0)
        if year + 1 == 2 * self._burn_in:
            self.unsettled = [name for name in self._names if self._drifts(name)]
            self.is_done = not self.unsettled or year + 1 >= LONGEST_RUN
            self._burn_in *= 2

    def _drifts(self, name: str) -> bool:
        (early, early_errors), (late, late_errors) = (_ratio(sums[name], sums[""]) for sums in self._halves)
        model = self._model
        scale = model.typical_profit if name == "profit" else np.abs(model.grids[name]).max()
        with np.errstate(invalid="ignore"):
            allowed = (
                _SETTLED[0] * max(abs(late), scale / 100) + _SETTLED[1] * estimate(late_errors - early_errors).error
            )
        return abs(late - early) > allowed

    def by_path(self, name: str) -> Floats:
        """Return each path's own mean of a series."""
        return self._total(name) / self._total("")

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each mean with the error of a ratio of sums over paths. There is none if no path lasted so long."""
        ratios = {name: _ratio(self._total(name), self._total("")) for name in self._names if self._halves[0]}
        return {name: Estimate(mean, estimate(errors).error) for name, (mean, errors) in ratios.items()}

    def _total(self, name: str) -> Floats:
        return self._halves[0][name] + self._halves[1].get(name, 0)


def _ratio(sums: Floats, weights: Floats) -> tuple[float, Floats]:
    """Return a ratio of sums over the paths, and each path's term in its linearised error."""
    with np.errstate(invalid="ignore"):
        mean = float(sums.sum() / weights.sum())
        return mean, (sums - mean * weights) / weights.mean()


class Values:
    """Values of some paths, which grow as their years are added. A path with a forbidden choice is worth −inf.

    An infinite horizon is followed for at most `most_years`. Any later years are taken to earn what the last tenth of
    those did. The `long_run` has the means of the series that are `averaged`, and under "average" that of the profit.
    """

    def __init__(self, model: Model, paths: int, most_years: float = math.inf, averaged: Iterable[str] = ()) -> None:
        self._model, self.years, self._sums, self._late = model, 0, np.zeros(paths), np.zeros(paths)
        needed = model.years or (0 if model.is_average else math.log(_NEGLIGIBLE_WEIGHT) / math.log(model.discount))
        self._needed = math.ceil(needed if model.years else min(needed, most_years))
        self.extrapolated = 0.0 if self._needed >= needed else model.discount**self._needed
        """Share of the discount weights in the years that are not followed."""
        names = list(averaged) or ["profit"] * model.is_average
        self.long_run = LongRun(model, names)
        self.long_run.is_done = not names
        self.profits = np.zeros(paths)
        """Each path's profit so far, with no discounting."""
        self.lifetimes = np.full(paths, np.inf)
        """Number of years after which each path's fishery ended."""
        self._forbidden, self._fished = np.zeros(paths, int), 0

    def add(self, drawn: SimulatedYear) -> None:
        """Count the next year."""
        model, year, going, moved = self._model, self.years, drawn.going, drawn.moved
        is_allowed, ends = np.isfinite(moved.profit), going & moved.ends
        profit, later = np.where(going & is_allowed, moved.profit, 0), np.zeros(len(going))
        if ends.any() or year + 1 == model.years:
            held = floored(model, moved.states)
            scrap = model.scrap_value(held | model.constants(year + 1)) if year + 1 == model.years else 0.0
            later = np.where(ends, model.end_value(held | model.constants(year)), going * scrap)
        if not self.extrapolated or year < self._needed:
            self._sums += model.discount**year * (profit + model.discount * later)
        if self.extrapolated and 0 < self._needed - year <= (late := math.ceil(self._needed / 10)):
            self._late = np.where(going & ~ends, self._late + profit / late, 0)
        self.long_run.add(year, drawn)
        self.profits += np.where(going, moved.profit, 0)
        self.lifetimes[ends] = self.years = year + 1
        self._forbidden += going & ~is_allowed
        self._fished += int(going.sum())

    @property
    def is_complete(self) -> bool:
        """Whether more years would add nothing."""
        return self.years >= self._needed and self.long_run.is_done

    @property
    def values(self) -> Floats:
        """Each path's discounted profit, or under "average" its long-run profit a year."""
        model = self._model
        tail = self.extrapolated * self._late / (1 - model.discount) if self.extrapolated else 0.0
        return np.where(
            self._forbidden, -np.inf, self.long_run.by_path("profit") if model.is_average else self._sums + tail
        )

    @property
    def forbidden_share(self) -> float:
        """Share of the fished years in which the choice was forbidden."""
        return int(self._forbidden.sum()) / max(self._fished, 1)

    def warnings(self, who: str = "the policy") -> list[str]:
        """Return what a reader of these values must know."""
        found = []
        if self.forbidden_share:
            found.append(
                f"{who} makes a forbidden choice in {self.forbidden_share:.2%} of the years, so it is worth -inf."
            )
        if self.long_run.unsettled and self.long_run.is_done:
            found.append(
                f"under {who}, the long-run mean of {' and '.join(self.long_run.unsettled)} has not settled after "
                f"{LONGEST_RUN:,} years, so it still depends on the start."
            )
        if self.extrapolated > _NOTABLE_WEIGHT:
            found.append(
                f"the simulation stops after {self._needed:,} years, and leaves out {self.extrapolated:.0%} of the "
                "discount weights. Those years are taken to earn what the last ones did."
            )
        return found
