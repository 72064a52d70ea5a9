"""Life histories, with their equilibria under fishing and their reference points.

`life-histories.csv` has the 29 of Fischer, De Oliveira and Kell (2020), ICES Journal of Marine Science 77: 1914,
doi 10.1093/icesjms/fsaa054.
"""

import csv
import math
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Floats

UNFISHED_SSB = 1000.0
"""Unfished spawning biomass to which every stock is scaled, as in the published life histories."""
IMPAIRED = 0.7
"""Share of the unfished recruitment under which recruitment counts as impaired."""
LOWEST_SEARCHED, HIGHEST_SEARCHED = 1e-3, 20.0
"""Ends of the first search for F_MSY."""
EXTREME_F = 5.0
"""An F that leaves under 1% of the selected fish alive after a year."""
_LOWEST_F = 1e-12
"""Lower end of any search for an F."""
_FLAT = 0.99
"""Share of the largest yield that, if still reached at the highest F searched, means that yield has no peak."""
_PROXY_SPR = 0.4
"""Spawning biomass per recruit at the proxy F40%, over the unfished."""
_PROXY_SLOPE = 0.1
"""Slope of yield per recruit at the proxy F0.1, over the slope at F = 0."""
PROXIES = {
    "F40%": "the F that leaves 40% of the unfished spawning biomass per recruit",
    "F0.1": "the F at which yield per recruit rises a tenth as steeply as at first",
}
"""Proxies for F_MSY, in order of preference, with their definitions."""
_SEARCHED_RATES = 41
"""Number of rates in each of the ever finer grids on which F_MSY is found."""
_SEARCHES = 6
"""Number of those grids, which gives F_MSY to about 1e-7."""


class Schedules(NamedTuple):
    """Schedules of a life history by age from 1, each (..., ages). The last age is a plus group."""

    weight: Floats
    mortality: Floats
    maturity: Floats
    """Spawning biomass for each unit of `weight`: the share that is mature, times any growth until spawning."""
    selectivity: Floats
    """F at each age, for a mean F of 1 over the reference ages."""
    spawning_time: Floats
    """Share of the year that has passed at spawning, the same at all ages."""

    def total_mortality(self, rate: Any) -> Floats:
        """Return the total mortality Z, for a mean F of shape (...)."""
        return self.mortality + np.asarray(rate)[..., None] * self.selectivity

    def ssb(self, numbers: Floats, rate: Any) -> Floats:
        """Return the spawning stock biomass, Σ N w mat exp(−s Z)."""
        surviving = np.exp(-self.spawning_time * self.total_mortality(rate))
        return (numbers * self.weight * self.maturity * surviving).sum(axis=-1)

    def catch(self, numbers: Floats, rate: Any) -> Floats:
        """Return Baranov's catch, Σ N w F/Z (1 − exp(−Z))."""
        total = self.total_mortality(rate)
        return (numbers * self.weight * (total - self.mortality) / total * -np.expm1(-total)).sum(axis=-1)

    def per_recruit(self, rate: Any) -> Floats:
        """Return the equilibrium numbers at age for each recruit."""
        total = self.total_mortality(rate)
        numbers = np.exp(total - np.cumsum(total, axis=-1))
        numbers[..., -1] /= -np.expm1(-total[..., -1])
        return numbers


class Recruitment(NamedTuple):
    """Beverton–Holt recruitment, R = most·SSB/(half + SSB)."""

    most: Any
    half: Any

    @classmethod
    def of(cls, schedules: Schedules, steepness: float) -> "Recruitment":
        """Build the curve for these schedules.

        `steepness` is the share of the unfished recruitment that a fifth of the unfished SSB gives.
        """
        unfished = UNFISHED_SSB / float(schedules.ssb(schedules.per_recruit(0.0), 0.0))
        return cls(4 * steepness * unfished / (5 * steepness - 1), UNFISHED_SSB * (1 - steepness) / (5 * steepness - 1))

    def equilibrium(self, schedules: Schedules, rate: Any) -> Floats:
        """Return the numbers at age under a constant F."""
        numbers = schedules.per_recruit(rate)
        return numbers * np.maximum(self.most - self.half / schedules.ssb(numbers, rate), 0.0)[..., None]


def recruitment_limit(steepness: Any) -> Any:
    """Return the SSB at which recruitment is `IMPAIRED` times the unfished, which is Fischer et al.'s B_lim.

    It is 162.8 of 1,000 at a steepness of 0.75, and about twice as high as 0.3 of the SSB at MSY.
    """
    return UNFISHED_SSB * IMPAIRED * (1 - steepness) / (4 * steepness - IMPAIRED * (5 * steepness - 1))


class ReferencePoints(NamedTuple):
    """Fishing mortality, yield and spawning biomass at MSY."""

    f_msy: Any
    msy: Any
    ssb_msy: Any


