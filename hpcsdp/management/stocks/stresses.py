"""Stress tests: ways in which a stock or its data can break a management procedure's assumptions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number

NO_STRESS = "none"
_OUTLIER_FACTOR = 10.0
"""Factor by which an outlying survey is too high or too low."""


class Stress(NamedTuple):
    """Departure from what the management procedures assume."""

    cause: str
    """The departure, in words."""
    creep: float = 0.0
    """Share by which the index gains on the stock each year."""
    power: float = 1.0
    """Power of the stock to which the index is proportional."""
    outlier_share: float = 0.0
    """Share of the index's values that are outliers."""
    productivity: float = 1.0
    """Share of the stock's productivity that is left once management starts."""
    overcatch: float = 1.0
    """True catch over the reported one, once management starts. Had it always been so, only the units would change."""
    moves_f_msy: bool = False
    """Whether fishing is scored against the F_MSY of the lower productivity, in place of the base case's."""

    @property
    def about(self) -> str:
        """The cause, with the reference points that are used where the stress would change them."""
        if self.productivity == 1:
            return self.cause
        if self.moves_f_msy:
            return f"{self.cause}; F_MSY is that after the fall, while MSY and B_MSY stay those before it"
        return f"{self.cause}; F_MSY, MSY and B_MSY stay those before the fall"

    def shown(self, relative_stock: Floats, years_passed: Any, uniform: Floats) -> Floats:
        """Return what the index shows before its usual noise. `uniform` holds a random number for each value."""
        sign = np.where(uniform < self.outlier_share, np.where(uniform < self.outlier_share / 2, 1.0, -1.0), 0.0)
        return relative_stock**self.power * (1 + self.creep) ** years_passed * _OUTLIER_FACTOR**sign


class _Sizes(NamedTuple):
    """Usual size of a stress, the range that a user may choose from, and the stress of any size."""

    usual: float
    least: float
    most: float
    stress: Callable[[float], Stress]


_SIZES = {
    "creep": _Sizes(0.02, -0.2, 0.2, lambda x: Stress(f"the index gains {100 * x:g}% a year on the stock", creep=x)),
    "poor-recruitment": _Sizes(
        0.4, 0, 0.99, lambda x: Stress(f"productivity falls by {100 * x:g}% once management starts", productivity=1 - x)
    ),
    "hyperstable": _Sizes(0.6, 0, 5, lambda x: Stress(f"the index goes as the stock to the power {x:g}", power=x)),
    "overcatch": _Sizes(
        0.2,
        -0.9,
        5,
        lambda x: Stress(f"{100 * x:g}% more is caught than is reported, once management starts", overcatch=1 + x),
    ),
    "wild-surveys": _Sizes(
        0.05, 0, 1, lambda x: Stress(f"{100 * x:g}% of the surveys are out by a factor of 10", outlier_share=x)
    ),
}
STRESSES = {NO_STRESS: Stress("the base case")} | {name: own.stress(own.usual) for name, own in _SIZES.items()}
"""The base case, and each stress at its usual size."""


def sized(name: str, size: float) -> Stress:
    """Return a stress of the size that a user chose."""
    own = _SIZES[name]
    check_number(f"stresses.{name}", size, own.least, own.most, "" if name == "hyperstable" else ", so 5% is 0.05")
    return own.stress(size)
