"""This module summarises a posterior of the status, which may have two modes, such as a healthy stock and one fished
out.
"""

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief, even_normals
from hpcsdp.runtime.arrays import Flags, Floats

_POINTS = 60
"""The density of the log status is smoothed at this many points."""
_BANDWIDTH = 0.22
"""It is smoothed over this share of its standard deviation."""
_DIP = 0.85
"""Two modes count if the density between them falls under this share of the lower one."""
_LEAST_SHARE = 0.025
"""Each must also hold this share of the draws."""
_LEAST_FACTOR = 2.0
"""Their medians must also be this factor apart."""
_DEPLETED = 0.2
"""A status under this is depleted."""
_HEALTHY = 1.5
"""A status over this is healthy."""
_BOTH_LIKELY = 0.025
"""With no dip, there are still two modes if a depleted and a healthy stock are each this likely."""
MODEL_ERROR = 0.5
"""A wider interval adds this sd of the log, for the error of the model itself. It is the least tenth with which 95%
intervals held the full assessments of real stocks 95 times in 100, by `tools/validate_fit.py allowance`. Other real
stocks test it, in docs/validation.md.
"""


def split_modes(status: Floats) -> list[Flags]:
    """Return the draws of each mode, the lower status first."""
    logs = np.log(np.maximum(status, 1e-9))
    points = np.linspace(np.quantile(logs, 0.005), np.quantile(logs, 0.995), _POINTS)
    density = np.exp(-0.5 * ((points[:, None] - logs) / max(_BANDWIDTH * logs.std(), 1e-9)) ** 2).mean(axis=1)
    lower_hump = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    depth = np.where(
        np.abs((logs < points[:, None]).mean(axis=1) - 0.5) <= 0.5 - _LEAST_SHARE, density / lower_hump, 1.0
    )
    low = logs < points[depth.argmin()]
    if depth.min() < _DIP and np.median(status[~low]) > _LEAST_FACTOR * np.median(status[low]):
        return [low, ~low]
    if min(np.mean(status < _DEPLETED), np.mean(status > _HEALTHY)) >= _BOTH_LIKELY:
        low = status < (_DEPLETED * _HEALTHY) ** 0.5
        return [low, ~low]
    return [np.ones(len(status), bool)]


def with_model_error(belief: Belief, sd: float = MODEL_ERROR) -> dict[str, Floats]:
    """Return draws of the two figures that were compared with full assessments, each (draws,).

    They are for a reader. No quota uses them, since the procedures were tuned and tried on the posterior itself.
    """
    error = np.exp(sd * even_normals(len(belief.stock), 0))
    return {"b_over_bmsy": belief.status * error, "catch_at_f_msy": belief.catch_at_f_msy * error}
