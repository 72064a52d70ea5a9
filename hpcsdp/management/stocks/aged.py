"""This module simulates stocks with ages, which no production model describes.

Each has a life history, a past of fishing, and its data.
"""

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
"""A stock's steepness is drawn from these."""
PASTS = {
    "rose": "fishing rose",
    "rose-and-fell": "fishing rose and fell",
    "wandered": "fishing wandered",
    "one-way": "fishing rose nearly to a crash",
    "random": "fishing wandered up to a crash",
}
"""These are the kinds of past, each with its label. The last two are those of Fischer et al. (2021)."""
_USUAL_PASTS = tuple(PASTS)[:3]
_RECRUITMENT_SD = (0.3, 0.7)
"""The sd of its log recruitment is drawn from this range."""
_AUTOCORRELATION = 0.3
"""Its log recruitment has this correlation from one year to the next."""
_INDEX_SD = (0.15, 0.35)
"""The sd of its log index is drawn from this range."""
_CATCH_SD = 0.1
"""The log of its reported catch has this sd."""
_FISHING_SD = 0.15
"""The log of its past F has this sd around its trend."""
_YEARS_OF_DATA = (25, 40)
"""The length of its data is drawn from this range."""
_YEARS_BEFORE_DATA = 20
"""It is fished at its first F for this many years before the data begin."""
_LEAD_IN = _YEARS_OF_DATA[1] + _YEARS_BEFORE_DATA
"""All stocks are stepped together for this many years, and each is held at equilibrium until its own past begins."""
_ONE_WAY_FROM = 0.5
"""A one-way trip starts at this share of F_MSY."""
_ONE_WAY_TO = 0.8
"""It ends at this share of the F under which the stock would die out."""
_ONE_WAY_YEARS = 25
"""It takes this many years."""
_RANDOM_LEG = 50
"""In a random past, F goes straight from 0 to a random share of the F that ends the stock in this many years, and then
to another in as many."""
_HIGHEST_PAST_F = 5.0
"""Neither of those two pasts has a higher F than this."""
_MORTALITY_SDS = (-4, -2, 0, 2, 4)
"""Standard normal values that span the draws of natural mortality."""
_OLDEST = 38
"""All stocks have at least this many ages, which is the most of any of the 29 life histories."""


class Kind(NamedTuple):
    """This says what stocks with ages are drawn from. A pair of numbers is the range of a uniform draw."""

    histories: tuple[LifeHistory, ...] = ()
    """Stocks take these in turn. By default they are the 29 published ones."""
    steepnesses: tuple[float, ...] = STEEPNESSES
    pasts: tuple[str, ...] = _USUAL_PASTS
    recruitment_sd: tuple[float, float] = _RECRUITMENT_SD
    autocorrelation: float = _AUTOCORRELATION
    index_sd: tuple[float, float] | None = None
    """By default it is drawn from the usual range, or where there are data, found from them."""
    catch_sd: float = _CATCH_SD
    mortality_sd: float = 0.0
    """Each stock's natural mortality is multiplied by a lognormal factor, whose log has this sd."""

    def history(self, number: int, random: np.random.Generator) -> LifeHistory:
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
    """Return a series with a variance of 1 along the first axis.

    It goes on from the value `before`, if there is one.
    """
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
    """This class holds what was drawn for one stock.

    Its arrays run over the lead-in and then the years of management.
    """

    life_history: LifeHistory
    steepness: float
    past: str
    years_of_data: int
    fishing: Floats
    """This is F/F_MSY in each year of the lead-in."""
    recruitment: Floats
    index_noise: Floats
    catch_noise: Floats
    """`index_noise` and `catch_noise` are factors, by which the true values are multiplied."""
    uniform: Floats

    @classmethod
    def drawn(cls, number: int, seed: int, years: int, kind: Kind = USUAL) -> "Traits":
        """Draw the traits of one stock.

        A stock depends on its number and the seed alone, and its first years not on how many follow.
        """
        random, noisy, wild, natural = np.random.default_rng([seed, number]).spawn(4)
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
            uniform=wild.random(len(shocks)),
        )


class AgedStocks:
    """These are stocks with ages, at the start of their first year of management.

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

    def survey(self) -> Floats:
        traits = self._traits
        relative = self._biology.selected_biomass(self._numbers) / self._first_biomass
        shown = self.stress.shown(relative, self._year - self._data_begin, traits.uniform[:, self._year])
        return shown * traits.index_noise[:, self._year]

    def catch_at(self, rate: Floats) -> Floats:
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
        luck = self._traits.recruitment[:, year]
        ssb, self._numbers = self._biology.a_year_on(self._numbers, rate, luck, productivity)
        self._year += 1
        self.rate = rate
        reported = catch / overcatch * self._traits.catch_noise[:, year]
        return Fished(ssb, catch, reported, catch, schedules.ssb(self._numbers, rate))
