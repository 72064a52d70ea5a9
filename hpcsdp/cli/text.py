"""Pieces from which commands build their text."""

from collections.abc import Sequence
from typing import Any

from hpcsdp.fishery.config.schema import Config


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Lay out rows as aligned columns: the first to the left, the others to the right."""
    cells = [[f"{c:.6g}" if isinstance(c, float) else "-" if c is None else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *(c.rjust(w) for c, w in zip(row[1:], widths[1:], strict=True))]).rstrip()
        for row in cells
    )


def count(number: int, noun: str) -> str:
    """Write a number with its noun, in the plural unless it is 1."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float | None) -> str:
    """Write a share as a percentage to three digits. None counts as 0."""
    return f"{100 * (share or 0):.3g}%"


def horizon_note(config: Config, years: int, extinction: float) -> str:
    """Return a line to follow a risk of extinction that counts the last year of a finite horizon."""
    if years != config.time.horizon or not extinction:
        return ""
    return (
        "\nThat counts the stock left after the last year. The horizon causes extinction there, since fish left behind "
        "are worth nothing to the policy unless time.scrap_value pays for them."
    )
