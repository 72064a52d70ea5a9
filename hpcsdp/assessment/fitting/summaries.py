"""Summaries of the posterior of the status, which may have two modes, such as a healthy stock and a depleted one."""

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief, even_normals
from hpcsdp.runtime.arrays import Flags, Floats

_POINTS = 60
"""Number of points at which the kernel density of the log status is estimated."""
_BANDWIDTH = 0.22
"""Bandwidth of that estimate, as a share of the standard deviation of the log status."""
_DIP = 0.85
"""Share of the lower peak under which the density must fall between two modes."""
_LEAST_SHARE = 0.025
"""Least share of the draws in each of two modes."""
_LEAST_FACTOR = 2.0
"""Least ratio of the medians of two modes."""
_DEPLETED = 0.2
"""B/B_MSY under which a stock is depleted."""
_HEALTHY = 1.5
"""B/B_MSY over which a stock is healthy."""
_BOTH_LIKELY = 0.025
"""Probability of a depleted stock, and of a healthy one, at which they count as two modes even with no dip."""
MODEL_ERROR = 0.5
"""Standard deviation of the log that a wider interval adds for structural error in the model.

It is the least multiple of 0.1 with which 95% intervals covered the full assessments of real stocks 95 times in 100, by
`python -m tools.validation.fit allowance`. Other real stocks test it, in docs/validation.md.
"""


def split_modes(status: Floats) -> list[Flags]:
    """Return a mask of the draws in each posterior mode, the lower status first."""
    logs = np.log(np.maximum(status, 1e-9))
    points = np.linspace(np.quantile(logs, 0.005), np.quantile(logs, 0.995), _POINTS)
    density = np.exp(-0.5 * ((points[:, None] - logs) / max(_BANDWIDTH * logs.std(), 1e-9)) ** 2).mean(axis=1)
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    is_inner = np.abs((logs < points[:, None]).mean(axis=1) - 0.5) <= 0.5 - _LEAST_SHARE
    depth = np.where(is_inner, density / lower_peak, 1.0)
    low = logs < points[depth.argmin()]
    if depth.min() < _DIP and np.median(status[~low]) > _LEAST_FACTOR * np.median(status[low]):
        return [low, ~low]
    if min(np.mean(status < _DEPLETED), np.mean(status > _HEALTHY)) >= _BOTH_LIKELY:
        low = status < (_DEPLETED * _HEALTHY) ** 0.5
        return [low, ~low]
    return [np.ones(len(status), bool)]


def with_model_error(belief: Belief, sd: float = MODEL_ERROR) -> dict[str, Floats]:
    """Return draws of B/B_MSY and of the catch at F_MSY with structural error added, each (draws,).

    Those are the two figures that were compared with full assessments. They are only reported: no quota uses them,
    since the management procedures were tuned and tested on the posterior itself.
    """
    error = np.exp(sd * even_normals(len(belief.stock), 0))
    return {"b_over_bmsy": belief.status * error, "catch_at_f_msy": belief.catch_at_f_msy * error}
