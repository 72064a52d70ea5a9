"""A fitted stock at the start of the year that the advice is for."""

from typing import NamedTuple

import numpy as np

from hpcsdp.advice.request import SAME_F, Request
from hpcsdp.arrays import Floats, rounded
from hpcsdp.errors import InputError
from hpcsdp.fitting.belief import Belief
from hpcsdp.fitting.full.filtering import WILD_SD, WILD_SHARE
from hpcsdp.fitting.priors import BASIC
from hpcsdp.fitting.record import Fit
from hpcsdp.fitting.surveys import Surveys
from hpcsdp.fitting.weights import effective_draws

_LEAST_EFFECTIVE = 20
"""A new survey that leaves fewer draws than this contradicts the fit."""


class Situation(NamedTuple):
    fit: Fit
    year: int
    belief: Belief
    surveys: Surveys
    """The one index that the tables follow."""
    survey: float | None
    """Its value in the year after the catches, if that is known."""
    last_catch: float
    last_quota: float
    interim_catch: float | None

    @classmethod
    def of(cls, fit: Fit, request: Request) -> "Situation":
        surveys, belief, year = Surveys.of(fit), fit.belief, int(fit.years[-1])
        surveys = surveys.only(
            surveys.best if request.survey_index is None else surveys.names.index(request.survey_index)
        )
        survey = None if np.isnan(surveys.past[0, -1]) else float(surveys.past[0, -1])
        if request.survey is not None:
            if survey is not None:
                raise InputError(
                    f'--survey is not needed: the fit has a value of "{surveys.names[0]}" for {year} already.'
                )
            survey, expected = float(request.survey), expected_survey(belief, surveys, fit.last_share)
            usual = likelihood(survey, expected, surveys.sd[:, 0])
            if usual.max() < 1e-100 or effective_draws(usual) < _LEAST_EFFECTIVE:
                raise InputError(
                    f"--survey {survey:g} is too far from the {np.median(expected):.4g} that the fit expects. It must "
                    "be in the index's own units. If it is, the fit is in doubt: refit once this year's catch is "
                    "known."
                )
            belief = belief.given(likelihood(survey, expected, surveys.sd[:, 0], may_be_wild=fit.model != BASIC))
        last_catch = float(fit.data.catch[-1])
        if np.isnan(last_catch):
            last_catch = float(np.median(fit.last_share * fit.stock[:, -2]))
        interim = None
        if request.interim_catch is not None:
            catch = fit.last_share * belief.stock if request.interim_catch == SAME_F else float(request.interim_catch)
            belief, year, interim = belief.a_year_on(catch), year + 1, belief.median(catch + 0 * belief.stock)
        last_quota = next(float(each) for each in (request.last_quota, interim, last_catch) if each is not None)
        return cls(fit, year, belief, surveys, survey, last_catch, last_quota, interim)

    @property
    def this_years_survey(self) -> float | None:
        """That of the year of the advice, if it is known."""
        return self.survey if self.interim_catch is None else None

    @property
    def index_per_stock(self) -> float:
        return float(np.median(self.surveys.q))


def expected_survey(belief: Belief, surveys: Surveys, share: Floats) -> Floats:
    """Each draw's median, in a year when a `share` of the stock is caught."""
    return (
        surveys.q[:, 0] * surveys.stock_met(np.maximum(belief.stock, 1e-9 * belief.b_msy), share, belief.growth)[:, 0]
    )


def likelihood(survey: float, expected: Floats, sd: Floats, *, may_be_wild: bool = False) -> Floats:
    """Up to a factor."""
    error = np.log(rounded(survey / expected))
    usual, wild = (np.exp(-0.5 * (error / each) ** 2) / each for each in (sd, np.hypot(sd, WILD_SD)))
    return usual + may_be_wild * WILD_SHARE * (wild - usual)
