"""The manager's objective: discounted profit, less the costs of risk and of changing the quota."""

from dataclasses import dataclass

import numpy as np

from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.grid import ON_POINT, Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.runtime.arrays import Flags, Floats


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Σ_t β^t (profit − penalty·[stock < limit] − cost of change), plus any scrap value after the last year."""

    discount: float
    """Discount factor β = 1/(1 + discount rate)."""
    years: int | None = None
    """Number of years, or None for an infinite horizon."""
    scrap_value: float = 0.0
    scrap_threshold: float = 0.0
    risk_limit: float | None = None
    risk_penalty: float = 0.0
    change: ChangeRules | None = None
    """Limits and costs of a change of quota, or None unless last year's quota is part of the state."""

    @classmethod
    def from_config(cls, config: Config) -> "Objective":
        """Build the objective from a configuration's [time], [risk] and [quota_change]."""
        time = config.time
        return cls(
            discount=1 / (1 + time.discount_rate),
            years=None if time.horizon == "infinite" else time.horizon,
            scrap_value=time.scrap_value,
            scrap_threshold=time.scrap_threshold,
            risk_limit=config.risk.limit,
            risk_penalty=config.risk.penalty,
            change=ChangeRules.from_config(config),
        )

    def scrap(self, grid: Grid, stock: Floats | None = None) -> Floats:
        """Return the payment after the last year, at each point of `grid` or else at each `stock`."""
        return np.where(below(self.scrap_threshold, grid, stock), 0.0, self.scrap_value)

    def penalty(self, grid: Grid, stock: Floats | None = None) -> Floats:
        """Return the charge for starting a year at each point of `grid`, or at each `stock`. It applies at 0 too."""
        return self.risk_penalty * below(self.risk_limit or 0.0, grid, stock)


def endless_weights(discount: float, years: int, last_years: int) -> Floats:
    """Return weights, (years,), that estimate an infinite discounted sum from a finite simulation.

    Year t has the weight β^t. The weight β^years/(1 − β) of all later years is shared equally among the `last_years`.
    """
    weights = discount ** np.arange(years)
    weights[-last_years:] += discount**years / (1 - discount) / last_years
    return weights


def below(level: float, grid: Grid, stock: Floats | None = None) -> Flags:
    """Return whether each point of `grid`, or else each `stock`, is under `level` by more than rounding."""
    return (grid.values if stock is None else stock) < level - ON_POINT * grid.step
