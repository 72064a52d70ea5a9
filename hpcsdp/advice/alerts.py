"""What a reader must know before using the advice."""

from typing import Any

from hpcsdp.advice.scoring import Score
from hpcsdp.analysis.targets import Targets
from hpcsdp.fitting.record import Fit
from hpcsdp.policy.rules import TITLES

_WORTH_A_TABLE = 0.0025
"""A gain under this share, or under two standard errors, is no reason to prefer a table to a formula."""
_UNTRIED = 1.1
"""A quota this many times the highest catch is pointed out."""


def failed_checks(fit: Fit) -> list[str]:
    return [f"The fit failed a check. {check.finding}" for check in fit.checklist if not check.passed]


def missed_targets(targets: Targets, policies: dict[str, dict[str, Any]], table: Score, closed: float) -> list[str]:
    assert targets.max_risk is not None
    figures, alerts = table.figures, []
    variable, risky = targets.missed(figures)
    if risky and closed > targets.max_risk:
        safe = [year for year in range(len(table.risk)) if table.risk[year:].max() <= targets.max_risk]
        outlook = f"is within the target from year {safe[0] + 1} on" if safe else "stays above the target"
        alerts.append(
            f"The risk target of {targets.max_risk:.1%} cannot be met. Even if fishing stopped as fast as is allowed, "
            f"the worst year's risk would be {closed:.1%}. The policy aims to add little to that, and its risk "
            f"{outlook}."
        )
    elif risky:
        alerts.append(
            f"The risk target of {targets.max_risk:.1%} is not met: the policy's worst year has a risk of "
            f"{figures.worst_year_risk:.1%}."
        )
    if variable:
        alerts.append(
            f"The variability target of {targets.max_variability:.1%} is not met: the quota changes by "
            f"{figures.variability:.1%} a year."
        )
    if alerts and (
        meeting := [name for name, each in policies.items() if each["meets_targets"] and "parameters" in each]
    ):
        alerts.append(f"A standard rule does meet both targets: {', '.join(TITLES[name] for name in meeting)}.")
    return alerts


def beyond_experience(quota: float, fit: Fit) -> list[str]:
    if quota <= _UNTRIED * (highest := float(fit.data.catch.max())):
        return []
    return [
        f"The quota is {quota / highest:.1f} times the highest catch on record, so it rests on the model and not on "
        "experience. Consider a limit on rises, and move towards it in steps."
    ]


def rule_does_as_well(rule: str | None, gain: float | None, error: float | None) -> list[str]:
    if rule is None or gain is None or error is None or gain > max(2 * error, _WORTH_A_TABLE):
        return []
    return [
        f"A standard rule does as well. The policy's profit is {gain:+.1%} beside that of the tuned {TITLES[rule]} "
        "rule, which meets both targets and is simpler to state."
    ]
