"""Translation of the user's targets and keys into the aims and limits of the procedure `advice`.

With the default targets and no keys, the result is the tuned procedure.
"""

import math
from dataclasses import replace

import numpy as np

from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.procedures.adviser import MAX_RISK, MAX_VARIABILITY, Adviser, Limits, tuned
from hpcsdp.management.procedures.quota_values import QUOTA_TOP
from hpcsdp.runtime.arrays import rounded
from hpcsdp.runtime.errors import ARG, InputError

_COST_POWER = 2.0
"""Power p with which the costs of change scale, as (usual target for variability / user's target)^p."""
_PENALTY_POWER = 1.0
"""Power with which the penalty scales with the target for risk, in the same way."""
_MOST_STEERING = 100.0
"""Largest factor by which either is scaled, up or down."""
_LIMIT_POWER = 0.2
"""Power of the penalty's factor by which its limit is scaled.

The tuned limit is so low that a larger penalty alone would hardly move the quota.
"""


def adviser_for(request: Request, situation: Situation | None) -> Adviser:
    """Return the steered procedure. With no `situation`, the request must have no key in a stock's own units."""
    base, config = Adviser.of(tuned()["advice"]), request.config
    change, price, given = config.quota_change, config.profit.price, request.given
    most_variability, most_risk = (float(target or 0.0) for target in request.targets)
    if situation and (config.grid.quota.max or math.inf) < situation.last_quota:
        raise InputError(f"grid.quota.max must be at least the last catch or quota, {situation.last_quota:g}.")
    if config.risk.penalty and config.risk.limit is None:
        raise InputError(f"risk.penalty needs a risk.limit. Without either, {ARG.max_risk} sets the penalty.")
    belief = situation and situation.belief
    msy, b_msy = (belief.median(belief.msy), belief.median(belief.b_msy)) if belief else (1.0, 1.0)

    def scaled(amount: float | None, unit: float) -> float:
        return float(rounded((amount or 0.0) / unit))

    def steering(usual: float, target: float, power: float) -> float:
        return float(np.clip((usual / max(target, 1e-9)) ** power, 1 / _MOST_STEERING, _MOST_STEERING))

    limits = Limits(
        max_increase=change.max_increase,
        max_decrease=change.max_decrease,
        allowance=change.allowance,
        trigger=(change.trigger or 0.0) / situation.index_per_stock if situation else 0.0,
        top=config.grid.quota.max or math.inf,
        fixed_cost=scaled(change.fixed_cost, price * msy),
        max_f=float(request.max_f),
        max_risk=most_risk,
        risk_limit=config.risk.limit,
    )
    keys = {key: given[key] for key in given if key.startswith(("quota_change.max_", "noise.implementation."))}
    if config.noise.implementation.distribution.startswith("additive"):
        keys["noise.implementation.sigma"] = scaled(config.noise.implementation.sigma, msy)
    if limits.fixed_cost:
        keys["quota_change.fixed_cost"] = limits.fixed_cost
    if change.allowance is not None:
        keys["quota_change.allowance"] = min(scaled(change.allowance, msy), QUOTA_TOP)
    aims, steadiness = base.aims, steering(MAX_VARIABILITY, most_variability, _COST_POWER)
    safety = steering(MAX_RISK, most_risk, _PENALTY_POWER)
    aims = replace(
        aims,
        linear_cost=aims.linear_cost * steadiness + scaled(change.linear_cost, price),
        quadratic_cost=aims.quadratic_cost * steadiness + scaled(change.quadratic_cost, price / msy),
        penalty=aims.penalty * safety,
        limit=max(aims.limit * safety**_LIMIT_POWER, scaled(config.risk.limit, b_msy)),
        discount_rate=given.get("time.discount_rate", aims.discount_rate),
        c0=scaled(config.profit.c0, price * msy),
        c1=scaled(config.profit.c1, price * msy),
        stock_points=given.get("grid.stock.points", aims.stock_points),
        keys=tuple(sorted(keys.items())),
        trigger=scaled(limits.trigger, b_msy),
        hard_limit=scaled(config.risk.limit, b_msy),
        hard_penalty=scaled(config.risk.penalty, price * msy),
    )
    return replace(base, aims=aims, limits=limits)


def for_this_year(adviser: Adviser, situation: Situation) -> Adviser:
    """Return the procedure for the first quota.

    If this year's survey is known, it decides whether the stock is under the trigger, in place of the belief.
    """
    if situation.this_years_survey is None or not adviser.limits.trigger:
        return adviser
    is_pulled = situation.this_years_survey < adviser.limits.trigger * situation.index_per_stock
    return replace(adviser, limits=adviser.limits._replace(trigger=np.inf if is_pulled else 0.0))
