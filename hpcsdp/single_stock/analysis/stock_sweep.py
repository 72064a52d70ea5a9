"""This module solves every combination of some keys into one directory."""

import logging
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsdp.fishery.config.read import Source, check_overrides
from hpcsdp.fishery.config.sweeps import INFORMATION, Sweep, idle_keys, sweeping, write_rows, write_summary
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter, warn
from hpcsdp.runtime.storage.files import PathLike, as_path
from hpcsdp.single_stock.analysis.cases import Case, make_cases
from hpcsdp.single_stock.analysis.information import common_start, value_of_information
from hpcsdp.single_stock.results.summary import summarise
from hpcsdp.single_stock.solving import run

log = logging.getLogger("hpcsdp")

_POLICY_COLUMNS = ("harvest_starts", "measured", "quota", "escapement", "expected_escapement", "value")
_COLUMNS = ("status", "iterations", "error_bound", *_POLICY_COLUMNS, "grid_error", "top_effect")


def run_sweep(
    source: Source,
    vary: Mapping[str, Any],
    output: PathLike,
    comm: Communicator,
    overrides: Mapping[str, Any] | None,
    information: bool,
    start: float | None,
    last_quota: float | None,
    **job_settings: Any,
) -> Sweep:
    """Solve every case, and write the tables. The `job_settings` are `force` and `checkpoint_every`."""
    folder = as_path(output)
    cases = make_cases(source, vary, check_overrides(overrides), folder, comm)
    if not information and (start, last_quota) != (None, None):
        raise InputError(
            f"{ARG.start} and {ARG.last_quota} are where {ARG.value_of_information} begins, which was not asked for."
        )
    beginning = common_start(cases, start, last_quota) if information else None
    with sweeping(folder, comm):
        summary = _solve_all(cases, comm, **job_settings)
        comm.bcast(lambda: write_summary(folder, summary, information_follows=information))
        rows = beginning and value_of_information(cases, beginning, folder, comm)
        if rows:
            comm.bcast(lambda: write_rows(folder / INFORMATION, rows))
    return Sweep(summary=summary, value_of_information=rows or None)


def _solve_all(cases: list[Case], comm: Communicator, **job_settings: Any) -> list[dict[str, Any]]:
    rows, counter, digests = [], Counter("solved", len(cases), comm), []
    for number, case in enumerate(cases, 1):
        if comm.speaks:
            log.info("%d of %d: %s", number, len(cases), case.path.name)
        if result := run(case.scenario, comm, case.path, **job_settings):
            figures = summarise(result)
            columns = _COLUMNS if result.last_quota is None else (*_COLUMNS, "last_quota")
            rows.append({"file": case.path.name} | case.values | {name: figures[name] for name in columns})
            digests.append(zlib.crc32(np.ascontiguousarray(result.value).data, result.quota.size))
        counter.tick()
    warn(comm, _idle_keys(cases, digests) if digests else [])
    return comm.bcast(lambda: rows)


def _idle_keys(cases: list[Case], digests: list[int]) -> list[str]:
    """Warn of each varied key that changed no value, whatever the other keys were. Each case has a hash of its own."""
    warnings = []
    for key in idle_keys([case.values for case in cases], digests):
        table = key.partition(".")[0]
        is_replaced = getattr(getattr(cases[0].scenario.config, table), "function", None)
        why = f" Your own {table}.function takes its place." if is_replaced and key != f"{table}.function" else ""
        warnings.append(f"{key} has no effect here: each of its values gave the same result.{why}")
    return warnings
