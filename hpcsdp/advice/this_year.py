"""This year's quota: that of the manager who remembers, over all the worlds."""

import numpy as np

from hpcsdp.advice.draws import Posterior
from hpcsdp.advice.options import consequences
from hpcsdp.advice.setting import Setting
from hpcsdp.arrays import Floats
from hpcsdp.policy.history import RememberingPolicy

_CANDIDATES = 401
"""Quotas looked at between the limits. The table's own steps are too coarse for a figure that is published."""


def this_years_quota(manager: RememberingPolicy, posterior: Posterior, setting: Setting, shocks: Floats) -> float:
    """The allowed quota q with the highest b·H[q] − cost of change, among those that keep next year's risk to its
    target.

    Where none can, the target is added to the least risk. The worlds' distribution b rests on all the data, so any
    survey is in it already, and is needed only for the trigger.
    """
    from scipy.interpolate import CubicSpline

    draws, last, rules = posterior.draws, posterior.last_catch, manager.change
    assert rules
    lowest, highest = rules.allowed(np.array(last))
    triggered = (posterior.survey or np.median(draws.bias * draws.stock)) < rules.trigger
    quotas = np.append(np.linspace(0.0 if triggered else lowest, highest, _CANDIDATES), last)
    scores = CubicSpline(setting.quotas.values, manager.quota_values[0] @ manager.start)(quotas) - rules.cost(
        quotas - last
    )
    limit, most = setting.risk_limit(draws), setting.targets.max_risk or 0.0
    risks = np.array([consequences(draws, quota, limit, shocks)["risk"] for quota in quotas])
    return float(quotas[np.where(risks <= most + risks.min() * (risks.min() > most), scores, -np.inf).argmax()])
