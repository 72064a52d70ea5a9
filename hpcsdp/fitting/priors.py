"""The lognormal priors. Without them the likelihood of most real series peaks where σ or τ is 0."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.model.checks import check_number


class Prior(NamedTuple):
    median: float
    sd: float
    """Of the log."""
    lowest: float
    highest: float


MEANINGS = {
    "r": "intrinsic growth rate",
    "msy": "maximum sustainable yield",
    "sigma": "noise in growth",
    "tau": "noise in an index, beyond its standard error",
    "initial": "first year's stock, as a share of K",
}
_MSY_RANGE = 100.0
_NARROWEST, _WIDEST = 0.001, 10.0


def make_priors(mean_catch: float, given: Mapping[str, Any] | None) -> dict[str, Prior]:
    """The defaults, but for those `given` as (median, sd of the log)."""
    priors = {
        "r": Prior(0.3, 0.8, 0.01, 2.0),
        "msy": Prior(mean_catch, 1.0, mean_catch / _MSY_RANGE, mean_catch * _MSY_RANGE),
        "sigma": Prior(0.08, 0.6, 0.005, 1.0),
        "tau": Prior(0.15, 0.7, 0.01, 2.0),
        "initial": Prior(0.8, 0.5, 0.01, 2.0),
    }
    if not isinstance(given, Mapping | None):
        raise InputError(f'priors must be a dict such as {{"r": (0.4, 0.3)}}, not {given!r}.')
    for name, pair in (given or {}).items():
        if name not in priors:
            raise InputError(f'--prior "{name}" is not allowed: there are priors for {", ".join(priors)}.')
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"the prior of {name} needs two numbers: its median, and the sd of its log.")
        check_number(f"for the prior of {name}, a median of", pair[0], priors[name].lowest, priors[name].highest)
        check_number(
            f"for the prior of {name}, an sd of", pair[1], _NARROWEST, _WIDEST, ", since it is that of the log"
        )
        priors[name] = priors[name]._replace(median=float(pair[0]), sd=float(pair[1]))
    return priors


def log_density(prior: Prior, log_value: Any) -> Any:
    """Of the log, and ignoring the bounds."""
    return -0.5 * ((log_value - math.log(prior.median)) / prior.sd) ** 2 - math.log(prior.sd * math.sqrt(2 * math.pi))
