"""This module scores simulated paths by the model's own objective."""

import math
from typing import NamedTuple

import numpy as np

from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.simulation.paths import SimulatedYear
from hpcsdp.runtime.arrays import Floats

_NEGLIGIBLE_WEIGHT = 1e-4
"""An infinite horizon is simulated until a year's weight falls to this."""
SETTLING_YEARS = 100
"""What is said of the long run leaves out this many first years."""
_AVERAGED_YEARS = 300
"""The long-run average is then taken over this many."""


class Estimate(NamedTuple):
    """This is a mean over the paths, with its standard error."""

    mean: float
    error: float
    """This is the standard error, which is 0 for a single path."""


def estimate(values: Floats) -> Estimate:
    return Estimate(
        float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else 0.0
    )


def years_needed(model: Model, most: int) -> int:
    """Return how many years of a path decide its value. An infinite horizon gets at most `most`."""
    if model.is_average:
        return SETTLING_YEARS + _AVERAGED_YEARS
    return model.years or min(math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(model.discount)), most)


class Values:
    """These are the values of some paths, which grow as their years are added. A forbidden choice earns nothing.

    Under the long-run average a path's value is its mean profit after `SETTLING_YEARS`.
    """

    def __init__(self, model: Model, paths: int) -> None:
        self._model, self.years, self._sums = model, 0, np.zeros(paths)
        self.profits = np.zeros(paths)
        """This is each path's profit so far, with no discounting."""
        self.lifetimes = np.full(paths, np.inf)
        """This is the number of years after which each path's fishery ended."""
        self._forbidden, self._fished = 0, 0

    def add(self, drawn: SimulatedYear) -> None:
        model, year, going, moved = self._model, self.years, drawn.going, drawn.moved
        is_allowed, ends = np.isfinite(moved.profit), going & moved.ends
        profit = np.where(going & is_allowed, moved.profit, 0)
        later = np.zeros(len(going))
        if ends.any() or year + 1 == model.years:
            held = {
                name: np.clip(moved.states[name], own.values.min(), own.values.max())
                for name, own in model.true_axes.items()
            }
            scrap = model.scrap_value(held | model.constants(year + 1)) if year + 1 == model.years else 0.0
            later = np.where(ends, model.end_value(held | model.constants(year)), going * scrap)
        weight = year >= SETTLING_YEARS if model.is_average else model.discount**year
        self._sums += weight * (profit + model.discount * later)
        self.profits += profit
        self.lifetimes[ends] = self.years = year + 1
        self._forbidden += int((going & ~is_allowed).sum())
        self._fished += int(going.sum())

    @property
    def values(self) -> Floats:
        return self._sums / max(self.years - SETTLING_YEARS, 1) if self._model.is_average else self._sums

    @property
    def forbidden_share(self) -> float:
        return self._forbidden / max(self._fished, 1)


class LongRun:
    """These are the means of the states, the controls and the profit, over the years in which the fishery goes on.

    A finite horizon counts all its years, and any other leaves out `SETTLING_YEARS`.
    """

    def __init__(self, model: Model) -> None:
        self._first = 0 if model.years else SETTLING_YEARS
        self._sums: States = {}
        self._counts = np.zeros(())

    def add(self, values: Values, drawn: SimulatedYear) -> None:
        if values.years > self._first:
            profit = np.where(np.isfinite(drawn.moved.profit), drawn.moved.profit, 0)
            for name, own in (drawn.states | drawn.controls | {"profit": profit}).items():
                self._sums[name] = self._sums.get(name, 0) + drawn.going * own
            self._counts = self._counts + drawn.going

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Return each mean with the error of a ratio of sums over paths. There is none if no path lasted so long."""
        means = {name: sums.sum() / self._counts.sum() for name, sums in self._sums.items()}
        return {
            name: Estimate(float(mean), estimate((self._sums[name] - mean * self._counts) / self._counts.mean()).error)
            for name, mean in means.items()
        }
