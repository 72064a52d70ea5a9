"""The growth models. A new one is a line in `_MODELS` and its name in the schema."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.schema import Growth

_NEARLY_ONE = 1e-6
"""The formulas divide by n − 1. A shape closer to 1 than this is moved to this distance, which gives Fox's curve."""


class PellaTomlinson(NamedTuple):
    """f(s) = s + r s (1 − (s/K)^(n−1))/(n − 1), for the shape n. It is the logistic at n = 2. The fields broadcast.

    The survey comes before the catch. So B_MSY is the best escapement plus MSY, and F_MSY is a share of that stock.
    """

    r: Any
    K: Any
    shape: Any = 2.0

    @classmethod
    def with_msy(cls, r: Any, msy: Any, shape: Any) -> "PellaTomlinson":
        return cls(r, msy / cls(r, 1.0, shape).msy, shape)

    @property
    def exponent(self) -> Any:
        """n − 1."""
        return np.where(np.abs(self.shape - 1) < _NEARLY_ONE, _NEARLY_ONE, self.shape - 1)

    def __call__(self, escapement: Floats) -> Floats:
        """f, floored at 0. It is 0 where nothing escapes."""
        left, exponent = np.maximum(escapement, 0.0), self.exponent
        return np.maximum(left + self.r * left * (1 - np.maximum(left / self.K, 1e-300) ** exponent) / exponent, 0.0)

    @property
    def best_escapement(self) -> Floats:
        """K n^(−1/(n−1))."""
        return self.K * (1 + self.exponent) ** (-1 / self.exponent)

    @property
    def msy(self) -> Floats:
        return self.r * self.best_escapement / (1 + self.exponent)

    @property
    def b_msy(self) -> Floats:
        return self.best_escapement + self.msy

    @property
    def f_msy(self) -> Floats:
        return self.msy / self.b_msy


_MODELS: dict[str, Callable[[Floats, Growth], Floats]] = {
    "logistic": lambda s, g: s + g.r * s * (1 - s / g.K),
    "pella-tomlinson": lambda s, g: PellaTomlinson(g.r, g.K, g.shape)(s),
    "beverton-holt": lambda s, g: (1 + g.r) * s / (1 + g.r * s / g.K),
    "ricker": lambda s, g: s * _exp(g.r * (1 - s / g.K)),
    "allee": lambda s, g: s * _exp(g.r * (1 - s / g.K) * (s - (g.C or 0.0)) / g.K),
}


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, 200.0))  # already far above any grid; more would overflow


def built_in_growth(growth: Growth) -> Callable[[Floats], Floats]:
    """f(escapement), not yet floored at 0."""
    return lambda escapement: _MODELS[growth.model](escapement, growth)
