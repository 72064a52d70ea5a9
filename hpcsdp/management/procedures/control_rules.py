"""This module holds the standard rules. The first three read a fit, and the others only the data."""

from dataclasses import dataclass

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.fishery.simulation.scores import RISK_LIMIT
from hpcsdp.management.procedures.observed import Observed

ICES_PERCENTILE = 35.0
"""The ICES rule takes this percentile of the catch."""
ICES_TRIGGER = 0.5
"""It cuts fishing back under this share of B_MSY."""
_RECENT = 2
"""The two-over-three rule takes the mean of this many latest values."""
_EARLIER = 3
"""It divides that by the mean of this many values before them."""
_MOST_CHANGE = 0.2
"""By default it changes the quota by at most this share."""


def ices_quota(belief: Belief, percentile: float = ICES_PERCENTILE, trigger: float = ICES_TRIGGER) -> float:
    """Return the quota of the ICES rule, as SPiCT 1.3.9 has it.

    With b the median B/B_MSY, fish at F_MSY·min(1, b/trigger), or not at all if b < 0.3.
    """
    status = belief.median(belief.status)
    if status < RISK_LIMIT:
        return 0.0
    return min(status / trigger, 1.0) * belief.quantile(belief.catch_at_f_msy, percentile / 100)


def fmsy_quota(belief: Belief) -> float:
    return belief.median(belief.catch_at_f_msy)


@dataclass(frozen=True)
class Damped:
    """This rule puts `weight` on the last quota, and the rest on `share` of the ICES rule's.

    It is undamped under `released` B_MSY.
    """

    weight: float = 0.5
    share: float = 0.95
    released: float = 0.5
    trigger: float = ICES_TRIGGER
    percentile: float = ICES_PERCENTILE

    def __call__(self, belief: Belief, last_quota: float, years: int = 1) -> float:
        weight = self.weight * (belief.median(belief.status) >= self.released)
        return weight * last_quota + (1 - weight) * self.share * ices_quota(belief, self.percentile, self.trigger)


def constant_catch(seen: Observed, catch: float | None = None) -> float:
    return float(seen.last_quota if catch is None else catch)


def two_over_three(seen: Observed, multiplier: float = 1.0, cap: float = _MOST_CHANGE) -> float:
    """Return the last quota times the mean of an index's last two values over that of the three before, times the
    `multiplier`, and within a share `cap` of it.

    With several indices it is the geometric mean of the ratios of those that are still current.
    """
    current = [values for values in np.atleast_2d(seen.index.T) if np.isfinite(values[-_RECENT:]).any()]
    series = [values[np.isfinite(values)][-_RECENT - _EARLIER :] for values in current]
    logs = [np.log(values[-_RECENT:].mean() / values[:-_RECENT].mean()) for values in series if len(values) > _RECENT]
    return float(seen.last_quota * np.clip(multiplier * np.exp(np.mean(logs or [0.0])), 1 - cap, 1 + cap))
