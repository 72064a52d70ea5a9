"""Catch options, their consequences, and the effect of the next survey on the next quota."""

from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.priors import BASIC
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation, expected_survey, likelihood
from hpcsdp.management.procedures.adviser import Adviser, Limits
from hpcsdp.management.procedures.control_rules import fmsy_quota, ices_quota

OPTION_TITLES = {
    "advised": "advised",
    "none": "no catch",
    "last-catch": "the last catch",
    "last-quota": "the last quota",
    "fmsy": "fishing at F_MSY",
    "ices": "the ICES rule",
}
SURVEY_CHANCES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
"""Quantiles of the next survey at which the next quota is given."""
_KOBE_YEARS = 10
"""Years that the Kobe II matrix looks ahead."""
_KOBE_CATCHES = 8
"""Rough number of round catches in the matrix, beside no catch, the advised quota and the last quota."""
_SAME_ROW = 0.005
"""Relative distance from the advised quota within which a round catch is left out, as it may print alike."""


def usual_options(situation: Situation, request: Request) -> dict[str, float]:
    """Return the catch under each option. The last quota is one of them unless it is the last catch."""
    return {
        "none": 0.0,
        "last-catch": situation.last_catch,
        **({} if situation.last_quota == situation.last_catch else {"last-quota": situation.last_quota}),
        "fmsy": fmsy_quota(situation.belief),
        "ices": ices_quota(situation.belief, request.percentile),
    }


def consequences(belief: Belief, catch: float, limits: Limits, years: int) -> dict[str, float]:
    """Return what a catch leads to if it is taken for some `years`.

    That is its median F/F_MSY in the first year, the chance of Kobe `green` in the last, and afterwards the median
    B/B_MSY and the risk of being under the limit.
    """
    share = np.minimum(catch / np.maximum(belief.stock, 1e-300), 1.0) if catch < belief.stock.max() else 1.0
    later = belief.after(catch, years)
    return {
        "f_over_fmsy": belief.median(share * belief.b_msy / belief.msy),
        "b_over_bmsy": later.median(later.status),
        "risk": limits.risk(later),
        "green": _kobe(belief.after(catch, years - 1), catch)["green"],
    }


def _kobe(belief: Belief, catch: float) -> dict[str, float]:
    """Return the chances that a year's catch is at most that at F_MSY, that the stock is at least B_MSY, and both."""
    is_light, is_large = catch <= np.maximum(belief.catch_at_f_msy, 0), belief.status >= 1
    cases = {"green": is_light & is_large, "f_under_fmsy": is_light, "b_over_bmsy": is_large}
    return {name: min(float(belief.weights @ own), 1.0) for name, own in cases.items()}


def kobe_matrix(situation: Situation, quota: float) -> dict[str, list[Any]]:
    """Return the `catches` and the `years`, and each of the chances of `_kobe` by constant catch and by year."""
    marks = [situation.belief.median(situation.belief.msy), situation.last_quota, quota]
    low = 0.6 * min(marks[:1] + [own for own in marks[1:] if own > 0])
    high = 1.2 * max(marks)
    rough = (high - low) / _KOBE_CATCHES
    steps = [own * 10.0 ** np.floor(np.log10(rough)) for own in (1, 2, 2.5, 5, 10)]
    step = min(steps, key=lambda own: abs(np.log(own / rough)))
    round_catches = [float(f"{step * n:.6g}") for n in range(int(low / step), int(high / step) + 2)]
    round_catches = [own for own in round_catches if abs(own - quota) > _SAME_ROW * quota]
    catches, rows = sorted({0.0, quota, situation.last_quota, *round_catches}), []
    for catch in catches:
        beliefs = accumulate([catch] * (_KOBE_YEARS - 1), Belief.a_year_on, initial=situation.belief)
        rows.append([_kobe(belief, catch) for belief in beliefs])
    chances = {name: [[own[name] for own in row] for row in rows] for name in rows[0][0]}
    return {"catches": catches, "years": list(range(situation.year, situation.year + _KOBE_YEARS)), **chances}


def next_quotas(situation: Situation, adviser: Adviser, quota: float, years: int) -> list[dict[str, float]]:
    """Return the quota after this one, for results of the newest survey that will then be in hand.

    That is the survey of this quota's last year, or of the year after if this quota had its own year's. The fit's draws
    are weighted by it, so a full refit will differ a little.
    """
    ahead, surveys = years - (situation.this_years_survey is None), situation.surveys
    then = situation.belief.after(quota, ahead)
    expected = expected_survey(then, surveys, np.minimum(quota / np.maximum(then.stock, quota + 1e-300), 1.0))
    quartiles = [then.quantile(np.log(expected), share) for share in (0.25, 0.5, 0.75)]
    sd = np.hypot((quartiles[2] - quartiles[0]) / (2 * ndtri(0.75)), then.median(surveys.sd[:, 0]))
    rows = []
    for survey in np.exp(quartiles[1] + sd * ndtri(SURVEY_CHANCES)).tolist():
        weights = likelihood(survey, expected, surveys.sd[:, 0], allow_outliers=situation.fit.model != BASIC)
        following = adviser(then.given(weights).after(quota, years - ahead), quota, years)
        rows.append({"year": situation.year + ahead, "survey": survey, "quota": following})
    return [row | {"chance_of_less": chance} for row, chance in zip(rows, SURVEY_CHANCES, strict=True)]
