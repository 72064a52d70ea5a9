"""Base class of all results. pandas and xarray are imported only when they are asked for."""

import html
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from hpcsdp.runtime.errors import HpcsdpError, InputError
from hpcsdp.runtime.storage.csv_files import Columns as Columns
from hpcsdp.runtime.storage.csv_files import write_columns
from hpcsdp.runtime.storage.files import PathLike, as_path, check_output, writing
from hpcsdp.runtime.storage.hdf5 import add, add_words, creating, require_hdf5_name

if TYPE_CHECKING:
    import pandas
    import xarray

Arrays = dict[str, tuple[tuple[str, ...], Any]]
"""Axes and values of each array, by name. An array whose only axis is its own name is that axis."""


class Glance(NamedTuple):
    """Short description of a result, in plain text."""

    headline: str
    rows: Sequence[Sequence[str]]
    """Small table, with its header first."""
    alerts: Sequence[str] = ()


class Record(ABC):
    """Result that shows itself in a notebook, and becomes a data frame, a dataset or a file."""

    _report: Callable[..., None] | None = None
    """Writer of its HTML report, if it has one. Reports are drawn in a higher layer, which attaches this."""

    @abstractmethod
    def _glance(self) -> Glance:
        """Return the description that its reprs show."""

    @abstractmethod
    def _arrays(self) -> Arrays:
        """Return the arrays of `to_xarray`."""

    @abstractmethod
    def _columns(self) -> Columns:
        """Return the table of `to_frame`."""

    def _figures(self) -> dict[str, Any]:
        """Return what its JSON holds: its `summary`, or else its fields."""
        return getattr(self, "summary", None) or asdict(cast(Any, self))

    def _write_hdf5(self, path: Path, *, replace: bool) -> None:
        """Write the arrays of `to_xarray`, with the figures as JSON in the attribute `summary`.

        The kind of file is the class's name in lowercase words, such as "multistate comparison".
        """
        kind = re.sub(r"\B(?=[A-Z])", " ", type(self).__name__).lower()
        with creating(path, kind, None, replace=replace) as file:
            file.attrs["summary"] = json.dumps(self._figures())
            for name, (axes, values) in sorted(self._arrays().items(), key=lambda array: array[1][0] != (array[0],)):
                if np.asarray(values).dtype.kind == "U":
                    add_words(file, name, values)
                else:
                    add(file, name, values, name.replace("_", " "), *(file[axis] for axis in axes if axis != name))

    def __repr__(self) -> str:
        return f"<hpcsdp.{type(self).__name__}{self._glance().headline}>"

    def _repr_html_(self) -> str:
        def text(words: str) -> str:
            """Escape words for HTML.

            A notebook would take what lies between two dollars for a formula, unless they are in separate tags.
            """
            return html.escape(words).replace("$", "<span>$</span>")

        headline, (header, *rows), alerts = self._glance()
        parts = [f"<p><b>{text(type(self).__name__ + headline)}</b></p>"]
        parts += [f'<p style="border-left: 4px solid #b3400a; padding-left: .6em">{text(each)}</p>' for each in alerts]
        lines = [
            "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in [("th", header), *(("td", row) for row in rows)]
        ]
        table = f"<table><thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}{table}</div>'

    def to_frame(self) -> "pandas.DataFrame":
        """Return the table that `export` writes, as a data frame.

        Returns
        -------
        pandas.DataFrame
            The result's main table.

        Examples
        --------
        >>> import hpcsdp
        >>> len(hpcsdp.solve("reed", {"grid.points": 41}).to_frame())
        41
        """
        names, values = zip(*self._columns(), strict=True)
        return _optional("pandas", "to_frame").DataFrame(dict(enumerate(values))).set_axis(names, axis=1)

    def to_xarray(self) -> "xarray.Dataset":
        """Return the arrays as a dataset with named axes.

        Returns
        -------
        xarray.Dataset
            The result's arrays.

        Examples
        --------
        >>> import hpcsdp
        >>> hpcsdp.solve("reed", {"grid.points": 41}).to_xarray()["quota"].dims
        ('measured',)
        """
        return _optional("xarray", "to_xarray").Dataset(self._arrays())

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the result to a file. Under MPI, call this on one rank.

        Parameters
        ----------
        path : str or path-like
            The file. Its ending chooses the form: .csv for the table, .json for the figures, .html for the report of
            advice or of a trial, and otherwise HDF5.
        force : bool
            Whether an existing file may be replaced.
        """
        suffix, kind = as_path(path).suffix.lower(), type(self).__name__
        if suffix == ".csv":
            write_columns(check_output(path, replace=force), [self._columns()], replace=force)
        elif suffix == ".json":
            with writing(check_output(path, replace=force), replace=force) as file:
                file.write(as_json(self._figures()).encode())
        elif suffix in (".html", ".htm"):
            if self._report is None:
                raise InputError(f"a {kind} has no report. Advice and a Trial have one.")
            self._report(self, path, f"hpcsdp.{kind}.save({str(path)!r})", force=force)
        else:
            require_hdf5_name(path)
            self._write_hdf5(check_output(path, replace=force), replace=force)


def as_json(figures: Mapping[str, Any]) -> str:
    """Write figures as strict JSON, in which a number that is not finite is null."""
    return json.dumps(json.loads(json.dumps(figures), parse_constant=lambda _: None), indent=2)


def tidy(arrays: Arrays, axes: tuple[str, ...]) -> Columns:
    """Return a row for each combination of the `axes`, with every array that lies on just those."""
    labels = np.meshgrid(*(arrays[axis][1] for axis in axes), indexing="ij")
    own = [(name, values) for name, (on, values) in arrays.items() if on == axes and name not in axes]
    return [(name, np.ravel(values)) for name, values in (*zip(axes, labels, strict=True), *own)]


def _optional(package: str, method: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise HpcsdpError(
            f"{method} needs {package}: run `pip install {package}` (the extra hpcsdp[notebook])."
        ) from None
