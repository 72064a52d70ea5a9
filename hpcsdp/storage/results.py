"""The result file."""

import logging
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from hpcsdp.model.fishery import grids_of
from hpcsdp.result import Refinement, Result
from hpcsdp.storage.files import PathLike, check_output
from hpcsdp.storage.hdf5 import add, array, config_of, creating, opening, text

_PROMISED = "discounted profit that the manager's model promises (not what the policy earns)"
_REFINED = "true discounted profit expected given the measurement, for stocks as this policy meets them"


def save_result(result: Result, path: PathLike, *, force: bool) -> None:
    write_result(result, check_output(path, replace=force), replace=force)


def write_result(result: Result, path: Path, *, replace: bool, displace_to: Path | None = None) -> None:
    meaning = _REFINED if result.refinement else _PROMISED
    with creating(path, "result", result.config, replace=replace, displace_to=displace_to) as file:
        file.attrs.update(
            status=result.status,
            error_bound=result.error_bound,
            iterations=result.iterations,
            ranks=result.ranks,
            version=result.version,
            mpi_library=result.mpi_library,
            policy="refined" if result.refinement else "optimal",
            value_meaning=meaning,
            warnings="\n".join(result.warnings),
        )
        if result.refinement:
            file.attrs.update({f"refined_{name}": value for name, value in asdict(result.refinement).items()})
        measured = add(file, "measured", result.measured, "measured stock")
        add(file, "value", result.value, meaning, measured)
        add(file, "quota", result.quota, "quota, in stock units", measured)
        add(file, "escapement", result.escapement, "measured stock less quota", measured)
        add(file, "expected_escapement", result.expected_escapement, "expected true escapement", measured)
        if result.value_by_year is not None:
            year = add(file, "year", np.arange(1, len(result.value_by_year) + 1), "year")
            add(file, "value_by_year", result.value_by_year, meaning, year, measured)
            add(file, "quota_by_year", result.quota_by_year, "quota, in stock units", year, measured)
        history = file.create_group("history")
        iteration = add(history, "iteration", np.arange(1, result.iterations + 1), "iteration")
        change = "change in true value" if result.refinement else "largest change in value"
        add(history, "residual", result.residuals, change, iteration)
        add(history, "time", result.seconds, "seconds that the iteration took", iteration)
        for key, values in result._samples.items():
            file.require_group("function_samples").attrs[key] = values


def load_result(path: PathLike) -> Result:
    """Read a result file. This needs no MPI, and never imports a function that the file names."""
    with opening(path, "result") as file:
        attributes, config = file.attrs, config_of(file, path)
        row, history = (grids_of(config)[1].points,), (int(attributes["iterations"]),)
        table = None if config.time.horizon == "infinite" else (config.time.horizon, *row)
        refinement = None
        if text(attributes["policy"]) == "refined":
            refinement = Refinement(**{f.name: float(attributes[f"refined_{f.name}"]) for f in fields(Refinement)})
        return Result(
            config=config,
            measured=array(file, "measured", row),
            value=array(file, "value", row),
            quota=array(file, "quota", row),
            expected_escapement=array(file, "expected_escapement", row),
            value_by_year=array(file, "value_by_year", table) if table else None,
            quota_by_year=array(file, "quota_by_year", table) if table else None,
            status=text(attributes["status"]),
            error_bound=float(attributes["error_bound"]),
            residuals=array(file, "history/residual", history),
            seconds=array(file, "history/time", history),
            ranks=int(attributes["ranks"]),
            mpi_library=text(attributes["mpi_library"]),
            version=text(attributes["version"]),
            warnings=tuple(text(attributes["warnings"]).splitlines()),
            refinement=refinement,
            _samples=dict(file["function_samples"].attrs) if "function_samples" in file else {},
        )


def load_for_use(path: PathLike) -> Result:
    """A result that more figures will be drawn from, with a warning if it is not to be trusted."""
    result = load_result(path)
    if result.status != "converged":
        logging.getLogger("hpcsdp").warning("%s did not converge: its policy may not be the best.", path)
    return result
