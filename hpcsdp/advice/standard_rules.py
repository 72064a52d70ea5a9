"""The standard rules, each tuned for the most profit within the targets. Their limits on change are tuned too."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpcsdp.advice.aims import Aims
from hpcsdp.advice.scoring import Scorer
from hpcsdp.arrays import Floats
from hpcsdp.model.quota_change import ChangeRules
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.policy.rules import FORMULAS, Rule

_LIMITS = (0.08, 0.25)
_RATES, _LEVELS = (0.6, 1.0, 1.5), (0.7, 1.3)
"""Where the search starts: limits on change, rates over F_MSY, and triggers or escapements over B_MSY."""
_SLOPE_OUTSIDE = 0.5
"""What leads the search back to the aims: a charge for missing them, as a share of the value of MSY for ever."""
_FIRST_STRIDE, _SEARCH_STEPS = 0.3, 70


@dataclass
class LimitedRule:
    """A rule whose quota moves by at most a share `limit` a year, and within the user's own limits.

    Any cut is allowed while the survey is under `waiver`, as in ICES's plans. It is both a `Policy` and its `Managers`.
    """

    rule: Rule
    limit: float
    waiver: float
    change: ChangeRules
    last_quota: Floats | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return self.rule.parameters | {"limit": self.limit, "waiver": self.waiver}

    def quota(self, measured: Floats, last: Floats) -> Floats:
        rules = self.change
        room = np.maximum(self.limit * last, max(rules.allowance, rules.quotas.step))
        wanted = np.minimum(FORMULAS[self.rule.name](measured, **self.rule.parameters), last + room)
        lowest, highest = rules.allowed(last)
        wanted = np.maximum(wanted, (last - room) * (measured >= self.waiver))
        return np.minimum(np.maximum(wanted, lowest * (measured >= rules.trigger)), highest)

    def managers(self, last_quota: Floats) -> "LimitedRule":
        return replace(self, last_quota=last_quota)

    def decide(self, measured: Floats) -> Floats:
        assert self.last_quota is not None
        return self.quota(measured, self.last_quota)

    def learn(self, quota: Floats, catch: Floats) -> None:
        self.last_quota = quota


def tune_rule(name: str, scorer: Scorer, aims: Aims, team: Team) -> LimitedRule:
    """Nelder and Mead's search in the logs of the parameters, from the best of a few starts."""
    from scipy.optimize import minimize

    draws, change = scorer.draws, scorer.setting.objective.change
    assert change
    b_msy, f_msy = float(np.median(draws.bias * draws.b_msy)), float(np.median(draws.msy / draws.b_msy))
    rates, levels = [f_msy * rate for rate in _RATES], [b_msy * level for level in _LEVELS]
    by_name = {
        "constant-escapement": {"escapement": [b_msy * level for level in (0.8, 1.0, 1.25)]},
        "constant-rate": {"rate": rates},
        "hockey-stick": {"rate": rates, "trigger": levels},
    }
    starts = by_name[name] | {"limit": list(_LIMITS), "waiver": [0.3 * b_msy, 0.7 * b_msy]}
    worth = float(np.median(draws.msy)) * scorer.setting.config.profit.price / (1 - scorer.setting.objective.discount)
    tried: list[tuple[tuple[float, float], LimitedRule]] = []

    def loss(logs: Floats) -> float:
        report(team, f"tuning the rule {name}: trial {len(tried) + 1}")
        *own, limit, waiver = (math.exp(value) for value in np.clip(logs, -30, 30))
        rule = LimitedRule(Rule(name, dict(zip(by_name[name], own, strict=True))), limit, waiver, change)
        tried.append((aims.rank(scorer(rule)), rule))
        missed, profit = tried[-1][0]
        return -profit - missed * _SLOPE_OUTSIDE * worth

    first = min((np.log(values) for values in product(*starts.values())), key=loss)
    simplex = first + _FIRST_STRIDE * np.eye(len(first) + 1, len(first))
    minimize(loss, first, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": _SEARCH_STEPS})
    return max(tried, key=lambda trial: trial[0])[1]
