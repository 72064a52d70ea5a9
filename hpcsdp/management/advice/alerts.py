"""Alerts that a reader must see before using the advice, each worked out from the advice's own figures."""

import numpy as np

from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.assessment.tables.series import ZEROS_AS_GAPS
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.procedures.adviser import Adviser
from hpcsdp.runtime.numerals import figure_text

SAME = 1e-6
"""Relative difference under which two quotas count as the same."""
_UNTRIED = 1.1
"""Multiple of the highest catch on record above which a quota draws an alert."""
_DISCOUNTED = 0.15
"""Probability of being an outlier above which a recent survey is named, since it has clearly lost weight."""
_STALE = 3
"""Number of final years with a catch but no survey at which the surveys count as out of date."""


def urgent_alerts(situation: Situation, request: Request, adviser: Adviser, quota: float, at_f_msy: float) -> list[str]:
    """Return the alerts that a manager can act on. They stand above the quota."""
    fit, alerts = situation.fit, []
    if quota > at_f_msy * (1 + SAME):
        cause = "the limit on cuts" if quota > request.max_f * at_f_msy * (1 + SAME) else "the limit on fishing"
        alerts.append(
            f"The quota is above the {figure_text(at_f_msy)} that F_MSY would take, which is overfishing. That is by "
            f"{cause} that was asked for."
        )
    if quota > _UNTRIED * (highest := float(np.nanmax(fit.data.catch))):
        alerts.append(
            f"The quota is {quota / highest:.1f} times the highest catch on record, so it rests on the model and not "
            "on experience. Consider a limit on rises, and move towards it in steps."
        )
    alerts += situation.doubts
    alerts += _survey_alerts(situation, request, adviser)
    alerts += [check.finding for check in fit.checklist if check.name == "one_story" and not check.passed]
    return [*_risk_alerts(situation, request, adviser, quota), *alerts]


def _risk_alerts(situation: Situation, request: Request, adviser: Adviser, quota: float) -> list[str]:
    limits, years = adviser.limits, int(request.years)
    risk, closed = (limits.risk(situation.belief.after(catch, years)) for catch in (quota, 0.0))
    return [
        f"The risk target of {limits.max_risk:.1%} {'cannot be' if closed > limits.max_risk else 'is not'} met in "
        f"{situation.year + years}. The chance that the stock is then under its limit is {risk:.1%}"
        + (f", and it would be {closed:.1%} with no catch." if quota else ", though nothing is caught.")
    ] * (risk > limits.max_risk * (1 + SAME) and f"{risk:.1%}" != f"{limits.max_risk:.1%}")


def _survey_alerts(situation: Situation, request: Request, adviser: Adviser) -> list[str]:
    fit = situation.fit
    alerts = [warning for warning in fit.warnings if ZEROS_AS_GAPS in warning]
    latest = int(fit.years[max(own.last for own in Surveys.of(fit).schedules)])
    if situation.survey is None and fit.years[-2] - latest >= _STALE:
        alerts.append(
            f"No index has a value since {latest}, so the stock's last {fit.years[-2] - latest} years are inferred "
            "from the catches alone. A new survey would do most for this advice."
        )
    if situation.chance_of_outlier > _DISCOUNTED:
        believed = adviser(situation.if_no_outlier, situation.last_quota, int(request.years))
        alerts.append(
            f"The survey of {figure_text(situation.survey, 5)} is far from the {figure_text(situation.expected)} that "
            f"the fit expects. It is an outlier with a chance of {min(situation.chance_of_outlier, 0.99):.0%}, and "
            f"counts for that much less. If you are sure of it, the quota would be about {figure_text(believed, 2)}."
        )
    if situation.rests_on_few_draws:
        alerts.append(
            f"The survey of {figure_text(situation.survey, 5)} is so far from the {figure_text(situation.expected)} "
            "that the fit expects that the quota is rough. Add it to the table, and fit again."
        )
    for series, column in np.argwhere(fit.wild[:, -2:] > _DISCOUNTED):
        alerts.append(
            f'"{fit.series_names[series]}" of {fit.years[-2:][column]} is an outlier with a chance of '
            f"{min(fit.wild[series, column - 2], 0.99):.0%}, and counts for that much less. Check it, since the newest "
            "surveys move the quota most."
        )
    return alerts
