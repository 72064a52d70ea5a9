"""Search for the least quadratic cost and penalty whose best policy meets targets for variability and risk."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hpcsdp.fishery.performance import Performance
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number, check_share
from hpcsdp.runtime.errors import ARG
from hpcsdp.single_stock.problems.evaluator import Valuation

_RAISE = 3.0
"""Factor by which a price that misses its target is raised."""
_MOST_RAISES = 9
"""Most raises of a price. It is then 20,000 times a typical one, and swamps all profit."""
_TYPICAL_COST = 0.2
"""Typical quadratic cost, times the sustainable yield, at a price of 1. It suits most stocks to a factor of ten."""
_TYPICAL_PENALTY = 2.0
"""Typical penalty, over the sustainable yield, at a price of 1."""
_WITHIN = 1.1
"""Factor to which the least cost and penalty are found. It moves the profit by about one part in 10,000."""

_NEGLIGIBLE = 1e-3
"""Share of the typical price under which a price counts as none."""


class Targets(NamedTuple):
    """Most variability and most risk that a refined policy may have."""

    max_variability: float | None = None
    max_risk: float | None = None

    def check(self) -> None:
        """Refuse a target that is out of range."""
        if self.max_variability is not None:
            check_number(ARG.max_variability, self.max_variability, 0, 2, ", so 15% is 0.15")
        if self.max_risk is not None:
            check_share(ARG.max_risk, self.max_risk)

    def missed(self, figures: Performance) -> tuple[bool, bool]:
        """Say whether the variability is too high, and whether the risk is."""
        variable = self.max_variability is not None and figures.variability > self.max_variability
        return variable, self.max_risk is not None and figures.worst_year_risk > self.max_risk

    def excess(self, figures: Performance) -> float:
        """Return how far the figures are over the targets, as a share of them. It is 0 if both are met."""
        pairs = zip((figures.variability, figures.worst_year_risk), self, strict=True)
        return sum(max(found - most, 0.0) / max(most, 1e-3) for found, most in pairs if most is not None)


class Prices(NamedTuple):
    """Charges in the objective, in the order of the `Targets` that they serve."""

    quadratic_cost: float
    penalty: float

    @classmethod
    def typical(cls, sustainable_yield: float, price: float) -> "Prices":
        """Return charges of a size that suits a stock's yield and the `price` of its catch."""
        return cls(_TYPICAL_COST * price / sustainable_yield, _TYPICAL_PENALTY * price * sustainable_yield)


class Candidate(NamedTuple):
    """Best policy found at some prices, with its performance statistics."""

    prices: Prices
    found: Valuation
    figures: Performance


def least_prices(
    attempt: Callable[[Prices, Floats], Candidate], first: Candidate, targets: Targets, typical: Prices
) -> Candidate:
    """Raise each price until its target is met, then lower each in turn, but not below those of the `first`.

    `attempt` refines a table at some prices. If no prices meet the targets, the nearest candidate is returned.
    """
    candidate = nearest = first
    for _ in range(_MOST_RAISES):
        if not any(missed := targets.missed(candidate.figures)):
            break
        raised = [
            max(_RAISE * now, usual) if miss else now
            for now, usual, miss in zip(candidate.prices, typical, missed, strict=True)
        ]
        candidate = attempt(Prices._make(raised), candidate.found.quota)
        nearest = min(nearest, candidate, key=lambda each: targets.excess(each.figures))
    if any(targets.missed(candidate.figures)):
        return nearest
    for name in ("penalty", "quadratic_cost"):
        failed = getattr(first.prices, name)  # the highest price known to fail
        while (price := getattr(candidate.prices, name)) > max(_WITHIN * failed, _NEGLIGIBLE * getattr(typical, name)):
            lower = math.sqrt(failed * price) if failed else price / _RAISE
            cheaper = attempt(candidate.prices._replace(**{name: lower}), candidate.found.quota)
            if any(targets.missed(cheaper.figures)):
                failed = lower
            else:
                candidate = cheaper
    return candidate
