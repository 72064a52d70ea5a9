"""From results, simulations and sweeps to a figure and its file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsdp.analysis.sweep import INFORMATION, SUMMARY
from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.plots.labels import label_results
from hpcsdp.result import Result
from hpcsdp.simulation import Simulation
from hpcsdp.storage.files import PathLike, check_output, writing
from hpcsdp.storage.hdf5 import kind_of
from hpcsdp.storage.results import load_result
from hpcsdp.storage.simulations import load_simulation
from hpcsdp.storage.tables import read_table, require_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Input = Result | Simulation | PathLike
_OF_RESULTS = ("policy", "value", "convergence")
_NEEDS = dict.fromkeys(_OF_RESULTS, "results") | {
    "fan": "one HDF5 file from `hpcsdp simulate`",
    "information": "the directory of one `hpcsdp sweep --value-of-information`",
}


def plot(
    inputs: Input | Sequence[Input],
    output: PathLike | None = None,
    *,
    kind: str | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    force: bool = False,
) -> Figure:
    """Draw results, a simulation or a sweep's directory, and write the figure to `output` if that is given.

    `kind` is "policy", "value" or "convergence" for results, "fan" for a simulation, and "information" for a
    sweep. By default it is the first that suits the input.
    """
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        from hpcsdp.plots import draw
    except ImportError:
        raise HpcsdpError("plotting needs matplotlib: run `pip install matplotlib` (the extra hpcsdp[plot]).") from None
    if kind is not None and kind not in _NEEDS:
        raise InputError(f'kind = "{kind}" is not allowed: it must be one of {", ".join(_NEEDS)}.')
    given = [inputs] if isinstance(inputs, Result | Simulation | str | os.PathLike) else list(inputs)
    named = [pair for number, item in enumerate(given, 1) for pair in _open(item, number, kind)]
    results = [item for _, item in named if isinstance(item, Result)]
    only = named[0][1] if len(named) == 1 else None
    kind = kind or ("fan" if isinstance(only, Simulation) else "information" if isinstance(only, Path) else "policy")

    with rc_context({"text.usetex": False, "svg.fonttype": "none"}):
        figure = Figure(layout="constrained")
        if kind in _OF_RESULTS and results and len(results) == len(named):
            if labels is not None and len(labels) != len(results):
                raise InputError(f"there are {len(labels)} labels for {len(results)} results: give one for each.")
            labels = labels or label_results(results, [name for name, _ in named])
            getattr(draw, kind)(figure, results, labels)
        elif kind == "fan" and isinstance(only, Simulation):
            draw.fan(figure, only)
        elif kind == "information" and isinstance(only, Path):
            draw.information(figure, *_information(only))
        else:
            raise InputError(f'a "{kind}" plot needs {_NEEDS[kind]}, and nothing else.')
        if title:
            figure.suptitle(title, parse_math=False)
        if output is not None:
            suffix = require_suffix(output, (".png", ".svg", ".pdf"))
            with writing(check_output(output, replace=force), replace=force) as file:
                figure.savefig(file, format=suffix[1:], dpi=130)
    return figure


def _open(item: Input, number: int, kind: str | None) -> list[tuple[str, Result | Simulation | Path]]:
    """What one input holds, with names. A path in the answer is a value-of-information table."""
    if isinstance(item, Result | Simulation):
        return [(f"result {number}", item)]
    path = Path(item)
    if path.is_dir():
        if kind == "information" or (kind is None and (path / INFORMATION).exists()):
            return [(str(path), path / INFORMATION)]
        files = [row.get("file", "") for row in read_table(path / SUMMARY)]
        return [(name, load_result(path / name)) for name in files]
    if path.suffix.lower() == ".csv":
        return [(str(path), path)]
    simulated = kind_of(path, "result", "simulation") == "simulation"
    return [(str(path), load_simulation(path) if simulated else load_result(path))]


def _information(path: Path) -> tuple[list[str], list[str], np.ndarray, float]:
    rows = read_table(path)
    try:
        keys = [name.removeprefix("policy.") for name in rows[0] if name.startswith("policy.")]
        cases = {row["policy"]: ", ".join(row[f"policy.{key}"] for key in keys) for row in rows}
        cells = {(row["policy"], row["world"]): float(row["true_value"]) for row in rows}
        earned = np.array([[cells[policy, world] for world in cases] for policy in cases])
        return keys, list(cases.values()), earned, float(rows[0]["start"])
    except (LookupError, ValueError):
        raise InputError(
            f"{path} is not a whole value-of-information table from `hpcsdp sweep`. "
            "Results and simulations are plotted from their HDF5 files."
        ) from None
