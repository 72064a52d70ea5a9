"""Tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hpcsdp.errors import in_python_terms
from hpcsdp.exporting import export_table
from hpcsdp.fitting.record import Fit
from hpcsdp.plots.figure import Input, make_figure
from hpcsdp.results.result import Result
from hpcsdp.storage.files import PathLike, protect_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_python_terms
def export(result: Result | Fit | PathLike, path: PathLike, *, by_year: bool = False, force: bool = False) -> None:
    """Write the first year's policy table as CSV, a row for each state; with `by_year`, that of every year.

    Of a fit, write the data and the stock's history, a row for each year.

    >>> import hpcsdp, pathlib
    >>> hpcsdp.export(hpcsdp.solve("reed", {"grid.points": 41}), "reed.csv")
    >>> pathlib.Path("reed.csv").read_text().splitlines()[0]
    'measured,quota,escapement,expected_escapement,value'
    """
    protect_inputs(path, [result])
    export_table(result, path, by_year=by_year, force=force)


@in_python_terms
def plot(
    inputs: Input | Sequence[Input],
    output: PathLike | None = None,
    *,
    kind: str | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    below: float | None = None,
    force: bool = False,
) -> Figure:
    """Draw results, a fit, a simulation, a comparison or a sweep's directory, and write the figure to `output` if
    given.

    `kind` is "policy", "value" or "convergence" for results, "fan" for a simulation, "comparison" for a comparison
    and "information" for a sweep; and "status", "indices", "priors" or "retrospective" for a fit. By default it is the
    first that suits the input. A fan marks the limit `below`.

    >>> import hpcsdp
    >>> figure = hpcsdp.plot(hpcsdp.solve("reed", {"grid.points": 41}), "reed.png")
    >>> figure.axes[1].get_ylabel()
    'Quota'
    """
    return make_figure(inputs, output, kind=kind, labels=labels, title=title, below=below, force=force)
