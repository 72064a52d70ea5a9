"""Age-structured stocks with a simulated past of fishing and data, which no production model describes exactly."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.stocks.age_structured import AgeStructured
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.life_history import (
    LifeHistory,
    crash_rate,
    life_histories,
    recruitment_limit,
    reference_points,
)
from hpcsdp.management.stocks.simulated import Shocks, YearlyShocks
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.interface import Batch, paths_in

PASTS = {
    "rose": "fishing rose",
    "rose-and-fell": "fishing rose and fell",
    "wandered": "fishing wandered",
    "one-way": "fishing rose nearly to a crash",
    "random": "fishing wandered up to a crash",
}
"""Kinds of fishing history, with their labels. The last two are those of Fischer et al. (2021)."""
_USUAL_PASTS = tuple(PASTS)[:3]
_INDEX_SD = (0.15, 0.35)
"""Default range of the sd of the log index."""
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
    steepnesses: tuple[float, ...] = (0.6, 0.75, 0.9)
    pasts: tuple[str, ...] = _USUAL_PASTS
    recruitment_sd: tuple[float, float] = (0.3, 0.7)
    """Sd of log recruitment."""
    autocorrelation: float = 0.3
    """Correlation of log recruitment from one year to the next."""
    index_sd: tuple[float, float] | None = None
    """Observation error of the index. By default it is estimated from any data, or else drawn from the usual range."""
    catch_sd: float = 0.1
    """Sd of the log of the reported catch."""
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
    recruitment_sd: float
    index_sd: float
    shocks: Floats
    """The four kinds of `Shocks` in each year, (4, years)."""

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
        growth, index, catch = noisy.standard_normal((_LEAD_IN + years, 3)).T
        shocks = np.array([growth, catch, index, outliers.random(len(growth))])
        return cls(history, steepness, past, span, fishing, sd, random.uniform(*kind.index_sd or _INDEX_SD), shocks)


class AgedStocks(AgeStructured):
    """Age-structured stocks of a `kind` with a simulated past. `data` holds what an assessor of each has by year 0."""

    _lead_in = _LEAD_IN

    def __init__(self, traits: Sequence[Traits], stress: Stress, kind: Kind = USUAL) -> None:
        ages = max(_OLDEST, *(int(each.life_history.amax) for each in traits))
        self.biology, self.stress = Biology.of([(each.life_history, each.steepness) for each in traits], ages), stress
        self.f_msy, self.msy, self.b_msy = self.biology.points
        self._traits = own = Traits._make([None, *map(np.array, list(zip(*traits, strict=True))[1:])])
        growth, catch, index, uniform = own.shocks.transpose(1, 2, 0)
        self._shocks = Shocks(growth, catch, index[..., None], uniform[..., None])
        self._autocorrelation, self._catch_sd = kind.autocorrelation, kind.catch_sd
        self.impaired, self.shortfall = recruitment_limit(own.steepness) / self.b_msy, np.zeros(len(traits))
        self._first_data_year = -np.asarray(own.years_of_data)

        rates, random, surveys, catches = own.fishing.T * self.f_msy, self.streams(None), [], []
        settled = self.biology.curve.equilibrium(self.biology.schedules, rates[0])
        self._first_biomass = self.biology.selected_biomass(settled)
        self.state = {"numbers": settled, "rate": rates[0], "deviation": np.full(len(traits), np.nan)}
        for year, rate in enumerate(rates, -_LEAD_IN):
            is_settled = year <= self._first_data_year - _YEARS_BEFORE_DATA
            self.state["numbers"] = np.where(is_settled[:, None], settled, self.state["numbers"])
            surveys.append(self.observe(self.state, year, random)["measured"])
            self.state, _, _, reported, _ = self.step_at(self.state, rate, year, random(year, len(traits)))
            catches.append(reported)
        simulated = partial(StockData, name="simulated", first_year=1, index_names=("index",))
        pasts = zip(self._first_data_year, np.transpose(catches), np.transpose(surveys), strict=True)
        self.data = [
            simulated(catch=catch[first:], index=np.append(index[first:], np.nan)[None])
            for first, catch, index in pasts
        ]

    def observe(self, state: Batch, year: int, random: YearlyShocks) -> Batch:
        """Return this year's index, (stocks,)."""
        shocks = random(year, paths_in(state))
        relative = self.biology.selected_biomass(state["numbers"]) / self._first_biomass
        shown = self.stress.shown(relative, year - self._first_data_year, shocks.uniform[:, 0])
        return {"measured": shown * np.exp(self._traits.index_sd * shocks.survey[:, 0])}

    def _recruitment(self, deviation: Floats) -> Floats:
        return np.exp(self._traits.recruitment_sd * deviation - self._traits.recruitment_sd**2 / 2)
