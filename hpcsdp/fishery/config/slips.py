"""Warnings of numbers that are allowed but probably not meant: percentages for shares, and factors for rates."""

import re
from typing import Any

from hpcsdp.fishery.config.schema import Config

_LOOKS_LIKE_A_FACTOR = 0.5
"""Rate above which a factor was probably meant. No fishery discounts at over 50% a year."""
_LOOKS_LIKE_A_PERCENTAGE = 5.0
"""Share from which a percentage was probably meant. No stock or quota rises so many times in a year."""


def percent_hint(text: str) -> str:
    """Return a sentence that gives the number to write for text such as "5%", or else an empty string."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", text)
    return f" Write {text.strip()} as {float(found[1]) / 100:g}." if found else ""


def factor_hint(factor: Any) -> str:
    """Say how to turn a discount factor into a rate."""
    rule = "The rate is 1/factor − 1"
    if isinstance(factor, int | float) and 0 < factor <= 1:
        return f"{rule}, so a discount factor of {factor:g} is a rate of {1 / factor - 1:.6g}."
    return f"{rule}."


def discount_slip(name: str, rate: float) -> str | None:
    """Return a warning if the discount rate called `name` looks like a factor or a percentage."""
    if rate <= _LOOKS_LIKE_A_FACTOR:
        return None
    meant = factor_hint(rate) if rate < 1 else f"If you meant {rate:g}%, write {rate / 100:g}."
    looks = "a discount factor" if rate < 1 else "a percentage"
    return (
        f"{name} = {rate:g} means {100 * rate:g}% a year, so the future hardly counts. It looks like {looks}. {meant}"
    )


def slips(config: Config) -> list[str]:
    """Return a warning for each number that was probably meant otherwise."""
    found = [discount_slip("time.discount_rate", config.time.discount_rate)]
    shares = {
        "growth.r": None if config.growth.function or config.growth.model != "logistic" else config.growth.r,
        "quota_change.max_increase": config.quota_change.max_increase,
    }
    for key, share in shares.items():
        if share is not None and share >= _LOOKS_LIKE_A_PERCENTAGE:
            found.append(
                f"{key} = {share:g} means {100 * share:g}% a year. If you meant {share:g}%, write {share / 100:g}."
            )
    return [warning for warning in found if warning]
