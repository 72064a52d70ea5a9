"""A trial's scores in words."""

from collections.abc import Mapping
from typing import Any

from hpcsdp.procedures.advice import MAX_RISK
from hpcsdp.stocks.stresses import NO_STRESS

SCORE_TITLES = {
    "catch": "catch",
    "late_catch": "late catch",
    "variability": "variability",
    "closed_share": "years closed",
    "risk": "risk",
    "worst_year_risk": "worst year's risk",
}


def score_text(scores: Mapping[str, Any], name: str, *, signed: bool = False) -> str:
    """With its standard error. A catch is in MSYs, and the others are percentages."""
    value, error, sign = scores[name], scores[f"{name}_error"], "+z" * signed
    if name.endswith("catch"):
        return f"{value:{sign}.3f}" + ("" if error is None else f" ± {error:.3f}")
    return f"{100 * value:{sign}.1f}" + ("" if error is None else f" ± {100 * error:.1f}") + "%"


def none_survives(by_stress: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
    """The stresses under which every procedure's risk is over what ICES allows, each with the lowest of those risks."""
    least = {name: min(own["risk"] for own in found["procedures"].values()) for name, found in by_stress.items()}
    return {name: risk for name, risk in least.items() if risk > MAX_RISK and name != NO_STRESS}
