"""Age-structured stocks with a simulated past of fishing and data, which no production model describes exactly."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.simulation.loop import Fished
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.life_history import (
    LifeHistory,
    crash_rate,
    life_histories,
    recruitment_limit,
    reference_points,
)
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats

STEEPNESSES = (0.6, 0.75, 0.9)
"""Default values from which a stock's steepness is drawn."""
PASTS = {
    "rose": "fishing rose",
    "rose-and-fell": "fishing rose and fell",
    "wandered": "fishing wandered",
    "one-way": "fishing rose nearly to a crash",
    "random": "fishing wandered up to a crash",
}
"""Kinds of fishing history, with their labels. The last two are those of Fischer et al. (2021)."""
_USUAL_PASTS = tuple(PASTS)[:3]
_RECRUITMENT_SD = (0.3, 0.7)
"""Default range of the sd of log recruitment."""
_AUTOCORRELATION = 0.3
"""Default correlation of log recruitment from one year to the next."""
_INDEX_SD = (0.15, 0.35)
"""Default range of the sd of the log index."""
_CATCH_SD = 0.1
"""Default sd of the log of the reported catch."""
_FISHING_SD = 0.15
"""Sd of the log of past F about its trend."""
_YEARS_OF_DATA = (25, 40)
"""Range of the length of a stock's data."""
_YEARS_BEFORE_DATA = 20
"""Years for which a stock is fished at its first F before its data begin."""
_LEAD_IN = _YEARS_OF_DATA[1] + _YEARS_BEFORE_DATA
"""Years for which all stocks are stepped together before management. Each is at equilibrium until its past begins."""
_ONE_WAY_FROM = 0.5
"""First F of a one-way trip, over F_MSY."""
_ONE_WAY_TO = 0.8
"""Its last F, over that at which the stock would die out."""
_ONE_WAY_YEARS = 25
"""Its length in years."""
_RANDOM_LEG = 50
"""Years in each of a random past's two legs, over which F moves linearly to a random share of the crash rate."""
_HIGHEST_PAST_F = 5.0
"""Limit on the crash rate that scales those two pasts."""
_MORTALITY_SDS = (-4, -2, 0, 2, 4)
"""Standard normal values that span the draws of natural mortality."""
_OLDEST = 38
"""Least number of ages in the arrays, which is the most that any published life history has."""


class Kind(NamedTuple):
    """Distributions from which age-structured stocks are drawn. A pair of numbers is the range of a uniform draw."""

    histories: tuple[LifeHistory, ...] = ()
    """Life histories that the stocks take in turn, by default the 29 published ones."""
    steepnesses: tuple[float, ...] = STEEPNESSES
    pasts: tuple[str, ...] = _USUAL_PASTS
    recruitment_sd: tuple[float, float] = _RECRUITMENT_SD
    autocorrelation: float = _AUTOCORRELATION
    index_sd: tuple[float, float] | None = None
    """Observation error of the index. By default it is estimated from any data, or else drawn from the usual range."""
    catch_sd: float = _CATCH_SD
    mortality_sd: float = 0.0
    """Sd of the log of a factor that each stock draws for its natural mortality."""

    def history(self, number: int, random: np.random.Generator) -> LifeHistory:
        """Return the life history of a stock, with its drawn factor of natural mortality."""
        histories = self.histories or life_histories()
        factor = float(np.exp(self.mortality_sd * random.standard_normal()))
        return histories[number % len(histories)]._replace(mortality_factor=factor)

    @property
    def extremes(self) -> list[tuple[LifeHistory, float]]:
        """Each life history with each steepness, over the range of natural mortality that its stocks may draw."""
        factors = np.unique(np.exp(self.mortality_sd * np.array(_MORTALITY_SDS))).tolist()
        return [
            (history._replace(mortality_factor=factor), steepness)
            for history in self.histories or life_histories()
            for factor in factors
            for steepness in self.steepnesses
        ]


USUAL = Kind()


def autocorrelated(shocks: Floats, correlation: Any, before: Any = None) -> Floats:
    """Return an AR(1) series of variance 1 along the first axis, which goes on from any value `before`."""
    series = shocks.copy()
    for year in range(before is None, len(shocks)):
        series[year] = correlation * (series[year - 1] if year else before) + (1 - correlation**2) ** 0.5 * shocks[year]
    return series


def _fishing(past: str, span: int, crash: float, random: np.random.Generator) -> Floats:
    """Draw F/F_MSY over the lead-in. The stock would die out at `crash` times F_MSY."""
    years = np.arange(-_LEAD_IN, 0) + 1
    if past == "one-way":
        return np.exp(np.interp(years, [-_ONE_WAY_YEARS, 0], np.log([_ONE_WAY_FROM, _ONE_WAY_TO * crash])))
    if past == "random":
        return crash * np.interp(years, [-2 * _RANDOM_LEG, -_RANDOM_LEG, 0], [0, *random.random(2)])
    later = [[(1.2, 2.5)], [(1.5, 2.5), (0.5, 1.2)], [(0.3, 2.0), (0.3, 2.0)]][_USUAL_PASTS.index(past)]
    knots = [random.uniform(*between) for between in [(0.1, 0.8), *later]]
    fishing = np.interp(np.arange(span - _LEAD_IN, span), np.linspace(0, span - 1, len(knots)), knots)
    fishing[-span:] *= np.exp(_FISHING_SD * random.standard_normal(span))
    return fishing


