"""The growth models. A new one is a line in `_MODELS` and its name in the schema."""

from collections.abc import Callable

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.schema import Growth

_MODELS: dict[str, Callable[[Floats, float, float, float], Floats]] = {
    "logistic": lambda s, r, K, C: s + r * s * (1 - s / K),
    "beverton-holt": lambda s, r, K, C: (1 + r) * s / (1 + r * s / K),
    "ricker": lambda s, r, K, C: s * _exp(r * (1 - s / K)),
    "allee": lambda s, r, K, C: s * _exp(r * (1 - s / K) * (s - C) / K),
}


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, 200.0))  # already far above any grid; more would overflow


def built_in_growth(growth: Growth) -> Callable[[Floats], Floats]:
    """f(escapement), not yet floored at 0."""
    formula = _MODELS[growth.model]
    return lambda escapement: formula(escapement, growth.r, growth.K, growth.C or 0.0)
