"""Explanation of the advised quota.

A limit is named as the cause only if the quota moves when that limit is lifted.
"""

import math
from dataclasses import replace
from typing import Any

from hpcsdp.fishery.performance import RISK_LIMIT
from hpcsdp.management.advice.alerts import SAME
from hpcsdp.management.advice.options import consequences
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.procedures.adviser import Adviser
from hpcsdp.management.procedures.control_rules import ICES_TRIGGER
from hpcsdp.runtime.numerals import figure_text

_MOVED = 0.005
"""Relative change of a quota that is lost in the three digits that are printed."""
_LIFTED_CAP = 3.0
"""Median catches at F_MSY by which the cap on fishing is raised, to see whether it binds."""


def reasons_for(
    situation: Situation, request: Request, adviser: Adviser, quota: float, options: dict[str, float]
) -> tuple[str, str]:
    """Say why the quota differs from the last one, and why from the ICES rule's."""
    status, ices = situation.belief.median(situation.belief.status), options["ices"]
    rule = f"takes the {_ordinal(request.percentile)} percentile of the catch at F_MSY"
    if status < RISK_LIMIT:
        rule = f"closes the fishery under {RISK_LIMIT} of B_MSY"
    elif status < ICES_TRIGGER:
        rule += f", and cuts it under {ICES_TRIGGER} of B_MSY"
    outcome = "the same" if math.isclose(quota, ices, rel_tol=_MOVED) else "higher" if quota > ices else "lower"
    return (
        _why(situation, request, adviser, quota, request.max_f * options["fmsy"]),
        f"The ICES rule {rule}, whatever the last quota was. The advice also weighs the last quota, and what each "
        f"catch does to later years, and here it comes out {outcome}.",
    )


def _why(situation: Situation, request: Request, adviser: Adviser, quota: float, cap: float) -> str:
    belief, last, years, limits = situation.belief, situation.last_quota, int(request.years), adviser.limits
    stays = math.isclose(quota, last, rel_tol=_MOVED)
    moves = "The quota " + ("stays as it is" if stays else "rises" if quota > last else "falls")

    def without(**lifted: Any) -> float | None:
        """Return the quota with some limits lifted, or None if it is the same."""
        other = replace(adviser, limits=limits._replace(**lifted))(belief, last, years)
        return None if math.isclose(other, quota, rel_tol=_MOVED, abs_tol=SAME * cap) else other

    ends = limits.allowed(last, belief.median(belief.stock), belief.median(belief.msy))
    is_at_a_limit = any(math.isclose(quota, end, rel_tol=SAME) for end in ends if end or not last)
    if is_at_a_limit and (free := without(max_increase=None, max_decrease=None, top=math.inf)) is not None:
        return f"{moves}, and is held by the limits that were set. Without them it would be {figure_text(free)}."
    if (free := without(max_f=limits.max_f + _LIFTED_CAP)) is not None and free > quota:
        times = f"{request.max_f:g} times " * (request.max_f != 1)
        span = " in each of its years" * (years > 1)
        return (
            f"{moves}, and is held to {times}the median catch at F_MSY{span}. Without that cap it would be "
            f"{figure_text(free)}."
        )
    if (free := without(max_risk=1.0)) is not None and free > quota:
        risk, closed = (limits.risk(belief.after(catch, years)) for catch in (free, 0.0))
        return (
            f"{moves}, and is held by the bound on risk. Without it the quota would be {figure_text(free)}, whose risk "
            f"of {risk:.1%} is more than {100 * limits.max_risk:g} points over the {closed:.1%} of a closed fishery."
        )
    if stays:
        return f"{moves}: no change would gain enough to be worth its cost in steadiness."
    kept, ours = (consequences(belief, catch, limits, years) for catch in (last, quota))
    trade = "The catch that is given up now is worth more in later years" if quota < last else "The stock can bear more"
    return (
        f"{moves}. {trade}: the last quota would fish at {kept['f_over_fmsy']:.2f} times F_MSY and leave the stock at "
        f"{kept['b_over_bmsy']:.0%} of B_MSY in {situation.year + years}, where this one fishes at "
        f"{ours['f_over_fmsy']:.2f} times and leaves {ours['b_over_bmsy']:.0%}."
    )


def _ordinal(number: float) -> str:
    endings = {1: "st", 2: "nd", 3: "rd"} if number % 1 == 0 and not 10 < number < 20 else {}
    return f"{number:g}{endings.get(int(number) % 10, 'th')}"
