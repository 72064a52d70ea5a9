"""Checks of the numbers that come as arguments, such as a seed or a count."""

import math
import numbers
from typing import Any

from hpcsdp.runtime.errors import ARG, InputError


def check_number(name: str, number: Any, least: float, most: float, why: str = "") -> None:
    """Refuse anything but a finite number from `least` to `most`. The message ends with `why`."""
    if not (isinstance(number, numbers.Real) and math.isfinite(number) and least <= float(number) <= most):
        limits = f"from {least:g} to {most:g}" if math.isfinite(most) else f"of {least:g} or more"
        shown = f"{float(number):g}" if isinstance(number, numbers.Real) else repr(number)
        raise InputError(f"{name} {shown} is not allowed: it must be a number {limits}{why}.")


def check_count(name: str, count: Any, least: int, most: float) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not (isinstance(count, numbers.Integral) and least <= int(count) <= most):
        limits = f"from {least} to {most:,}" if math.isfinite(most) else f"of {least} or more"
        raise InputError(f"{name} {count} is not allowed: it must be a whole number {limits}.")


def check_seed(seed: Any) -> None:
    """Refuse a seed that a signed 64-bit integer cannot hold, or that is negative."""
    check_count(ARG.seed, seed, 0, 2**63 - 1)


def check_share(name: str, share: Any) -> None:
    """Refuse anything but a number from 0 to 1."""
    check_number(name, share, 0, 1, ", so 5% is 0.05")
