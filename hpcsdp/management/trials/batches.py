"""Unit of a trial's work: a few stocks under one stress, met by every procedure.

A procedure is shown the data alone, and only once they would have come in.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.simulation.loop import Managers, follow
from hpcsdp.management.procedures.asking import Failure, Lost
from hpcsdp.management.procedures.candidates import Candidate
from hpcsdp.management.procedures.observed import Observed
from hpcsdp.management.procedures.refitting import Assessment
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.management.trials.design import NO_PLAN, Design, Terms
from hpcsdp.management.trials.operating_models import KnownStocks, OperatingModel
from hpcsdp.runtime.arrays import Floats

STOCKS_A_BATCH = 4
"""Stocks in a batch, few enough that a thousand fill 64 ranks evenly. It is fixed, so the bits do not depend on the
ranks.
"""
SERIES = ("quota", "catch", "status", "f_over_fmsy")
OF_EACH_STOCK = ("msy", "b_msy", "f_msy", "last_quota", "impaired", "shortfall")


def last_catch(data: StockData) -> float:
    """Return the latest catch that is known. It stands for the quota before the first."""
    return float(data.catch[np.isfinite(data.catch)][-1])


class Beginning(NamedTuple):
    """Stocks at the first decision, with their data and all that has happened since those end."""

    stocks: KnownStocks
    pasts: list[StockData]
    last_quota: Floats
    catches: list[Floats]
    surveys: list[Floats]
    """Simulated surveys of the interim years."""
    assessment: Assessment | None
    same_lag: bool

    @classmethod
    def of(
        cls, numbers: Sequence[int], stress: str, truth: OperatingModel, design: Design, terms: Terms
    ) -> "Beginning":
        """Draw the stocks, and take any interim catches from them, before any stress."""
        interim = [np.full(len(numbers), catch) for catch in terms.interim_catch]
        longer, surveys = design._replace(years=design.years + len(interim)), []
        stocks, pasts = truth.stocks(numbers, longer, STRESSES[NO_STRESS] if interim else terms.stresses[stress])
        for catch in interim:
            surveys.append(stocks.survey())
            stocks.fish(catch)
        stocks.stress = terms.stresses[stress]
        last_quota = np.array([last_catch(past) if terms.last_quota is None else terms.last_quota for past in pasts])
        return cls(stocks, pasts, last_quota, interim, surveys, truth.assessment, terms.same_lag)

    def follow(self, managers: Managers, years: int) -> Floats:
        """Return the `SERIES` of a copy of the stocks, as (series, stocks, years)."""
        stocks = copy.copy(self.stocks)
        f_msy = stocks.f_msy_at(stocks.stress.productivity) if stocks.stress.moves_f_msy else stocks.f_msy
        drawn = follow(stocks, managers, self.last_quota, years)
        return np.stack(
            [(own.quota, own.catch, own.stock / stocks.b_msy, stocks.rate / f_msy) for own in drawn], axis=-1
        )

    @property
    def of_each_stock(self) -> Floats:
        """Figures `OF_EACH_STOCK`, (figures, stocks)."""
        return np.array(
            [self.last_quota if name == "last_quota" else getattr(self.stocks, name) for name in OF_EACH_STOCK]
        )


class Assessors:
    """`Managers` of a trial, who show a procedure the data. Where it fails, the last quota stays.

    `failures` holds each failure's stock, year and reason, with the first two counted from 0.
    """

    def __init__(
        self,
        procedures: Sequence[Callable[[Observed], float]],
        beginning: Beginning,
        design: Design,
        max_change: float | None,
        poll: Callable[[], None],
    ) -> None:
        self._procedures, self._beginning, self._design, self._poll = procedures, beginning, design, poll
        self._catches = list(beginning.catches)
        self._surveys = list(beginning.surveys)
        self._quota, self._max_change = beginning.last_quota, max_change
        self._errors = [self._index_errors(past) for past in beginning.pasts]
        self._lost: dict[int, str] = {}
        self.failures: list[tuple[int, int, str]] = []

    def decide(self, measured: Floats) -> Floats:
        """Ask the procedure for each stock's quota.

        This year's survey is only filed: it comes in with this year's catch.
        """
        since, quota = len(self._catches), self._quota.copy()
        year = since - len(self._beginning.catches)
        catches = np.reshape(self._catches, (since, len(quota)))
        surveys = np.reshape(self._surveys, (since, len(quota), measured.size // len(quota)))
        if since and not year and not self._beginning.same_lag:  # the data in hand have no interim survey
            surveys = np.full(surveys.shape, np.nan)
            surveys[0] = [past.index[:, -1] for past in self._beginning.pasts]
        for stock in range(len(quota)) if year % self._design.every == 0 else ():
            self._poll()
            try:
                if stock in self._lost:
                    raise Failure(self._lost[stock])
                quota[stock] = self._procedures[stock](self._observed(stock, catches[:, stock], surveys[:, stock]))
            except Failure as failure:
                self.failures.append((stock, year, str(failure)))
                if isinstance(failure, Lost):
                    self._lost[stock] = str(failure)
        self._surveys.append(measured)
        if self._max_change is None:
            return quota
        room = np.where(self._quota > 0, self._max_change * self._quota, np.inf)  # a closed fishery may reopen
        return np.clip(quota, self._quota - room, self._quota + room)

    def learn(self, quota: Floats, catch: Floats) -> None:
        """Record the year's quotas and reported catches."""
        self._quota = quota
        self._catches.append(catch)

    def _index_errors(self, past: StockData) -> Floats:
        """Return the standard errors that come with a stock's indices, as (years, J), until the end of the trial."""
        assessment = self._beginning.assessment
        years = len(past.catch) + len(self._catches) + self._design.years
        errors = np.zeros((years, len(past.index)))
        if assessment:
            known = assessment.data.standard_error.T
            errors[:] = assessment.error
            errors[: len(known)] = np.where(np.isfinite(assessment.data.index.T), known, assessment.error)
        return errors

    def _observed(self, stock: int, catches: Floats, surveys: Floats) -> Observed:
        past, design, assessment = self._beginning.pasts[stock], self._design, self._beginning.assessment
        years = len(past.catch) + len(catches) - design.lag
        index = np.vstack([past.index[:, :-1].T, surveys])[:years]
        catch = np.append(past.catch, catches)[:years]
        last_quota = float(self._quota[stock])
        index, errors = (own[:, 0] if own.shape[1] == 1 else own for own in (index, self._errors[stock][:years]))
        names = (assessment.data if assessment else past).index_names
        return Observed(
            past.first_year + np.arange(years), catch, index, last_quota, design.lag, design.every, names, errors
        )