class LifeHistory(NamedTuple):
    """Growth, maturity, mortality and selectivity of a species."""

    name: str
    species: str
    linf: float
    k: float
    t0: float
    """Parameters of von Bertalanffy's length at age x, L(x) = linf (1 − exp(−k (x − t0)))."""
    a: float
    b: float
    """Parameters of the weight, a L^b."""
    a50: float
    """Age at which half the fish are mature, and from which the gear selects fully."""
    amax: float
    """Age of the plus group."""
    minfbar: float
    maxfbar: float
    """First and last of the reference ages, over which the mean F is taken."""
    mortality: tuple[float, ...] = ()
    selectivity: tuple[float, ...] = ()
    """Values by age from 1 that replace the usual curves, if given. The last holds for all older ages."""
    mortality_factor: float = 1.0
    spawning_time: float | None = None
    """Share of the year that has passed at spawning. The catch and the indices have the weights of the year's start.

    None is the convention of the published life histories, in which the fraction of `a50` is both the spawning time and
    the time of all weights.
    """

    def schedules(self, ages: int) -> Schedules:
        """Return the schedules over a number of `ages`, which is at least `amax`.

        Ages beyond the plus group repeat it, which changes nothing and lets stocks share arrays.
        """
        age = np.minimum(np.arange(1.0, ages + 1), self.amax)
        spawning, weighing = (self.a50 % 1,) * 2 if self.spawning_time is None else (self.spawning_time, 0.0)

        def length(at: Floats) -> Floats:
            return self.linf * -np.expm1(-self.k * (at - self.t0))

        def by_age(given: tuple[float, ...], usual: Floats) -> Floats:
            return np.array(given).take(age.astype(int) - 1, mode="clip") if given else usual

        gislason = math.exp(0.55) * length(age + 0.5) ** -1.61 * self.linf**1.44 * self.k  # Gislason et al. 2010
        selectivity = by_age(self.selectivity, 2.0 ** -np.square(np.minimum(age + 0.5 - self.a50, 0.0) / 2))
        growth = (length(age + spawning) / length(age + weighing)) ** self.b
        return Schedules(
            weight=self.a * length(age + weighing) ** self.b,
            mortality=self.mortality_factor * by_age(self.mortality, gislason),
            maturity=growth / (1 + 19.0 ** (self.a50 - age - spawning)),
            selectivity=selectivity / selectivity[int(self.minfbar) - 1 : int(self.maxfbar)].mean(),
            spawning_time=np.full(ages, float(spawning)),
        )


@cache
def life_histories() -> tuple[LifeHistory, ...]:
    """Return the 29 published life histories."""
    with Path(__file__).with_name("life-histories.csv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    defaults = LifeHistory._field_defaults.values()
    return tuple(
        LifeHistory._make((name, species, *map(float, numbers), *defaults)) for name, species, *numbers in rows
    )


@lru_cache(maxsize=1024)
def crash_rate(history: LifeHistory, steepness: float) -> float:
    """Return the least F at which the stock dies out, to within 1%.

    Some stocks outlast any, and get the highest tried.
    """
    schedules = history.schedules(int(history.amax))
    recruitment = Recruitment.of(schedules, steepness)
    for ends in ((LOWEST_SEARCHED, HIGHEST_SEARCHED), (_LOWEST_F, LOWEST_SEARCHED)):
        rates = np.geomspace(*ends, 1000)
        if lasting := (recruitment.equilibrium(schedules, rates)[:, 0] > 0).sum():
            return float(rates[lasting - 1])
    return _LOWEST_F


def reference_points(history: LifeHistory, steepness: float) -> ReferencePoints:
    """Return the equilibrium at F_MSY, which is the F of the highest yield, or else the proxy that `proxy_of` names."""
    return _reference(history, steepness)[0]


def stressed_f_msy(history: LifeHistory, steepness: float, productivity: float) -> float:
    """Return F_MSY where recruitment is p = `productivity` times as high, which is next to 0 if the stock dies out.

    Scale aside, that is the curve whose steepness is ph / (1 − h + ph). A proxy is kept unless yield peaks below it.
    """
    lower = productivity * steepness / (1 - steepness + productivity * steepness)
    return min(reference_points(history, own).f_msy for own in (steepness, lower)) if lower > 0.2 else _LOWEST_F


def proxy_of(history: LifeHistory, steepness: float) -> str:
    """Return which of the `PROXIES` stands for F_MSY, or "" if yield has a peak."""
    return _reference(history, steepness)[1]


@lru_cache(maxsize=1024)
def _reference(history: LifeHistory, steepness: float) -> tuple[ReferencePoints, str]:
    schedules = history.schedules(int(history.amax))
    recruitment = Recruitment.of(schedules, steepness)

    def at(rate: Any) -> ReferencePoints:
        numbers = recruitment.equilibrium(schedules, rate)
        return ReferencePoints(rate, schedules.catch(numbers, rate), schedules.ssb(numbers, rate))

    def peak(low: float, high: float) -> ReferencePoints:
        for _ in range(_SEARCHES):
            found = at(rates := np.geomspace(low, high, _SEARCHED_RATES))
            best = int(found.msy.argmax())
            low = rates[max(best - 1, 0)]
            high = rates[min(best + 1, _SEARCHED_RATES - 1)]
        return ReferencePoints._make(float(own[best]) for own in found)

    points = peak(LOWEST_SEARCHED, HIGHEST_SEARCHED)
    if points.f_msy == LOWEST_SEARCHED:
        points = peak(_LOWEST_F, LOWEST_SEARCHED)
    if at(HIGHEST_SEARCHED).msy < _FLAT * points.msy:
        return points, ""
    rate, name = _proxy(schedules)
    return ReferencePoints._make(map(float, at(rate))), name


def _proxy(schedules: Schedules) -> tuple[float, str]:
    """Return a proxy for F_MSY, and its name.

    F40% is out of reach where fish do much of their spawning before they can be caught. F0.1 always exists.
    """
    from scipy.optimize import brentq

    def spawners(rate: float) -> float:
        return float(schedules.ssb(schedules.per_recruit(rate), rate))

    def slope(rate: float) -> float:
        rates = rate + np.array([0.0, 1e-7])
        return float(np.diff(schedules.catch(schedules.per_recruit(rates), rates))[0])

    if spawners(EXTREME_F) < (wanted := _PROXY_SPR * spawners(0.0)):
        return brentq(lambda rate: spawners(rate) - wanted, 0.0, EXTREME_F), "F40%"
    wanted, high = _PROXY_SLOPE * slope(0.0), 1.0
    while slope(high) > wanted:
        high *= 2
    return brentq(lambda rate: slope(rate) - wanted, 0.0, high), "F0.1"
