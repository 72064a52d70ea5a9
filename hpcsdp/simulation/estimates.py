"""Means over simulated paths, with their standard errors."""

import math
from typing import NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Floats


class Estimate(NamedTuple):
    """Mean over the paths, with its standard error. That is 0 for a single path, and NaN for a mean of −inf."""

    mean: float
    error: float


def estimate(values: Floats) -> Estimate:
    """Return the mean of one value for each path."""
    with np.errstate(invalid="ignore"):
        spread = float(values.std(ddof=1)) if np.ptp(1.0 * values) != 0 else 0.0
        return Estimate(float(values.mean()), spread / math.sqrt(len(values)) if len(values) > 1 else 0.0)


def difference(first: Floats, second: Floats) -> Floats:
    """Subtract the values of two policies on the same paths. Where both are −inf, neither is the better."""
    return np.subtract(first, second, out=np.zeros(len(first)), where=first != second)
