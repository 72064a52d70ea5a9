"""Matplotlib figures that the pictures are drawn on. Importing this module imports matplotlib."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from hpcsdp.runtime.errors import InputError

_UNDRAWABLE = re.compile("[\\x00-\\x09\\x0b-\\x1f\\x7f-\\x9f\\ud800-\\udfff\\ufffe\\uffff]")
"""Characters that no font draws, most of which make an SVG file invalid."""


class InlineFigure(Figure):
    """Figure that a notebook shows though pyplot was never started."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=90)
        return stream.getvalue()


class Borrowed(Figure):
    """Figure whose first panels are the user's axes, in order. Any further panels are never seen."""

    def __init__(self, given: Any) -> None:
        super().__init__()
        self.given: Sequence[Axes] = list(np.ravel(np.array(given, object)))
        if not self.given or not all(isinstance(axes, Axes) for axes in self.given):
            raise InputError(f"ax must be matplotlib axes, or several, and {type(given).__name__} was given.")
        self._unused = list(self.given)

    def add_subplot(self, *place: Any, **options: Any) -> Any:
        """Return the next of the user's axes, or an unseen panel once those are used up."""
        if self._unused:
            return self._unused.pop(0)
        return super().add_subplot(*place, **options | {"sharex": None, "sharey": None})

    def subplots(self, nrows: int = 1, ncols: int = 1, *, squeeze: bool = True, **_: Any) -> Any:
        """Return a grid of panels, which share no axes."""
        panels = np.array([self.add_subplot(nrows, ncols, 1 + place) for place in range(nrows * ncols)], object)
        return panels.reshape(nrows, ncols).squeeze()[()] if squeeze else panels.reshape(nrows, ncols)

    def legend(self, *entries: Any, **options: Any) -> Any:
        """Put the figure's legend on the user's first axes."""
        return self.given[0].legend(*entries, title=options.get("title"), fontsize=8)

    def colorbar(self, mappable: Any, *places: Any, **options: Any) -> Any:
        """Add a colour bar to the user's figure, if the image is on their axes."""
        if mappable.axes in self.given:
            return mappable.axes.figure.colorbar(mappable, **options)
        return None

    def suptitle(self, t: str, **options: Any) -> Any:
        """Put the figure's title on the user's first axes."""
        return self.given[0].set_title(t, **options)


@contextmanager
def literal_text(figure: Figure) -> Iterator[None]:
    """Make all text that is put on the figure in this block literal, so that no name is read as mathematics or TeX.

    The user's own text on borrowed axes is left alone. So are the numbers of an axis, which matplotlib writes as
    mathematics on a log scale.
    """
    roots = {axes.figure.figure for axes in figure.given} if isinstance(figure, Borrowed) else {figure}
    before = {text: text.get_text() for root in roots for text in root.findobj(Text)}
    yield
    for root in roots:
        numbers = {
            text
            for axis in root.findobj(Axis)
            if isinstance(axis.get_major_formatter(), LogFormatter | ScalarFormatter)
            for text in axis.findobj(Text)
            if text is not axis.label
        }
        for text in root.findobj(Text):
            if text not in numbers and text.get_text() != before.get(text, ""):
                drawable = _UNDRAWABLE.sub("\N{REPLACEMENT CHARACTER}", text.get_text())
                text.set(text=drawable, parse_math=False, usetex=False)
