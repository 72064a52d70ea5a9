"""Growth models. A new one is a line in `_MODELS` and its name in the schema."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.fishery.config.schema import TOP_OVER_CAPACITY, Config, Growth
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError

_NEARLY_ONE = 1e-6
"""Smallest |n − 1|, by which the formulas divide. A shape nearer to 1 is moved here, which gives Fox's curve."""
_DECADES = range(-9, 18)
"""Powers of ten over which a user's growth is searched: from a fraction of a unit to far more than any real stock."""
_POINTS_A_DECADE = 200
"""Number of samples of a user's growth in each factor of ten."""
_FARTHEST_APART = 1e4
"""Multiple of the last stable state found at which the search ends."""
_SUITED_BY_THE_TEXTBOOK_GRID = (40.0, 125.0)
"""Carrying capacities for which the grid keeps its top of 200, so that answers stay those of the first release."""


class PellaTomlinson(NamedTuple):
    """Growth f(s) = s + r s (1 − (s/K)^(n−1))/(n − 1) of the escapement s, for the shape n.

    It is the logistic at n = 2. The fields broadcast. The survey comes before the catch, so B_MSY is the best
    escapement plus MSY, and F_MSY is a fraction of that stock.
    """

    r: Any
    K: Any
    shape: Any = 2.0

    @classmethod
    def with_msy(cls, r: Any, msy: Any, shape: Any) -> "PellaTomlinson":
        """Return the curve whose K gives this MSY."""
        return cls(r, msy / cls(r, 1.0, shape).msy, shape)

    @property
    def exponent(self) -> Any:
        """Exponent n − 1, kept away from 0."""
        return np.where(np.abs(self.shape - 1) < _NEARLY_ONE, _NEARLY_ONE, self.shape - 1)

    def __call__(self, escapement: Floats) -> Floats:
        """Return f(escapement), floored at 0. It is 0 where nothing escapes."""
        left, exponent = np.maximum(escapement, 0.0), self.exponent
        return np.maximum(left + self.r * left * (1 - np.maximum(left / self.K, 1e-300) ** exponent) / exponent, 0.0)

    @property
    def best_escapement(self) -> Floats:
        """Escapement with the largest surplus, K n^(−1/(n−1))."""
        return self.K * (1 + self.exponent) ** (-1 / self.exponent)

    @property
    def msy(self) -> Floats:
        """Maximum sustainable yield, which is the surplus at the best escapement."""
        return self.r * self.best_escapement / (1 + self.exponent)

    @property
    def b_msy(self) -> Floats:
        """Stock before the catch, in equilibrium at MSY."""
        return self.best_escapement + self.msy

    @property
    def f_msy(self) -> Floats:
        """Harvest rate in equilibrium at MSY."""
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
    """Return the function f(escapement) of a built-in model, not yet floored at 0."""
    return lambda escapement: _MODELS[growth.model](escapement, growth)


def carrying_capacity(grow: Callable[[Floats], Floats]) -> float | None:
    """Return the highest stable state, to three digits, or None if there is none.

    A stable state is an escapement at which growth turns from a gain to a loss. There may be several, as where a
    predator holds a small stock down, and the grid must reach the highest.
    """
    gaining, highest = False, None
    for decade in _DECADES:
        if highest and 10.0**decade > _FARTHEST_APART * highest:
            break
        escapement = np.logspace(decade, decade + 1, _POINTS_A_DECADE + 1)
        try:
            surplus = grow(escapement) - escapement
        except InputError:
            continue  # it need not work so far from its own scale
        for point, change in enumerate(surplus):
            if gaining and change < 0:
                at = max(point, 1)
                highest = float(f"{np.interp(0, -surplus[at - 1 : at + 1], escapement[at - 1 : at + 1]):.3g}")
            gaining = change > 1e-9 * escapement[point] or (gaining and change >= 0)
    return highest


def default_top(grow: Callable[[Floats], Floats], stated_capacity: float) -> float:
    """Return the default `grid.max` for a growth function. `stated_capacity` is used if it has no stable state."""
    capacity = carrying_capacity(grow) or stated_capacity
    low, high = _SUITED_BY_THE_TEXTBOOK_GRID
    return Config().grid.max if low <= capacity <= high else TOP_OVER_CAPACITY * capacity
