"""Warnings about an operating model that is at odds with its data."""

import math
from collections.abc import Mapping
from typing import Any

from hpcsdp.runtime.numerals import figure_text

_LARGE_RESIDUAL = 0.5
"""An index is not followed if its residuals have a larger sd of the log than this."""
_RUNS = 0.5
"""Nor is it if their autocorrelation is over this, and over twice its own error."""
_MANY_SHORT = 0.05
"""A truth gets a warning if this share of its stocks cannot take some past catch."""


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
    return warnings
