"""This module finds the least quadratic cost and penalty under which the best policy meets targets for variability and
risk.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from hpcsdp.fishery.simulation.scores import Performance
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number, check_share
from hpcsdp.runtime.errors import ARG
from hpcsdp.single_stock.problems.evaluator import Valuation

_RAISE = 3.0
"""A price that misses its target is multiplied by this."""
_MOST_RAISES = 9
"""After this many times it is 20,000 times a typical one, and swamps all profit."""
_TYPICAL_COST = 0.2
"""For a price of 1, this over the sustainable yield is a cost that suits most stocks within a factor of ten."""
_TYPICAL_PENALTY = 2.0
"""This many times the sustainable yield is likewise a typical penalty."""
_NEGLIGIBLE = 1e-3
"""A price this far below the typical one is as good as none."""


class Targets(NamedTuple):
    """These are the most variability and the most risk that a refined policy may have."""

    max_variability: float | None = None
    max_risk: float | None = None

    def check(self) -> None:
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
    """This class holds what the objective charges, in the order of `Targets`."""

    quadratic_cost: float
    penalty: float

    @classmethod
    def typical(cls, sustainable_yield: float, price: float) -> "Prices":
        return cls(_TYPICAL_COST * price / sustainable_yield, _TYPICAL_PENALTY * price * sustainable_yield)


class Trial(NamedTuple):
    """This class represents the best policy found at some prices."""

    prices: Prices
    found: Valuation
    figures: Performance


def least_prices(
    attempt: Callable[[Prices, Floats], Trial],
    first: Trial,
    targets: Targets,
    *,
    floor: Prices,
    typical: Prices,
    within: float,
) -> Trial:
    """Raise each price until its target is met, then lower each in turn, to `within` a factor of the least.

    `attempt` refines a table at some prices. If no prices meet the targets, the trial that came nearest is returned.
    """
    trial = nearest = first
    for _ in range(_MOST_RAISES):
        if not any(missed := targets.missed(trial.figures)):
            break
        raised = [
            max(_RAISE * now, usual) if miss else now
            for now, usual, miss in zip(trial.prices, typical, missed, strict=True)
        ]
        trial = attempt(Prices._make(raised), trial.found.quota)
        nearest = min(nearest, trial, key=lambda each: targets.excess(each.figures))
    if any(targets.missed(trial.figures)):
        return nearest
    for name in ("penalty", "quadratic_cost"):
        least, smallest = getattr(floor, name), _NEGLIGIBLE * getattr(typical, name)
        failed = None if getattr(first.prices, name) > least else least  # the highest price known to fail
        while (price := getattr(trial.prices, name)) > max(within * (failed or least), smallest):
            lower = least if failed is None else math.sqrt(failed * price) if failed else price / _RAISE
            cheaper = attempt(trial.prices._replace(**{name: lower}), trial.found.quota)
            if any(targets.missed(cheaper.figures)):
                failed = lower
            else:
                trial = cheaper
    return trial
