"""Knowledge of a fitted stock at the start of the year that the advice is for."""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief, effective_draws
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.full.kalman_filter import WILD_SD, WILD_SHARE
from hpcsdp.assessment.fitting.priors import BASIC
from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.management.advice.assumed_catches import assumed_catches
from hpcsdp.management.advice.request import Request
from hpcsdp.runtime.arrays import Floats, rounded
from hpcsdp.runtime.errors import ARG, InputError

_LEAST_EFFECTIVE = 20
"""Effective number of draws under which a new survey contradicts the fit."""
_HEAVIEST_DRAW = 0.025
"""Weight of one draw above which the quota is rough: that draw alone is half the usual target for risk."""
_OTHER_UNITS = 8.0
"""Factor by which such a survey must be off to be refused, as it is in other units or with a stray point."""


class Situation(NamedTuple):
    """Belief about the stock at the start of `year`, after any new survey and interim catches."""

    fit: Fit
    year: int
    belief: Belief
    surveys: Surveys
    """The one index that the tables follow."""
    survey: float | None
    """Value of that index in the year after the catches, if it is known."""
    last_catch: float
    last_quota: float
    interim_catches: tuple[float, ...]
    """Median catch of each year between the data and `year`."""
    schedule: Schedule
    """Schedule that the index of `surveys` has kept so far."""
    expected: float | None
    """Median survey that the fit expected, where the user gave a new one."""
    chance_of_outlier: float
    """Probability that the new survey is an outlier."""
    if_no_outlier: Belief
    """Belief if that survey is taken at its full weight."""
    rests_on_few_draws: bool
    doubts: tuple[str, ...]
    """Sentences on interim catches or a last quota that may be mistakes."""

    @classmethod
    def of(cls, fit: Fit, request: Request) -> "Situation":
        """Weight the fit's draws by any new survey, and project them through the interim years."""
        surveys, belief, year = Surveys.of(fit), fit.belief, int(fit.years[-1])
        median, chance_of_outlier, if_no_outlier = None, 0.0, belief
        index = surveys.best if request.survey_index is None else surveys.names.index(request.survey_index)
        schedule, surveys = surveys.schedules[index], surveys.only(index)
        survey = None if np.isnan(surveys.past[0, -1]) else float(surveys.past[0, -1])
        if request.survey is not None:
            if survey is not None:
                raise InputError(
                    f'{ARG.survey} is not needed: the fit has a value of "{surveys.names[0]}" for {year} already.'
                )
            survey, expected = float(request.survey), expected_survey(belief, surveys, fit.last_share)
            usual, median = likelihood(survey, expected, surveys.sd[:, 0]), float(np.median(expected))
            is_far = max(survey / median, median / survey) > _OTHER_UNITS
            if usual.max() < 1e-100 or (is_far and effective_draws(usual) < _LEAST_EFFECTIVE):
                raise InputError(
                    f"{ARG.survey} {survey:g} is too far from the {median:.4g} that the fit expects. It must be in the "
                    "index's own units. If it is, add it to the table and fit again."
                )
            either = likelihood(survey, expected, surveys.sd[:, 0], allow_outliers=fit.model != BASIC)
            if fit.model != BASIC:
                chance_of_outlier = float(1 - (1 - WILD_SHARE) * usual.sum() / either.sum())
            belief, if_no_outlier = belief.given(either), belief.given(usual)
        last_catch = float(fit.data.catch[-1])
        if np.isnan(last_catch):
            last_catch = float(np.median(fit.last_share * fit.stock[:, -2]))
        catches, doubts = assumed_catches(fit, belief, request, last_catch)
        interim = tuple(belief.median(catch) for catch in catches)
        for catch in catches:
            belief, if_no_outlier, year = belief.a_year_on(catch), if_no_outlier.a_year_on(catch), year + 1
        last_quota = float((last_catch, *interim)[-1] if request.last_quota is None else request.last_quota)
        return cls(
            fit=fit,
            year=year,
            belief=belief,
            surveys=surveys,
            survey=survey,
            last_catch=last_catch,
            last_quota=last_quota,
            interim_catches=interim,
            schedule=schedule,
            expected=median,
            chance_of_outlier=chance_of_outlier,
            if_no_outlier=if_no_outlier,
            rests_on_few_draws=median is not None and bool(belief.weights.max() > _HEAVIEST_DRAW),
            doubts=tuple(doubts),
        )

    @property
    def this_years_survey(self) -> float | None:
        """Survey of the year of the advice, if it is known."""
        return None if self.interim_catches else self.survey

    @property
    def index_per_stock(self) -> float:
        """Median catchability of the index."""
        return float(np.median(self.surveys.q))


def expected_survey(belief: Belief, surveys: Surveys, share: Floats) -> Floats:
    """Return each draw's median survey, in a year when a `share` of the stock is caught."""
    stock = np.maximum(belief.stock, 1e-9 * belief.b_msy)
    return surveys.q[:, 0] * surveys.stock_met(stock, share, belief.growth)[:, 0]


def likelihood(survey: float, expected: Floats, sd: Floats, *, allow_outliers: bool = False) -> Floats:
    """Return the likelihood of a survey for each draw, up to a constant factor."""
    error = np.log(rounded(survey / expected))
    usual, wild = (np.exp(-0.5 * (error / each) ** 2) / each for each in (sd, np.hypot(sd, WILD_SD)))
    return usual + allow_outliers * WILD_SHARE * (wild - usual)
