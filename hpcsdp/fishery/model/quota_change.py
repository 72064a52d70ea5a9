"""Limits on a change of quota from one year to the next, and its cost."""

from dataclasses import dataclass

import msgspec
import numpy as np

from hpcsdp.fishery.config.schema import Config, has_last_quota
from hpcsdp.fishery.grid import ON_POINT, Grid
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.runtime.arrays import Flags, Floats, Indices

_DEFAULT_ALLOWANCE = 1 / 50
"""Change that is always allowed, as a fraction of the quota grid's top. It lets a closed fishery reopen."""


@dataclass(frozen=True, kw_only=True)
class ChangeRules:
    """Limits and costs of a change from last year's quota p to this year's q, both on the grid `quotas`.

    A rise is allowed if q − p ≤ max(max_increase·p, allowance). A cut is allowed if p − q ≤ max(max_decrease·p,
    allowance), or if the measured stock is under `trigger`. A limit of None does not apply.
    """

    quotas: Grid
    max_increase: float | None = None
    max_decrease: float | None = None
    allowance: float = 0.0
    trigger: float = 0.0
    linear_cost: float = 0.0
    quadratic_cost: float = 0.0
    fixed_cost: float = 0.0

    @classmethod
    def from_config(cls, config: Config) -> "ChangeRules | None":
        """Build the rules of [quota_change], or return None if last year's quota is not part of the state."""
        if not has_last_quota(config):
            return None
        quotas = grids_of(config)["quota"]
        given = {name: own for name, own in msgspec.structs.asdict(config.quota_change).items() if own is not None}
        return cls(quotas=quotas, **{"allowance": _DEFAULT_ALLOWANCE * quotas.top} | given)

    def cost(self, change: Floats) -> Floats:
        """Return linear·|q − p| + quadratic·(q − p)² + fixed·[q ≠ p], for each change q − p."""
        return self.convex_cost(change) + self.fixed_cost * (np.abs(change) > ON_POINT * self.quotas.step)

    def convex_cost(self, change: Floats) -> Floats:
        """Return the cost of each change without its fixed part, which leaves it convex."""
        return self.linear_cost * np.abs(change) + self.quadratic_cost * np.square(change)

    def triggered(self, measured: Floats, grid: Grid) -> Flags:
        """Return whether each measurement lifts the limit on cuts. `grid`, the measured grid, sets the rounding."""
        return measured < self.trigger - ON_POINT * grid.step

    def allowed(self, last_quota: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest quota allowed after each `last_quota`, for a stock above the trigger."""
        allowance, top = max(self.allowance, self.quotas.step), self.quotas.top
        cut = top if self.max_decrease is None else np.maximum(self.max_decrease * last_quota, allowance)
        rise = top if self.max_increase is None else np.maximum(self.max_increase * last_quota, allowance)
        return np.maximum(last_quota - cut, 0.0), np.minimum(last_quota + rise, top)

    def allowed_points(self, last_quota: Floats) -> tuple[Indices, Indices]:
        """Return the lowest and the highest allowed quota as numbers of grid points, both included.

        Neither ever falls as `last_quota` rises.
        """
        lowest, highest = self.allowed(last_quota)
        step = self.quotas.step
        return np.ceil(lowest / step - ON_POINT).astype(np.intp), np.floor(highest / step + ON_POINT).astype(np.intp)

    def clip(self, wanted: Indices, last_quota: Floats, triggered: Flags) -> Indices:
        """Return the allowed point of the quota grid nearest to each `wanted` one. The arguments broadcast."""
        lowest, highest = self.allowed_points(last_quota)
        return np.clip(wanted, np.where(triggered, 0, lowest), highest)

    def charges(self, last_quota: Floats, triggered: Flags) -> Floats:
        """Return the cost of each quota on the grid, and infinity where it is not allowed, along a new last axis."""
        points = np.arange(self.quotas.points)
        allowed = self.clip(points, last_quota[..., None], triggered[..., None]) == points
        return np.where(allowed, self.cost(self.quotas.values - last_quota[..., None]), np.inf)
