"""Colours, lines, labels and legends that all the figures share."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # matplotlib is optional, and is imported only when a figure is made
    Axes = Figure = Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colour-blind-safe palette, less its yellow."""
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
GREY = "#c4c4c4"
DARK = "#003f63"
MEDIUM = "#7db8de"
LIGHT = "#cfe5f3"
_LETTERS_AN_INCH = 12
"""Rough number of letters of a legend that fit in an inch."""


def line_style(number: int) -> dict[str, Any]:
    """Return the colour and dashes of the line of this number. The dashes tell lines apart in print."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def finish(axes: Axes, x: str, y: str) -> None:
    """Label the axes, add a faint grid, and drop the top and right borders."""
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def whole_numbers(axes: Axes) -> None:
    """Put the horizontal ticks at whole numbers, as years need."""
    axes.locator_params(axis="x", integer=True)


def key_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str], **look: Any) -> Any:
    """Put a legend with no frame under the figure, and return it."""
    return figure.legend(handles, labels, loc="outside lower center", frameon=False, **look)


def legend_below(
    figure: Figure, handles: Sequence[Any], labels: Sequence[str], width: float, height: float = 4.1, note: str = ""
) -> None:
    """Size the figure, in inches, and put under it a legend of any labels, headed by a `note`."""
    letters = int(_LETTERS_AN_INCH * width)
    wrapped = [textwrap.fill(label, letters) for label in labels]
    columns = max(1, min(len(labels), letters // (max(map(len, labels)) + 10)))
    lines = sum(label.count("\n") + 1 for label in wrapped) / columns
    heading = textwrap.wrap(note, letters)
    figure.set_size_inches(width, height + 0.22 * (np.ceil(lines) + len(heading)))
    look: dict[str, Any] = {"handlelength": 3, "title": "\n".join(heading), "title_fontsize": 9}
    legend = key_below(figure, handles, ["x"] * len(labels), ncols=columns, **look)
    for entry, label in zip(legend.get_texts(), wrapped, strict=True):
        entry.set_text(label)  # afterwards: matplotlib hides labels that start with an underscore
