"""What a reader must know before using the advice, and why the quota is what it is."""

from hpcsdp.advice.in_the_model import InTheModel
from hpcsdp.advice.request import Request
from hpcsdp.advice.situation import Situation
from hpcsdp.numerals import figure_text
from hpcsdp.policy.rules import TITLES
from hpcsdp.procedures.advice import Adviser
from hpcsdp.procedures.rules import ICES_TRIGGER
from hpcsdp.simulation.scores import RISK_LIMIT

_WORTH_A_TABLE = 0.0025
"""A gain under this share, or under two standard errors, is no gain."""
_UNTRIED = 1.1
"""A quota this many times the highest catch is pointed out."""
_SAME = 1e-6


def alerts_for(
    situation: Situation, request: Request, quota: float, at_f_msy: float, found: InTheModel
) -> tuple[str, ...]:
    fit, alerts = situation.fit, list(situation.fit.warnings)
    alerts += [f"The fit failed a check. {check.finding}" for check in fit.checklist if not check.passed]
    if quota > at_f_msy * (1 + _SAME):
        cause = "the limit on cuts" if quota > request.max_f * at_f_msy * (1 + _SAME) else "the limit on fishing"
        alerts.append(
            f"The quota is above the {figure_text(at_f_msy)} that F_MSY would take, which is overfishing. That is by "
            f"{cause} that was asked for."
        )
    if quota > _UNTRIED * (highest := float(max(fit.data.catch[fit.data.catch >= 0]))):
        alerts.append(
            f"The quota is {quota / highest:.1f} times the highest catch on record, so it rests on the model and not "
            "on experience. Consider a limit on rises, and move towards it in steps."
        )
    return (
        *alerts,
        *_missed_targets(request, found),
        *rule_does_as_well(found.best_rule, found.gain, found.gain_error),
    )


def _missed_targets(request: Request, found: InTheModel) -> list[str]:
    (most_variability, most_risk), ours, alerts = request.targets, found.policies["this"], []
    if ours["worst_year_risk"] > most_risk:
        hopeless = found.closed_risk > (most_risk or 0.0)
        alerts.append(
            f"The risk target of {most_risk:.1%} {'cannot be' if hopeless else 'is not'} met. If the fitted model is "
            f"true, the worst year's risk is {ours['worst_year_risk']:.1%}, and it would be {found.closed_risk:.1%} "
            "if fishing stopped as fast as is allowed."
        )
    if ours["variability"] > most_variability:
        alerts.append(
            f"The variability target of {most_variability:.1%} is not met. If the fitted model is true, the quota "
            f"changes by {ours['variability']:.1%} a year."
        )
    if alerts and (
        rules := [TITLES[n] for n, each in found.policies.items() if each["meets_targets"] and "parameters" in each]
    ):
        alerts.append(f"A standard rule does meet both targets there: {', '.join(rules)}.")
    return alerts


def rule_does_as_well(rule: str | None, gain: float | None, error: float | None) -> list[str]:
    if rule is None or gain is None or error is None or gain > (margin := max(2 * error, _WORTH_A_TABLE)):
        return []
    verdict = f"better, by {1 / (1 + gain) - 1:.1%}" if -1 < gain < -margin else "better" if gain <= -1 else "as well"
    return [
        f"If the fitted model is exactly true, a standard rule does {verdict}: the {TITLES[rule]} rule, tuned to that "
        "model. The advice is tuned to stocks that the model does not describe."
    ]


def reasons_for(
    situation: Situation, request: Request, adviser: Adviser, quota: float, options: dict[str, float]
) -> list[str]:
    """Why the quota differs from the last one, and from the ICES rule's."""
    belief, last, ices = situation.belief, situation.last_quota, options["ices"]
    status, cap = belief.median(belief.status), request.max_f * options["fmsy"]
    lowest, highest = adviser.limits.allowed(last, belief.median(belief.stock), belief.median(belief.msy))

    def is_at(amount: float) -> bool:
        return abs(quota - amount) <= _SAME * quota

    if is_at(last):
        why = "The quota stays as it is: the data do not call for a change that is worth its cost in steadiness."
    elif (is_at(lowest) and lowest) or is_at(highest):
        why = "The quota moves as far as the limits that were set allow."
    elif is_at(cap):
        times = f"{request.max_f:g} times " * (request.max_f != 1)
        why = f"The quota is held to the median catch at {times}F_MSY. Steadiness alone would put it higher."
    elif quota < last:
        why = "The quota falls, because the last one would leave too great a chance of a small stock and of lean years."
    else:
        why = "The quota rises, because the stock can bear more. It moves with care, since a rise may be undone."
    rule = f"takes the {request.percentile:g}th percentile of the catch at F_MSY"
    if status < RISK_LIMIT:
        rule = f"closes the fishery under {RISK_LIMIT} of B_MSY"
    elif status < ICES_TRIGGER:
        rule += f", and cuts it under {ICES_TRIGGER} of B_MSY"
    ours = "The advice also weighs the last quota, and what each catch does to later years"
    return [
        why,
        f"The ICES rule {rule}, whatever the last quota was. {ours}, and here it comes out "
        f"{'higher' if quota > ices else 'lower' if quota < ices else 'the same'}.",
    ]
