"""What the manager wants and is allowed, in the advice's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsdp.advice.draws import Draws, Posterior
from hpcsdp.analysis.targets import Targets
from hpcsdp.arrays import Floats, rounded
from hpcsdp.config.keys import KEYS, flatten
from hpcsdp.config.read import check_overrides, load_config
from hpcsdp.config.schema import Config
from hpcsdp.errors import InputError
from hpcsdp.fitting.as_config import DISCOUNT_RATE
from hpcsdp.fitting.record import RISK_LIMIT
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.checks import check_count, check_number
from hpcsdp.model.dynamics import Dynamics
from hpcsdp.model.objective import Objective

MAX_VARIABILITY, MAX_RISK = 0.15, 0.05
"""The default targets. Management plans commonly allow changes of 15%, and ICES a risk of 5%."""
DEFAULT_TARGETS = Targets(MAX_VARIABILITY, MAX_RISK)
_DEFAULTS = {
    "time.discount_rate": DISCOUNT_RATE,
    "quota_change.quadratic_cost": 0.0,
    "grid.quota.points": 41,
    "grid.measured.points": 61,
    "grid.stock.points": 101,
}
_MOST_POINTS, _LEAST_POINTS = 201, 11
_IN_CATCHES = {
    "quota_change.allowance": 1,
    "quota_change.fixed_cost": 1,
    "quota_change.quadratic_cost": -1,
    "risk.limit": 1,
    "risk.penalty": 1,
    "profit.c0": 1,
    "profit.c1": 1,
    "grid.quota.max": 1,
}
"""The power of the catch's unit in each key's own. Profit is counted in catches too."""
_IN_SURVEYS = ("quota_change.trigger", "grid.measured.max")
_FAMILIES = ("quota_change.", "risk.", "noise.implementation.")
_SETTABLE = [key for key in KEYS if key.startswith(_FAMILIES) or key in {*_DEFAULTS, *_IN_CATCHES, *_IN_SURVEYS}]
_SETTABLE.append("profit.price")
_QUOTA_TOP, _OVER_LAST_CATCH = 2.0, 1.1
"""The quota grid reaches this many times MSY, and at least this many times the last catch."""
_SURVEY_TOP = 1.3
"""The measured grid reaches this many times the survey of a stock at K."""
_LEAST_DISCOUNT_RATE = 0.002


@dataclass(frozen=True)
class Setting:
    """`config` holds the keys in the advice's units. Its growth is no stock's: each draw has its own."""

    config: Config
    targets: Targets
    last_quota: float

    @property
    def objective(self) -> Objective:
        return Objective.from_config(self.config)

    @property
    def dynamics(self) -> Dynamics:
        """For its profit and its implementation noise."""
        return Dynamics.from_config(self.config, {})

    @property
    def quotas(self) -> Grid:
        return Grid(self.config.grid.quota.max or 0.0, self.config.grid.quota.points or 0)

    @property
    def measured(self) -> Grid:
        return Grid(self.config.grid.measured.max or 0.0, self.config.grid.measured.points or 0)

    def risk_limit(self, draws: Draws) -> Floats:
        given = self.config.risk.limit
        return RISK_LIMIT * draws.b_msy if given is None else np.full(len(draws.r), given)


def checked_overrides(overrides: Mapping[str, Any] | None, targets: Targets) -> dict[str, Any]:
    """Refuse what cannot be used, before any long work."""
    targets.check()
    given = flatten(check_overrides(overrides))
    for key in given:
        if key in KEYS and key not in _SETTABLE:
            raise InputError(f"--set cannot change {key} for advice. It can change {', '.join(_SETTABLE)}.")
    tops = {"grid.max": 1e99}  # the grids that other keys are checked against are not known yet
    config = load_config(_DEFAULTS | tops, given)
    check_number("for advice, time.discount_rate", config.time.discount_rate, _LEAST_DISCOUNT_RATE, 1)
    for key in given.keys() & {key for key in _DEFAULTS if key.endswith("points")}:
        check_count(f"for advice, {key}", given[key], _LEAST_POINTS, _MOST_POINTS)
    if not config.profit.price:
        raise InputError("with a profit.price of 0 no catch is worth anything, so there is no advice to give.")
    return given


def make_setting(posterior: Posterior, given: dict[str, Any], targets: Targets) -> Setting:
    draws, last = posterior.draws, posterior.last_catch
    powers = _IN_CATCHES | {
        "noise.implementation.sigma": int("additive" in given.get("noise.implementation.distribution", ""))
    }
    units = {key: posterior.catch_unit**power for key, power in powers.items()}
    units |= dict.fromkeys(_IN_SURVEYS, posterior.survey_unit)
    keys = _DEFAULTS | {
        key: float(rounded(value / units[key])) if key in units else value for key, value in given.items()
    }
    top = max(_QUOTA_TOP * float(np.median(draws.msy)), _OVER_LAST_CATCH * last)
    intervals = keys["grid.quota.points"] - 1
    if steps := int(last / top * intervals):  # stretch the grid so that the last catch is on it
        top = min(last / steps * intervals, 1.25 * top)
    surveys = _SURVEY_TOP * float(np.median(draws.bias * draws.K))
    keys = {"grid.quota.max": top, "grid.measured.max": max(surveys, posterior.survey or 0.0)} | keys
    if keys["grid.quota.max"] < last:
        raise InputError(f"grid.quota.max must be at least the last catch, {last * posterior.catch_unit:g}.")
    if keys.get("risk.penalty") and "risk.limit" not in keys:
        raise InputError("risk.penalty needs a risk.limit. Without either, --max-risk finds the penalty.")
    return Setting(load_config(keys | {"grid.max": 1e99}), targets, last)