class Traits(NamedTuple):
    """Random draws of one stock. Its arrays run over the lead-in and then the years of management."""

    life_history: LifeHistory
    steepness: float
    past: str
    years_of_data: int
    fishing: Floats
    """F/F_MSY in each year of the lead-in."""
    recruitment: Floats
    index_noise: Floats
    catch_noise: Floats
    """Factors by which the expected recruitment, the index and the reported catch are multiplied."""
    uniform: Floats
    """Uniform numbers that decide which surveys are outliers under a stress."""

    @classmethod
    def drawn(cls, number: int, seed: int, years: int, kind: Kind = USUAL) -> "Traits":
        """Draw the traits of one stock.

        A stock depends on its number and the seed alone, and its first years not on how many follow.
        """
        random, noisy, outliers, natural = np.random.default_rng([seed, number]).spawn(4)
        steepness = kind.steepnesses[random.integers(len(kind.steepnesses))]
        past = kind.pasts[random.integers(len(kind.pasts))]
        span = int(random.integers(*_YEARS_OF_DATA, endpoint=True))
        sd = random.uniform(*kind.recruitment_sd)
        history, crash = kind.history(number, natural), np.inf
        if past not in _USUAL_PASTS:
            f_msy, span = reference_points(history, steepness).f_msy, _YEARS_OF_DATA[1]
            crash = min(crash_rate(history, steepness), _HIGHEST_PAST_F) / f_msy
        fishing = _fishing(past, span, crash, random)
        shocks, index, catch = noisy.standard_normal((_LEAD_IN + years, 3)).T
        shocks = autocorrelated(shocks, kind.autocorrelation)
        return cls(
            life_history=history,
            steepness=steepness,
            past=past,
            years_of_data=span,
            fishing=fishing,
            recruitment=np.exp(sd * shocks - sd**2 / 2),
            index_noise=np.exp(random.uniform(*kind.index_sd or _INDEX_SD) * index),
            catch_noise=np.exp(kind.catch_sd * catch),
            uniform=outliers.random(len(shocks)),
        )


class AgedStocks:
    """Age-structured stocks at the start of their first year of management.

    `data` holds what an assessor of each would have by then.
    """

    def __init__(self, traits: Sequence[Traits], stress: Stress) -> None:
        ages = max(_OLDEST, *(int(each.life_history.amax) for each in traits))
        self._biology = Biology.of([(each.life_history, each.steepness) for each in traits], ages)
        self.f_msy, self.msy, self.b_msy = self._biology.points
        self._traits = Traits._make(
            np.array(own, object if isinstance(own[0], LifeHistory) else None) for own in zip(*traits, strict=True)
        )
        self.stress, self._year, self.rate = stress, 0, np.zeros(len(traits))
        self.impaired = recruitment_limit(self._traits.steepness) / self.b_msy
        self.shortfall = np.zeros(len(traits))
        self._data_begin = _LEAD_IN - np.asarray(self._traits.years_of_data)

        rates = self._traits.fishing.T * self.f_msy
        self._numbers = settled = self._biology.curve.equilibrium(self._biology.schedules, rates[0])
        self._first_biomass, surveys, catches = self._biology.selected_biomass(settled), [], []
        for year, rate in enumerate(rates):
            self._numbers = np.where((year <= self._data_begin - _YEARS_BEFORE_DATA)[:, None], settled, self._numbers)
            surveys.append(self.survey())
            catches.append(self.fish_at(rate).reported)
        simulated = partial(StockData, name="simulated", first_year=1, index_names=("index",))
        self.data = [
            simulated(catch=catch[begin:], index=np.append(index[begin:], np.nan)[None])
            for begin, catch, index in zip(self._data_begin, np.transpose(catches), np.transpose(surveys), strict=True)
        ]

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY at a share of the stocks' productivity."""
        return self._biology.f_msy_at(productivity)

    def survey(self) -> Floats:
        """Return this year's index, (stocks,)."""
        traits = self._traits
        relative = self._biology.selected_biomass(self._numbers) / self._first_biomass
        shown = self.stress.shown(relative, self._year - self._data_begin, traits.uniform[:, self._year])
        return shown * traits.index_noise[:, self._year]

    def catch_at(self, rate: Floats) -> Floats:
        """Return the catch that a rate F would take this year."""
        return self._biology.schedules.catch(self._numbers, rate)

    def fish(self, quota: Floats) -> Fished:
        """Take the quota, and move on a year."""
        wanted = np.minimum(quota, np.finfo(float).max / 10) * self.stress.overcatch
        return self.fish_at(self._biology.rate_for(self._numbers, wanted))

    def fish_at(self, rate: Floats) -> Fished:
        """Fish at a rate F, and move on a year."""
        schedules, year = self._biology.schedules, self._year
        productivity, overcatch = (self.stress.productivity, self.stress.overcatch) if year >= _LEAD_IN else (1.0, 1.0)
        catch = self.catch_at(rate)
        noise = self._traits.recruitment[:, year]
        ssb, self._numbers = self._biology.a_year_on(self._numbers, rate, noise, productivity)
        self._year += 1
        self.rate = rate
        reported = catch / overcatch * self._traits.catch_noise[:, year]
        return Fished(ssb, catch, reported, catch, schedules.ssb(self._numbers, rate))
