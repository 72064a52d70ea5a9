"""The result file."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcsdp.config.schema import has_last_quota
from hpcsdp.model.world import grids_of
from hpcsdp.parallel.sharded import ShardedArray
from hpcsdp.results.record import TABLES, Refinement, ResultRecord
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.hdf5 import add, array, config_of, counting, creating, known_word, mapped, opening, serve, text

_PROMISED = "discounted profit that the manager's model promises (not what the policy earns)"
_REFINED = "true discounted profit expected given the measurement, for stocks as this policy meets them"
_QUOTA = "quota, in stock units"
_LONG_NAMES = {
    "quota": _QUOTA,
    "quota_by_year": _QUOTA,
    "escapement": "measured stock less quota",
    "expected_escapement": "expected true escapement",
}
_ESTIMATES = ("grid_error", "top_effect", "true_value_estimate")


def _tables(result: ResultRecord) -> dict[str, Any]:
    quota: Any = result.quota
    left = (
        quota.map(lambda rows: result.measured - rows) if isinstance(quota, ShardedArray) else result.measured - quota
    )
    return {name: values for name in TABLES if (values := getattr(result, name)) is not None} | {"escapement": left}


def serve_result(result: ResultRecord) -> None:
    """What the other ranks do while rank 0 writes a result whose tables are sharded."""
    serve(_tables(result).values())


def write_result(result: ResultRecord, path: Path, *, replace: bool, displace_to: Path | None = None) -> None:
    meaning = _REFINED if result.refinement else _PROMISED
    with creating(path, "result", result.config, replace=replace, displace_to=displace_to) as file:
        _write_attributes(file, result, meaning)
        axes = [add(file, "measured", result.measured, "measured stock")]
        if result.last_quota is not None:
            axes.insert(0, add(file, "last_quota", result.last_quota, "last year's quota"))
        years = (
            [] if result.value_by_year is None else [add(file, "year", counting(result.value_by_year.shape[0]), "year")]
        )
        for name, values in _tables(result).items():
            add(file, name, values, _LONG_NAMES.get(name, meaning), *years * name.endswith("by_year"), *axes)
        history = file.create_group("history")
        iteration = add(history, "iteration", counting(result.iterations), "iteration")
        change = "gain in true value" if result.refinement else "largest change in value"
        add(history, "residual", result.residuals, change, iteration)
        add(history, "time", result.seconds, "seconds that the iteration took", iteration)
        for key, values in result._samples.items():
            file.require_group("function_samples").attrs[key] = values


def tables_just_written(result: ResultRecord, path: Path) -> dict[str, Any]:
    """A result's sharded tables, mapped from the file that they have just gone to. That needs no check."""
    with opening(path, "result") as file:
        return {name: mapped(file[name], path) for name in TABLES if isinstance(getattr(result, name), ShardedArray)}


def _write_attributes(file: h5py.File, result: ResultRecord, meaning: str) -> None:
    file.attrs.update(
        status=result.status,
        error_bound=result.error_bound,
        iterations=np.int32(result.iterations),
        ranks=np.int32(result.ranks),
        version=result.version,
        mpi_library=result.mpi_library,
        policy="refined" if result.refinement else "optimal",
        value_meaning=meaning,
        warnings="\n".join(result.warnings),
    )
    figures = {name: getattr(result, name) for name in _ESTIMATES}
    if result.refinement:
        figures |= {f"refined_{name}": value for name, value in asdict(result.refinement).items()}
    file.attrs.update({name: float(value) for name, value in figures.items() if value is not None})


def read_fields(path: PathLike) -> dict[str, Any]:
    """The fields of the result in a file."""
    with opening(path, "result") as file:
        refined = known_word(file, path, "policy", ("optimal", "refined")) == "refined"
        attributes, config = file.attrs, config_of(file, path)
        grids, history = grids_of(config), (int(attributes["iterations"]),)
        state = (grids["quota"].points,) * has_last_quota(config) + (grids["measured"].points,)
        by_year = None if config.time.horizon == "infinite" else (config.time.horizon, *state)
        shapes = {name: by_year if name.endswith("by_year") else state for name in TABLES}
        stored = {
            f.name: float(attributes[key]) for f in fields(Refinement) if (key := f"refined_{f.name}") in attributes
        }
        return {
            "config": config,
            "measured": array(file, "measured", state[-1:]),
            "last_quota": array(file, "last_quota", state[:1]) if has_last_quota(config) else None,
            **{name: shape and array(file, name, shape, path) for name, shape in shapes.items()},
            **{name: float(attributes[name]) for name in _ESTIMATES if name in attributes},
            "status": known_word(file, path, "status", ("converged", "not-converged")),
            "error_bound": float(attributes["error_bound"]),
            "residuals": array(file, "history/residual", history),
            "seconds": array(file, "history/time", history),
            "ranks": int(attributes["ranks"]),
            "mpi_library": text(attributes["mpi_library"]),
            "version": text(attributes["version"]),
            "warnings": tuple(text(attributes["warnings"]).splitlines()),
            "refinement": Refinement(**stored) if refined else None,
            "_samples": dict(file["function_samples"].attrs) if "function_samples" in file else {},
        }