class Batch(NamedTuple):
    """Few stocks under one stress, which one rank runs together."""

    stress: str
    numbers: Sequence[int]


class Outcome(NamedTuple):
    """Results of a batch under every procedure."""

    series: Floats
    """`SERIES`, (series, procedures, stocks, years). The status is B/B_MSY."""
    stocks: Floats
    """Figures `OF_EACH_STOCK`, (figures, stocks)."""
    failures: list[tuple[int, int, int, str]]
    """Procedure, stock's number, year from 0, and reason of each failure."""


def batches_of(design: Design) -> list[Batch]:
    """Return all the batches of a design, by stress and then by stock."""
    firsts = range(0, design.stocks, STOCKS_A_BATCH)
    return [
        Batch(stress, range(n, min(n + STOCKS_A_BATCH, design.stocks))) for stress in design.stresses for n in firsts
    ]


def managed(
    beginning: Beginning,
    numbers: Sequence[int],
    offset: int,
    candidate: Candidate,
    design: Design,
    poll: Callable[[], None],
) -> tuple[Floats, list[tuple[int, int, str]]]:
    """Return one procedure's `SERIES` and failures. A program knows each stock by its number plus the `offset`."""
    seeds = [int(np.random.default_rng([design.seed, number, 2]).integers(2**62)) for number in numbers]
    own = [
        candidate.for_one_stock(offset + n, seed, beginning.assessment) for n, seed in zip(numbers, seeds, strict=True)
    ]
    assessors = Assessors(own, beginning, design, candidate.max_change, poll)
    series = beginning.follow(assessors, design.years)
    candidate.end_batch()
    return series, [(numbers[stock], year, reason) for stock, year, reason in assessors.failures]


def run_batch(
    batch: Batch,
    candidates: Sequence[Candidate],
    truth: OperatingModel,
    design: Design,
    poll: Callable[[], None],
    terms: Terms = NO_PLAN,
) -> Outcome:
    """Run every procedure on one batch.

    Each procedure meets its own copy of the same stocks, with the same random numbers in them and in its fits.
    """
    beginning = Beginning.of(batch.numbers, batch.stress, truth, design, terms)
    series = []
    failures = []
    offset = list(terms.stresses).index(batch.stress) * design.stocks
    for place, candidate in enumerate(candidates):
        own, failed = managed(beginning, batch.numbers, offset, candidate, design, poll)
        series.append(own)
        failures += [(place, *failure) for failure in failed]
    return Outcome(np.swapaxes(series, 0, 1), beginning.of_each_stock, failures)


class _Replay:
    """`Managers` that set quotas which are known already, (stocks, years)."""

    def __init__(self, quotas: Floats) -> None:
        self._quotas = iter(quotas.T)

    def decide(self, measured: Floats) -> Floats:
        return next(self._quotas)

    def learn(self, quota: Floats, catch: Floats) -> None:
        """Learn nothing."""


def with_rates(outcome: Outcome, batch: Batch, truth: OperatingModel, design: Design) -> Outcome:
    """Complete a batch from a checkpoint of release 0.3.0, which did not keep F, by taking its quotas again."""
    if len(outcome.series) == len(SERIES):
        return outcome
    beginning = Beginning.of(batch.numbers, batch.stress, truth, design, NO_PLAN)
    rates = [beginning.follow(_Replay(quotas), design.years)[-1] for quotas in outcome.series[0]]
    return outcome._replace(series=np.concatenate([outcome.series, [rates]]), stocks=beginning.of_each_stock)
