"""Solving every combination of some keys, and following each policy in each world."""

import hashlib
import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsdp import job
from hpcsdp.analysis.evaluate import make_world
from hpcsdp.analysis.setting import check_stock, with_world_of
from hpcsdp.analysis.summary import summarise
from hpcsdp.config.keys import value_of
from hpcsdp.config.read import Source
from hpcsdp.config.write import to_toml
from hpcsdp.diagnostics import typical_stock
from hpcsdp.errors import InputError, Stopped
from hpcsdp.model.fishery import Fishery, make_fishery
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.earnings import true_value
from hpcsdp.problems.by_measurement.memory import check_memory
from hpcsdp.result import Result, policy_table
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.results import load_result
from hpcsdp.storage.tables import read_table, write_table

log = logging.getLogger("hpcsdp")

SUMMARY, INFORMATION = "summary.csv", "value-of-information.csv"
_PARTIAL = ".value-of-information.partial.csv"
_MAX_CASES = 10_000
_COLUMNS = (
    *("status", "iterations", "error_bound", "harvest_starts"),
    *("measured", "quota", "escapement", "expected_escapement", "value"),
)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The rows of the tables that `sweep` wrote."""

    summary: list[dict[str, Any]]
    value_of_information: list[dict[str, Any]] | None


@dataclass(frozen=True)
class _Case:
    fishery: Fishery
    values: dict[str, Any]
    path: Path


def _file_name(values: Mapping[str, Any]) -> str:
    """A name that depends on the values alone, so that a sweep can be widened later."""
    plain = "_".join(f"{key.removeprefix('noise.')}-{value}" for key, value in values.items())
    safe = re.sub(r"[^A-Za-z0-9._+-]", "-", plain)[:150]
    return f"{safe}.h5" if safe == plain else f"{safe}-{hashlib.sha256(plain.encode()).hexdigest()[:8]}.h5"


def _cases(
    source: Source, vary: Mapping[str, Sequence[Any]], overrides: Mapping[str, Any], folder: Path, team: Team
) -> list[_Case]:
    """Every combination, all checked before any is solved."""
    if not vary or any(isinstance(values, str) or not len(values) for values in vary.values()):
        raise InputError("a sweep needs keys to vary, each with a list of values: --vary KEY=A,B")
    if (count := math.prod(map(len, vary.values()))) > _MAX_CASES:
        raise InputError(f"this sweep has {count:,} combinations, and at most {_MAX_CASES:,} are allowed.")
    cases = {}
    for combination in itertools.product(*vary.values()):
        fishery = make_fishery(source, {**overrides, **dict(zip(vary, combination, strict=True))}, team.on_root)
        check_memory(fishery, team)
        values = {key: value_of(fishery.config, key) for key in vary}
        name = _file_name(values)
        if name in cases:
            raise InputError(f"the sweep holds the combination {values} twice.")
        cases[name] = _Case(fishery, values, folder / name)
    return list(cases.values())


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {folder}: {error.strerror}.") from None


def _write(path: Path, rows: list[dict[str, Any]]) -> None:
    write_table(path, list(rows[0]), [list(row.values()) for row in rows], replace=True)


def run_sweep(
    source: Source,
    vary: Mapping[str, Sequence[Any]],
    output: PathLike,
    team: Team,
    *,
    overrides: Mapping[str, Any],
    information: bool,
    start: float | None,
    force: bool,
    checkpoint_every: float,
) -> Sweep:
    folder = Path(output)
    cases = _cases(source, vary, overrides, folder, team)
    if start is not None and not information:
        raise InputError("--start is the starting stock of --value-of-information, which was not asked for.")
    start = min(typical_stock(case.fishery) for case in cases) if start is None else start
    for case in cases:
        check_stock("--start", start, case.fishery)
    team.on_root(lambda: _make_folder(folder))
    rows, counter = [], Counter("solved", len(cases), team)
    for number, case in enumerate(cases, 1):
        if team.is_root:
            log.info("%d of %d: %s", number, len(cases), case.path.name)
        if result := job.run(case.fishery, team, case.path, force=force, checkpoint_every=checkpoint_every):
            figures = summarise(result)
            rows.append({"file": case.path.name} | case.values | {name: figures[name] for name in _COLUMNS})
        counter.tick()
    summary = team.on_root(lambda: rows)
    team.on_root(lambda: _write(folder / SUMMARY, summary))
    if not information:
        return Sweep(summary=summary, value_of_information=None)
    try:
        with team.together():
            return Sweep(summary=summary, value_of_information=_information(cases, start, folder, team))
    except Stopped as stop:
        raise Stopped(f"{stop}. The work so far is in {folder}: run the same command to resume.") from None


def _information(cases: list[_Case], start: float, folder: Path, team: Team) -> list[dict[str, Any]]:
    """Each policy's true value in each world. Finished entries are noted on disk, for a stopped sweep."""
    partial = folder / _PARTIAL
    noted = team.on_root(lambda: read_table(partial) if partial.exists() else [])
    known = {row["key"]: float(row["true_value"]) for row in noted}
    counter, earned = Counter("evaluated", len(cases) ** 2, team), {}
    for policy in cases:
        result = team.on_root(lambda: load_result(policy.path))  # noqa: B023
        for world in cases:
            fishery = with_world_of(result, world.fishery)
            key = _key(result, fishery, start)
            if key not in known:
                by_stock = true_value(make_world(fishery, team), policy_table(result))
                known[key] = float(fishery.stock.split(start) @ by_stock)
            earned[policy.path, world.path] = known[key]
            counter.tick()
        team.on_root(lambda: write_table(partial, ["key", "true_value"], known.items(), replace=True))
    rows = [
        {"policy": policy.path.name, "world": world.path.name}
        | {f"policy.{key}": value for key, value in policy.values.items()}
        | {f"world.{key}": value for key, value in world.values.items()}
        | {"start": start, "true_value": earned[policy.path, world.path]}
        | {"loss": earned[world.path, world.path] - earned[policy.path, world.path]}
        for policy, world in itertools.product(cases, cases)
    ]
    team.on_root(lambda: _write(folder / INFORMATION, rows))
    team.on_root(lambda: partial.unlink(missing_ok=True))
    return rows


def _key(result: Result, world: Fishery, start: float) -> str:
    digest = hashlib.sha256(f"{start!r} {to_toml(world.config)}".encode())
    for values in (policy_table(result), *world.samples().values()):
        digest.update(values.tobytes())
    return digest.hexdigest()
