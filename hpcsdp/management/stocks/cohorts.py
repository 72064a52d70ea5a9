"""A year of fishing and recruitment, for the numbers at age of many stocks at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsdp.management.stocks import life_history
from hpcsdp.management.stocks.life_history import LifeHistory, Recruitment, ReferencePoints, Schedules
from hpcsdp.runtime.arrays import Floats

_HIGHEST_F = 2.0
"""F that the fleet can always reach."""
_HIGHEST_OVER_F_MSY = 3.0
"""Multiple of F_MSY that it can also reach. The larger of the two is its limit."""
_NEWTON_STEPS = 8
"""Number of Newton steps that find the F of a catch."""


class Biology(NamedTuple):
    """Constant traits of some stocks. Numbers at age are (stocks, ages), and a rate F is (stocks,)."""

    schedules: Schedules
    curve: Recruitment
    points: ReferencePoints
    pairs: Sequence[tuple[LifeHistory, float]]
    """Life history and steepness of each stock."""

    @classmethod
    def of(cls, pairs: Sequence[tuple[LifeHistory, float]], ages: int) -> "Biology":
        """Build the biology from each stock's life history and steepness, with arrays over a number of `ages`."""
        schedules = [history.schedules(ages) for history, _ in pairs]
        curves = [Recruitment.of(own, steepness) for own, (_, steepness) in zip(schedules, pairs, strict=True)]
        points = ReferencePoints(*np.transpose([life_history.reference_points(*pair) for pair in pairs]))
        return cls(Schedules(*np.stack(schedules, axis=1)), Recruitment(*np.transpose(curves)), points, pairs)

    def scaled(self, scale: Floats) -> "Biology":
        """Return the biology of stocks that are `scale` times as large."""
        (most, half), (f_msy, msy, ssb_msy) = self.curve, self.points
        points = ReferencePoints(f_msy, scale * msy, scale * ssb_msy)
        return self._replace(curve=Recruitment(scale * most, scale * half), points=points)

    @property
    def highest_rate(self) -> Floats:
        """Highest F that the fleet can reach."""
        return np.maximum(_HIGHEST_F, _HIGHEST_OVER_F_MSY * self.points.f_msy)

    @property
    def highest_lasting_rate(self) -> Floats:
        """Highest F that the fleet can reach and the stock can bear for ever."""
        return np.minimum(self.highest_rate, [life_history.crash_rate(*pair) for pair in self.pairs])

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY where recruitment is `productivity` times as high at every spawning biomass."""
        return np.array([life_history.stressed_f_msy(*pair, productivity) for pair in self.pairs])

    def selected_biomass(self, numbers: Floats) -> Floats:
        """Return the biomass weighted by selectivity, which is what an index measures."""
        return (numbers * self.schedules.weight * self.schedules.selectivity).sum(axis=1)

    def rate_for(self, numbers: Floats, catch: Floats) -> Floats:
        """Return the F that takes a catch, or the highest if none does.

        The catch is concave in F, so Newton's method from 0 climbs to the rate that takes it.
        """
        schedules, rate, highest = self.schedules, np.zeros(len(catch)), self.highest_rate
        biomass = numbers * schedules.weight * schedules.selectivity
        wanted = np.minimum(catch, schedules.catch(numbers, highest))
        for _ in range(_NEWTON_STEPS):
            total = schedules.total_mortality(rate)
            taken = -np.expm1(-total) / total
            slope = biomass * (taken + (1 - schedules.mortality / total) * (np.exp(-total) - taken))
            rate += (wanted - rate * (biomass * taken).sum(axis=1)) / np.maximum(slope.sum(axis=1), 1e-300)
        return np.clip(rate, 0.0, highest)

    def recruits(self, ssb: Floats) -> Floats:
        """Return the expected recruitment from a spawning biomass."""
        return self.curve.most * ssb / (self.curve.half + ssb)

    def a_year_on(self, numbers: Floats, rate: Floats, noise: Floats, productivity: float) -> tuple[Floats, Floats]:
        """Return this year's spawning biomass under a rate F, and next year's numbers.

        Recruits are of age 1. They come from this year's spawning, times the factors `noise` and `productivity`.
        """
        ssb = self.schedules.ssb(numbers, rate)
        survivors = numbers * np.exp(-self.schedules.total_mortality(rate))
        return ssb, a_year_older(survivors, productivity * (self.recruits(ssb) * noise))


def a_year_older(survivors: Floats, recruits: Floats) -> Floats:
    """Return next year's numbers, along a last axis of ages whose last is a plus group."""
    numbers = np.concatenate([recruits[..., None], survivors[..., :-1]], axis=-1)
    numbers[..., -1] += survivors[..., -1]
    return numbers
