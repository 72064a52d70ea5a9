"""Choice of the model, and its lognormal priors.

Without priors the likelihood of most series peaks at σ or τ = 0.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.cells import listed
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.arrays import rounded
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError

FULL = "full"
"""Name of the default model."""
BASIC = "basic"
"""Name of the model that takes each catch as exact."""
MEANINGS = {
    "r": "intrinsic growth rate",
    "msy": "maximum sustainable yield",
    "sigma": "process error in growth",
    "tau": "observation error of an index, beyond its standard error",
    "initial": "first year's stock, as a share of K",
    "shape": "shape of growth; 2 is the logistic",
    "sigma_f": "usual yearly change in the rate of fishing",
    "tau_catch": "observation error of a reported catch",
    "tau_effort": "observation error of the effort",
}
OF_ONE_INDEX = "tau:"
"""Prefix that, with an index's name, names the prior of that index's observation error."""
_MSY_RANGE = 100.0
"""Factor of the mean catch within which MSY must lie."""
_NARROWEST = 0.001
"""Least standard deviation of the log in a user's prior."""
_WIDEST = 10.0
"""Greatest standard deviation of the log in a user's prior."""
_RATE_AT_MSY = 0.15
"""Prior median of r/n, which is MSY over the escapement that gives it."""


class Prior(NamedTuple):
    """Truncated lognormal prior of one parameter.

    Attributes
    ----------
    median : float
        Median before truncation.
    sd : float
        Standard deviation of the parameter's log. At 0 the parameter is fixed.
    lowest, highest : float
        Bounds of the parameter.
    """

    median: float
    sd: float
    lowest: float
    highest: float

    def in_units_of(self, unit: float) -> "Prior":
        """Return the prior of the parameter divided by `unit`, rounded so that the user's units leave no trace."""
        median, lowest, highest = rounded(np.array([self.median, self.lowest, self.highest]) / unit).tolist()
        return Prior(median, self.sd, lowest, highest)


class Assumptions(NamedTuple):
    """The user's choices about the model."""

    model: str | None = None
    shape: float | None = None
    priors: Mapping[str, Any] | None = None
    """Median and standard deviation of the log of each prior that the user gave, by name."""
    relative_errors: bool = False
    """Whether an index's standard errors only weight its years, while τ sets their size."""


def default_priors(model: str, mean_catch: float, shape: float | None) -> dict[str, Prior]:
    """Return the prior of each of a model's parameters, for a stock with this mean catch."""
    priors = {
        "r": Prior(0.3, 0.8, 0.01, 2.0),
        "msy": Prior(mean_catch, 1.0, mean_catch / _MSY_RANGE, mean_catch * _MSY_RANGE),
        "sigma": Prior(0.08, 0.6, 0.005, 1.0),
        "tau": Prior(0.15, 0.7, 0.01, 2.0),
        "initial": Prior(0.8, 0.5, 0.01, 2.0),
    }
    if model == BASIC:
        return priors
    shapes = Prior(1.4, 0.5, 0.3, 5.0)
    return priors | {
        "r": Prior(_RATE_AT_MSY * (shape or shapes.median), 0.8, 0.01, 2.0),
        "sigma": Prior(0.1, 0.6, 0.005, 1.0),
        "initial": Prior(0.6, 0.6, 0.01, 2.0),
        "shape": shapes,
        "sigma_f": Prior(0.2, 0.7, 0.01, 3.0),
        "tau_catch": Prior(0.05, 0.7, 0.002, 1.0),
    }


def make_priors(data: StockData, assumptions: Assumptions) -> dict[str, Prior]:
    """Return the model's default priors, with the user's own checked and put in their place."""
    model, shape, given = assumptions.model or FULL, assumptions.shape, assumptions.priors
    if model not in (FULL, BASIC):
        raise InputError(f'{ARG.model} "{model}" is not allowed: it must be "{FULL}" or "{BASIC}".')
    if not isinstance(given, Mapping | None):
        raise InputError(f'priors must be a dict such as {{"r": (0.4, 0.3)}}, not {given!r}.')
    given, mean_catch = given or {}, float(np.nanmean(data.catch))
    if shape is not None and "shape" in given:
        raise InputError(f"{ARG.shape} fixes the shape, so it can have no {ARG.priors} as well.")
    priors = default_priors(model, mean_catch, None)
    if model == FULL and (shape is not None or "shape" in given):
        if shape is None:
            chosen = _replaced("shape", priors["shape"], given["shape"])
        else:
            check_number(ARG.shape, shape, *priors["shape"][2:])
            chosen = Prior(shape, 0.0, shape, shape)
        priors = default_priors(model, mean_catch, chosen.median) | {"shape": chosen}
    if model == FULL and data.has_effort:
        priors["tau_effort"] = priors["tau"]
    for name, pair in given.items():
        of_an_index = model == FULL and str(name).startswith(OF_ONE_INDEX)
        if of_an_index and name.removeprefix(OF_ONE_INDEX) not in data.index_names:
            raise InputError(f'{ARG.priors} "{name}" is not allowed: the indices are {listed(data.index_names, 20)}.')
        if not of_an_index and name not in priors:
            names = [*priors, *[f"{OF_ONE_INDEX}INDEX"] * (model == FULL)]
            raise InputError(f'{ARG.priors} "{name}" is not allowed: there are priors for {", ".join(names)}.')
        priors[name] = _replaced(name, priors["tau" if of_an_index else name], pair)
    return priors


def _replaced(name: str, prior: Prior, pair: Any) -> Prior:
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"the prior of {name} needs two numbers: its median, and the sd of its log.")
    check_number(f"for the prior of {name}, a median of", pair[0], prior.lowest, prior.highest)
    check_number(f"for the prior of {name}, an sd of", pair[1], _NARROWEST, _WIDEST, ", since it is that of the log")
    return prior._replace(median=float(pair[0]), sd=float(pair[1]))


def meaning_of(name: str) -> str:
    """Return a short description of the parameter whose prior has this name."""
    return MEANINGS["tau" if name.startswith(OF_ONE_INDEX) else name]


def log_density(prior: Prior, log_value: Any) -> Any:
    """Return the log prior density of the parameter's log, ignoring the bounds."""
    return -0.5 * ((log_value - math.log(prior.median)) / prior.sd) ** 2 - math.log(prior.sd * math.sqrt(2 * math.pi))
