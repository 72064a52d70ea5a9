"""This module lists ways in which a stock or its data can break a procedure's assumptions.

A new one is a line in `STRESSES`, and one in `_SIZED`.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number

NO_STRESS = "none"


class Stress(NamedTuple):
    """A stress is a way in which the future differs from what the procedures assume."""

    about: str
    creep: float = 0.0
    """The index gains this share a year on the stock."""
    power: float = 1.0
    """The index goes as the stock to this power."""
    wild_share: float = 0.0
    """This share of the index's values are wild."""
    wild_factor: float = 10.0
    """A wild value is this many times too high or too low."""
    productivity: float = 1.0
    """This share of the stock's productivity is left once management starts."""
    overcatch: float = 1.0
    """The true catch is this many times the reported one, once management starts. Had it always been so, it would only
    change the units.
    """

    def shown(self, relative_stock: Floats, years_passed: Any, uniform: Floats) -> Floats:
        """Return what the index shows before its usual noise. `uniform` holds a random number for each value."""
        wild = np.where(uniform < self.wild_share, np.where(uniform < self.wild_share / 2, 1.0, -1.0), 0.0)
        return relative_stock**self.power * (1 + self.creep) ** years_passed * self.wild_factor**wild


STRESSES = {
    NO_STRESS: Stress("the base case"),
    "creep": Stress("the index gains 2% a year on the stock", creep=0.02),
    "poor-recruitment": Stress("productivity falls by 40% once management starts", productivity=0.6),
    "hyperstable": Stress("the index goes as the stock to the power 0.6", power=0.6),
    "overcatch": Stress("20% more is caught than is reported, once management starts", overcatch=1.2),
    "wild-surveys": Stress("one survey in twenty is wrong by a factor of 10", wild_share=0.05),
}

_SIZED = {
    "creep": (-0.2, 0.2, lambda size: Stress(f"the index gains {100 * size:g}% a year on the stock", creep=size)),
    "poor-recruitment": (
        0.0,
        0.99,
        lambda size: Stress(f"productivity falls by {100 * size:g}% once management starts", productivity=1 - size),
    ),
    "hyperstable": (0.0, 5.0, lambda size: Stress(f"the index goes as the stock to the power {size:g}", power=size)),
    "overcatch": (
        -0.9,
        5.0,
        lambda size: Stress(
            f"{100 * size:g}% more is caught than is reported, once management starts", overcatch=1 + size
        ),
    ),
    "wild-surveys": (
        0.0,
        1.0,
        lambda size: Stress(f"{100 * size:g}% of the surveys are wrong by a factor of 10", wild_share=size),
    ),
}
"""Each stress has the least and the largest size that a user may give it, and the stress of any size."""


def sized(name: str, size: float) -> Stress:
    least, most, stress = _SIZED[name]
    check_number(f"stresses.{name}", size, least, most, "" if name == "hyperstable" else ", so 5% is 0.05")
    return stress(size)
