"""Weighted draws."""

import numpy as np

from hpcsdp.arrays import Floats, Indices

ENOUGH_EFFECTIVE = 400


def effective_draws(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resample(weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Systematic resampling, which adds the least noise. The numbers come in order."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums / sums[-1], (np.arange(count) + random.random()) / count)
