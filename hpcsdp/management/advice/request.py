"""Arguments of `advise` that steer the quota, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.as_config import DISCOUNT_RATE
from hpcsdp.assessment.fitting.surveys import CATCH_RATE
from hpcsdp.assessment.tables.cells import listed
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.config.keys import KEYS, flatten
from hpcsdp.fishery.config.read import check_overrides, load_config
from hpcsdp.fishery.config.schema import Config
from hpcsdp.management.procedures.adviser import MAX_RISK, MAX_VARIABILITY
from hpcsdp.management.procedures.control_rules import ICES_PERCENTILE
from hpcsdp.runtime.checks import check_count, check_number, check_seed
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.single_stock.analysis.targets import Targets

SAME_F = "same-f"
"""Interim catch that keeps the rate of fishing of the year before."""
MOST_INTERIM_YEARS = 10
"""Most years between the data and the first new quota."""
_POINTS = {"grid.quota.points": 41, "grid.measured.points": 61, "grid.stock.points": 65}
"""Default points of the grids of the advice's tables."""
_MOST_POINTS = 201
"""Most points of such a grid. The dynamic programme is solved for 21 stocks, so it must stay small."""
_LEAST_POINTS = 11
"""Fewest points of such a grid."""
_LEAST_DISCOUNT_RATE = 0.002
_MOST_YEARS = 5
"""Most years for which one quota may hold."""
_OWN_TABLES = ("quota_change.", "risk.", "noise.implementation.")
_OWN_KEYS = {"time.discount_rate", "grid.quota.max", "grid.measured.max", "profit.price", "profit.c0", "profit.c1"}
_SETTABLE = [key for key in KEYS if key.startswith(_OWN_TABLES) or key in _OWN_KEYS or key in _POINTS]
"""Keys that the manager may set. All others describe the stock, and come from the fit."""


class Request(NamedTuple):
    """User's arguments to `advise`, apart from the data and how they are fitted."""

    max_variability: float = MAX_VARIABILITY
    max_risk: float = MAX_RISK
    survey: float | None = None
    survey_index: str | None = None
    overrides: Mapping[str, Any] | None = None
    seed: int = 0
    last_quota: float | None = None
    interim_catch: float | str | Sequence[float | str] | None = None
    percentile: float = ICES_PERCENTILE
    years: int = 1
    max_f: float = 1.0

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """Pick the request from the arguments of `advise`, which have the same names in Python and in a command."""
        return cls._make(arguments[name] for name in cls._fields)

    @property
    def targets(self) -> Targets:
        """Targets for variability and risk."""
        return Targets(self.max_variability, self.max_risk)

    @property
    def interim_catches(self) -> tuple[float | str, ...]:
        """Catch or `SAME_F` for each year between the data and the advice."""
        given: Any = self.interim_catch
        given = given.tolist() if hasattr(given, "tolist") else given
        is_list = isinstance(given, Sequence) and not isinstance(given, str | bytes)
        return tuple(given) if is_list else () if given is None else (given,)

    @property
    def given(self) -> dict[str, Any]:
        """User's overrides, by dotted key."""
        return flatten(check_overrides(self.overrides))

    @property
    def config(self) -> Config:
        """Manager's keys, in the user's units. Its growth and the tops of its grids are placeholders."""
        return load_config(_POINTS | {"time.discount_rate": DISCOUNT_RATE, "grid.max": 1e99}, self.given)

    def check(self, data: StockData) -> None:
        """Refuse what cannot be used, before any long work."""
        self.targets.check()
        check_seed(self.seed)
        check_count(ARG.years, self.years, 1, _MOST_YEARS)
        check_number(ARG.percentile, self.percentile, 1, 99, ", so the 35th is 35")
        check_number(ARG.max_f, self.max_f, 0, 10, ", times F_MSY")
        if isinstance(self.survey, int | float) and self.survey == 0:
            raise InputError(
                f"{ARG.survey} 0 cannot be fitted, since a survey's error is on the log scale. Give the least that "
                "the survey could have found, such as half of its smallest value on record."
            )
        if self.survey is not None:
            check_number(ARG.survey, self.survey, 1e-30, 1e30, ", in the index's own units")
        if len(catches := self.interim_catches) > MOST_INTERIM_YEARS:
            raise InputError(
                f"{ARG.interim_catch} is given for {len(catches)} years, and {MOST_INTERIM_YEARS} is the most."
            )
        amounts = [(ARG.interim_catch, catch) for catch in catches if str(catch) != SAME_F]
        for flag, amount in amounts if self.last_quota is None else [(ARG.last_quota, self.last_quota), *amounts]:
            check_number(flag, amount, 0, 1000 * float(np.nanmax(data.catch)), ", in the units of the catch")
        if self.survey_index not in (None, *(names := data.index_names or (CATCH_RATE,))):
            raise InputError(f'{ARG.survey_index} "{self.survey_index}": the indices are {listed(names, 20)}.')
        self.check_keys()

    def check_keys(self) -> None:
        """Refuse overrides that the advice cannot take. This needs no data."""
        for key in (given := self.given):
            if key in KEYS and key not in _SETTABLE:
                raise InputError(
                    f"{ARG.overrides} cannot change {key} for advice. It can change {', '.join(_SETTABLE)}."
                )
        config = self.config
        check_number("for advice, time.discount_rate", config.time.discount_rate, _LEAST_DISCOUNT_RATE, 1)
        for key in given.keys() & _POINTS:
            check_count(f"for advice, {key}", given[key], _LEAST_POINTS, _MOST_POINTS)
        if not config.profit.price:
            raise InputError("with a profit.price of 0 no catch is worth anything, so there is no advice to give.")
