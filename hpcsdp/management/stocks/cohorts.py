"""This module steps numbers at age through a year of fishing, for many stocks at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsdp.management.stocks.life_history import LifeHistory, Recruitment, ReferencePoints, Schedules, reference_points
from hpcsdp.runtime.arrays import Flags, Floats

_HIGHEST_F = 2.0
"""The fleet can always reach this F."""
_HIGHEST_OVER_F_MSY = 3.0
"""It can also reach this many times F_MSY, and no more than the larger of the two."""
_NEWTON_STEPS = 8
"""The F that takes a quota is found in this many of Newton's steps."""
_MOST_NEWTON_STEPS = 50
"""Limit on the steps that find the F of a past catch."""
_TAKEN = 1e-9
"""Relative error within which a past catch is taken."""


class Biology(NamedTuple):
    """This is what does not change in some stocks. Numbers at age are (stocks, ages), and a rate F is (stocks,)."""

    schedules: Schedules
    curve: Recruitment
    points: ReferencePoints

    @classmethod
    def of(cls, pairs: Sequence[tuple[LifeHistory, float]], ages: int) -> "Biology":
        """Build it from each stock's life history and steepness, over so many `ages`."""
        schedules = [history.schedules(ages) for history, _ in pairs]
        curves = [Recruitment.of(own, steepness) for own, (_, steepness) in zip(schedules, pairs, strict=True)]
        points = ReferencePoints(*np.transpose([reference_points(*pair) for pair in pairs]))
        return cls(Schedules(*np.stack(schedules, axis=1)), Recruitment(*np.transpose(curves)), points)

    def scaled(self, scale: Floats) -> "Biology":
        """Return the biology of stocks that are so many times as large."""
        (most, half), (f_msy, msy, ssb_msy) = self.curve, self.points
        return Biology(
            self.schedules,
            Recruitment(scale * most, scale * half),
            ReferencePoints(f_msy, scale * msy, scale * ssb_msy),
        )

    @property
    def highest_rate(self) -> Floats:
        return np.maximum(_HIGHEST_F, _HIGHEST_OVER_F_MSY * self.points.f_msy)

    def selected_biomass(self, numbers: Floats) -> Floats:
        return (numbers * self.schedules.weight * self.schedules.selectivity).sum(axis=1)

    def rate_for(self, numbers: Floats, catch: Floats) -> Floats:
        """Return the F that takes a quota, or the highest if none does.

        The catch is concave in F, so Newton's method from 0 climbs to the rate that takes it.
        """
        schedules, rate, highest = self.schedules, np.zeros(len(catch)), self.highest_rate
        biomass = numbers * schedules.weight * schedules.selectivity
        wanted = np.minimum(catch, schedules.catch(numbers, highest))
        for _ in range(_NEWTON_STEPS):
            taken, slope = self._catch_and_slope(biomass, rate)
            rate += (wanted - taken) / slope
        return np.clip(rate, 0.0, highest)

    def past_rate(self, numbers: Floats, catch: Floats) -> tuple[Floats, Flags]:
        """Return the F that takes a catch, and whether even the highest F falls short of it.

        Each stock's search ends by itself, so its F does not depend on the other stocks.
        """
        schedules, highest = self.schedules, self.highest_rate
        biomass = numbers * schedules.weight * schedules.selectivity
        is_short = catch > schedules.catch(numbers, highest)
        rate = np.where(is_short, highest, catch / biomass.sum(axis=1))
        for _ in range(_MOST_NEWTON_STEPS):
            taken, slope = self._catch_and_slope(biomass, rate)
            if not (is_left := ~is_short & (catch - taken > _TAKEN * catch)).any():
                break
            rate += is_left * (catch - taken) / slope
        return rate, is_short

    def _catch_and_slope(self, biomass: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """Return the catch from a selected biomass at age, and its derivative by F."""
        total = self.schedules.total_mortality(rate)
        taken = -np.expm1(-total) / total
        slope = biomass * (taken + (1 - self.schedules.mortality / total) * (np.exp(-total) - taken))
        return rate * (biomass * taken).sum(axis=1), np.maximum(slope.sum(axis=1), 1e-300)

    def recruits(self, ssb: Floats) -> Floats:
        return self.curve.most * ssb / (self.curve.half + ssb)

    def a_year_on(self, numbers: Floats, rate: Floats, luck: Floats, productivity: float) -> tuple[Floats, Floats]:
        """Return this year's spawning biomass under a rate F, and next year's numbers.

        Recruits are of age 1. They come from this year's spawning, times their `luck` and any change in `productivity`.
        """
        ssb = self.schedules.ssb(numbers, rate)
        survivors = numbers * np.exp(-self.schedules.total_mortality(rate))
        return ssb, a_year_older(survivors, productivity * (self.recruits(ssb) * luck))


def a_year_older(survivors: Floats, recruits: Floats) -> Floats:
    """Return next year's numbers, along a last axis of ages whose last is a plus group."""
    numbers = np.concatenate([recruits[..., None], survivors[..., :-1]], axis=-1)
    numbers[..., -1] += survivors[..., -1]
    return numbers
