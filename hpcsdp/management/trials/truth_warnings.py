"""Warnings about an operating model that is at odds with its data, or is not quite the one that was asked for."""

import math
from collections.abc import Mapping
from typing import Any

from hpcsdp.management.stocks.life_history import EXTREME_F, PROXIES
from hpcsdp.runtime.numerals import figure_text

_LARGE_RESIDUAL = 0.5
"""An index is not followed if its residuals have a larger sd of the log than this."""
_RUNS = 0.5
"""Nor is it if their autocorrelation is over this, and over twice its own error."""
_MANY_SHORT = 0.05
"""A truth gets a warning if this share of its stocks cannot take some past catch."""
_ROUGH_CATCH = 0.1
"""Standard error of the log of a catch above which taking it as exact draws a warning."""


def is_followed(index: Mapping[str, Any]) -> bool:
    return index["sd"] <= _LARGE_RESIDUAL and index["autocorrelation"] <= max(_RUNS, 2 / math.sqrt(len(index["year"])))


def truth_warnings(name: str, truth: Mapping[str, Any], shortfall: float) -> list[str]:
    """Warn of a truth that is at odds with the data. A share `shortfall` of its stocks missed some past catch."""
    warnings = [
        f'the truth "{name}" does not follow "{index}": the residuals of its log have an sd of '
        f"{figure_text(own['sd'], 2)} and an autocorrelation of {own['autocorrelation']:.2f}."
        for index, own in truth.get("indices", {}).items()
        if not is_followed(own)
    ]
    if shortfall > _MANY_SHORT:
        warnings.append(
            f'{shortfall:.0%} of the stocks of the truth "{name}" cannot take some past catch. Check its life '
            "history and its prior of MSY."
        )
    if checks := truth.get("failed_checks"):
        warnings.append(f'the fit behind the truth "{name}" failed {len(checks)} of its checks: {", ".join(checks)}.')
    model = f'the operating model "{name}"'
    return warnings + _of_f_msy(model, truth) + _of_the_conditioning(model, truth)


def _stocks(share: float) -> str:
    return "all the stocks" if share == 1 else f"{figure_text(100 * share, 2)}% of the stocks"


def _of_f_msy(model: str, truth: Mapping[str, Any]) -> list[str]:
    warnings = [
        f"yield has no peak for {_stocks(share)} of {model}, so their F_MSY is the proxy {proxy}, {PROXIES[proxy]}. "
        "Their MSY, B_MSY and Kobe quadrants are those of the proxy. Check the selectivity against the maturity."
        for proxy, share in truth.get("f_msy_proxies", {}).items()
    ]
    if share := truth.get("extreme_f_msy"):
        warnings.append(
            f"yield peaks at an F over {EXTREME_F:g} for {_stocks(share)} of {model}, so hardly any fishing counts as "
            "over F_MSY. Check the selectivity against the maturity."
        )
    return warnings


def _of_the_conditioning(model: str, truth: Mapping[str, Any]) -> list[str]:
    warnings = []
    if years := truth.get("interpolated_catches"):
        warnings.append(
            f"the data have no catch for {', '.join(map(str, years))}. For {model} each is interpolated from the "
            "nearest known catches and taken as exact, so its ranges are too narrow."
        )
    if (error := truth.get("largest_catch_error", 0)) > _ROUGH_CATCH:
        warnings.append(
            f"the catches have standard errors of up to {figure_text(error, 2)} in the log, but {model} takes them "
            "as exact, so its ranges are too narrow."
        )
    if share := truth.get("unconverged"):
        warnings.append(
            f"the fit to the data did not converge for {_stocks(share)} of {model}. Check its life history, its "
            "priors and the catches."
        )
    return warnings
