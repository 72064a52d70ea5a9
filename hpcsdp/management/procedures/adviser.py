"""Management procedure `advice`: the quota with the highest mean value over the posterior, within the limits.

Each draw values a quota in its own units of MSY and B_MSY. A mean in tonnes would follow the posterior's long upper
tail, and stake the stock on its most hopeful mode.
"""

import json
import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.fishery.performance import RISK_LIMIT
from hpcsdp.management.procedures.control_rules import fmsy_quota
from hpcsdp.management.procedures.quota_values import Aims, solved_values
from hpcsdp.runtime.arrays import Floats

MAX_VARIABILITY = 0.15
"""Default target for the yearly change of quota. Management plans commonly allow 15%."""
MAX_RISK = 0.05
"""Default target for risk, which is what ICES allows."""
CONSTANTS = Path(__file__).with_name("constants.json")
_CANDIDATES = 9
"""Quotas that the search tries over the allowed range, and again around the best of those."""
_BISECTIONS = 12
"""Bisections by which a quota that is too risky is lowered."""
_REOPENING = 0.04
"""Share of MSY with which a closed fishery may reopen under a limit on rises."""


@cache
def tuned() -> dict[str, dict[str, float]]:
    """Return the constants of this procedure and of the best damped rule, from tools/validation/tune_advice.py."""
    return json.loads(CONSTANTS.read_text(encoding="utf-8"))


class Limits(NamedTuple):
    """Limits on a quota, in the units of the catch. The user's limits on changes come before all else."""

    max_increase: float | None = None
    max_decrease: float | None = None
    allowance: float | None = None
    """Change that is always allowed."""
    trigger: float = 0.0
    """Stock under which any cut is allowed."""
    top: float = math.inf
    fixed_cost: float = 0.0
    """Cost of any change of quota, whatever its size, in MSYs."""
    max_f: float = 1.0
    """Highest quota, over the median catch at F_MSY."""
    max_risk: float = MAX_RISK
    """Most that the quota may add to a closed fishery's probability of a stock under the limit."""
    risk_limit: float | None = None

    def allowed(self, last_quota: Any, stock: Any, msy: float) -> tuple[Any, Any]:
        """Return the lowest and the highest quota after the last one. The arguments broadcast."""
        allowance = np.where(last_quota > 0, 0.0, _REOPENING * msy) if self.allowance is None else self.allowance
        cut, rise = (
            np.inf if share is None else np.maximum(share * last_quota, allowance)
            for share in (self.max_decrease, self.max_increase)
        )
        lowest = np.maximum(last_quota - cut, 0.0) * (stock >= self.trigger)
        return lowest, np.maximum(np.minimum(last_quota + rise, self.top), lowest)

    def range(self, belief: Belief, last_quota: float) -> tuple[float, float]:
        """Return the lowest and the highest quota, with the limit on fishing as well."""
        lowest, highest = self.allowed(last_quota, belief.median(belief.stock), belief.median(belief.msy))
        return lowest, max(min(highest, self.max_f * fmsy_quota(belief)), lowest)

    def risk(self, belief: Belief) -> float:
        """Return the probability that the stock is under the limit."""
        limit = RISK_LIMIT * belief.b_msy if self.risk_limit is None else self.risk_limit
        return float(belief.weights @ (belief.stock < limit))


@dataclass(frozen=True)
class Adviser:
    """Harvest control rule of the advice, which gives a quota for any belief about the stock."""

    aims: Aims
    msy_share: float
    caution: float
    """Markdown for uncertainty: each draw's MSY is multiplied by msy_share·exp(−caution·s).

    Here s is the posterior sd of the log of the catch at F_MSY. A production model overrates the MSY of an
    age-structured stock, and more so the less the data say.
    """
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def of(cls, constants: dict[str, float]) -> "Adviser":
        """Make the adviser from its tuned constants."""
        aims: dict[str, Any] = dict(constants)
        share, caution = aims.pop("msy_share"), aims.pop("caution")
        return cls(Aims(**aims), share, caution)

    def __call__(self, belief: Belief, last_quota: float, years: int = 1) -> float:
        """Return the quota for each of the next `years`."""
        lowest, highest = self.limits.range(belief, last_quota)
        low, high, unit = lowest, highest, self.unit(belief)
        for _ in range(2):
            quotas = np.append(np.linspace(low, high, _CANDIDATES), min(max(last_quota, lowest), highest))
            scores = self.values(belief, quotas[:, None], unit, years) @ belief.weights
            scores -= self.cost(quotas - last_quota, belief.weights, unit)
            best, step = quotas[scores.argmax()], (high - low) / (_CANDIDATES - 1)
            low, high = max(best - step, lowest), min(best + step, highest)
        if best != last_quota and 0 < (at := int(scores.argmax())) < _CANDIDATES - 1:
            below, middle, above = scores[at - 1 : at + 2]
            best += step * (above - below) / max(2 * (2 * middle - below - above), 1e-300)
        return float(np.clip(self._made_safe(belief, best, lowest, years), lowest, highest))

    def unit(self, belief: Belief) -> Floats:
        """Return each draw's MSY, marked down by `msy_share` and `caution`."""
        logs = np.log(np.maximum(belief.status, 0.01) * belief.msy)
        spread = np.sqrt(belief.weights @ (logs - belief.weights @ logs) ** 2)
        return belief.msy * self.msy_share * np.exp(-self.caution * spread)

    def values(self, belief: Belief, quota: Floats, unit: Floats, years: int = 1) -> Floats:
        """Return the value of holding a quota for some `years`, and then following the solved policy.

        The quotas are (..., 1), and the values (..., draws).
        """
        f_msy, total, discount = belief.msy / belief.b_msy, np.zeros(len(unit)), 1.0
        for _ in range(years - 1):
            total = total + discount * self.aims.reward(np.minimum(quota, belief.stock) / unit, belief.status, f_msy)
            belief, discount = belief.a_year_on(quota * belief.msy / unit), discount / (1 + self.aims.discount_rate)
        return total + discount * solved_values(self.aims).at(quota / unit, belief.status, f_msy, belief.sigma)

    def cost(self, change: Floats, weights: Floats, unit: Floats) -> Floats:
        """Return the mean over the draws of the cost of each change of quota. `weights` is (..., draws)."""
        linear, quadratic = (np.asarray(weights @ unit**power)[..., None] for power in (-1, -2))
        costs = self.aims.linear_cost * linear * np.abs(change) + self.aims.quadratic_cost * quadratic * change**2
        return costs + self.limits.fixed_cost * (change != 0)

    def _made_safe(self, belief: Belief, quota: float, lowest: float, years: int) -> float:
        """Lower the quota until it keeps the limit on fishing in each of its years, and that on risk after them."""

        def after(catch: float) -> tuple[bool, float]:
            later, is_within = belief, True
            for year in range(years):
                is_within &= not year or catch <= self.limits.max_f * fmsy_quota(later)
                later = later.a_year_on(catch)
            return is_within, self.limits.risk(later)

        is_within, risk = after(quota)
        if is_within and (risk <= self.limits.max_risk or risk <= after(0.0)[1] + self.limits.max_risk):
            return quota
        most, safe, unsafe = after(0.0)[1] + self.limits.max_risk, lowest, quota
        for _ in range(_BISECTIONS):
            is_within, risk = after(middle := (safe + unsafe) / 2)
            safe, unsafe = (middle, unsafe) if is_within and risk <= most else (safe, middle)
        return safe
