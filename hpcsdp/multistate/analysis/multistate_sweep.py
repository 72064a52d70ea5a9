"""This module solves a model with several states for every combination of some keys, into one directory."""

import itertools
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.fishery.config import sweeps
from hpcsdp.mdp.memory import require_room
from hpcsdp.multistate.analysis.case_policies import of_policy
from hpcsdp.multistate.analysis.evaluation import REPLICATES, scored
from hpcsdp.multistate.analysis.worlds import check_world
from hpcsdp.multistate.model.model import Model, make_model
from hpcsdp.multistate.model.points import checked_start, checked_states, middle_of
from hpcsdp.multistate.model.wiring import describe
from hpcsdp.multistate.multistate_job import solve_model
from hpcsdp.multistate.multistate_result import MultistateResult, read_multistate_result
from hpcsdp.multistate.simulation.path_values import difference, estimate
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter, log, warn
from hpcsdp.runtime.storage.files import PathLike, as_path

CONTROL = "controls."
"""A column of the summary has this before the name of a control."""


class _Case(NamedTuple):
    """A case is one combination of the varied keys, with the file of its result."""

    model: Model
    values: dict[str, Any]
    path: Path


def sweep_model(
    keys: Mapping[str, Any],
    source: object,
    vary: Mapping[str, Any],
    output: PathLike,
    comm: Communicator,
    information: bool,
    start: Any,
    **job_settings: Any,
) -> sweeps.Sweep:
    """Solve every case, and summarise each at `start`, which by default is the middle of the first case's grid."""
    folder, cases = as_path(output), dict[str, _Case]()
    for combination in sweeps.combinations(vary):
        model = make_model({**keys, **combination}, source)
        require_room(MultistateProblem(model, comm))
        values = {key: model.settings.flat.get(key) for key in combination}
        name = sweeps.file_name(values, cases)
        cases[name] = _Case(model, values, folder / name)
        start = middle_of(model.states) if start is None else start
        checked_start(model.states, start, 1)
    for policy, world in itertools.product(cases.values(), repeat=2) if information else ():
        check_world(policy.model, world.model)
    with sweeps.sweeping(folder, comm):
        summary = _solve_all(list(cases.values()), start, comm, **job_settings)
        comm.bcast(lambda: sweeps.write_summary(folder, summary, information_follows=information))
        if rows := _value_of_information(list(cases.values()), start, comm) if information else None:
            comm.bcast(lambda: sweeps.write_rows(folder / sweeps.INFORMATION, rows))
    return sweeps.Sweep(summary=summary, value_of_information=rows)


def _solve_all(cases: list[_Case], start: Any, comm: Communicator, **job_settings: Any) -> list[dict[str, Any]]:
    rows, counter, digests = [], Counter("solved", len(cases), comm), []
    for number, case in enumerate(cases, 1):
        if comm.speaks:
            log.info("%d of %d: %s", number, len(cases), case.path.name)
        if result := solve_model(case.model, comm, case.path, **job_settings):
            rows.append({"file": case.path.name} | case.values | _figures(result, start))
            digests.append(zlib.crc32(np.ascontiguousarray(result.value).data))
        counter.tick()
    idle = sweeps.idle_keys([case.values for case in cases], digests) if digests else []
    warn(comm, [f"{key} has no effect here: each of its values gave the same result." for key in idle])
    return comm.bcast(lambda: rows)


def _figures(result: MultistateResult, start: Any) -> dict[str, Any]:
    figures = {name: getattr(result, name) for name in ("status", "iterations", "error_bound")}
    figures |= {"start": describe(start), "value": result._promise(checked_states(result._grid, start))}
    figures |= {CONTROL + name: own for name, own in result.decide(**start).items()}
    return figures | {"warnings": " ".join(result.warnings)}


def _value_of_information(cases: list[_Case], start: Any, comm: Communicator) -> list[dict[str, Any]]:
    """Return a row for each policy in each world. All meet the same paths, so a loss has a paired error."""

    def in_each_world(policy: _Case) -> list[Floats]:
        strategy = of_policy(replace(read_multistate_result(policy.path), _model=policy.model)._policy, policy.model)
        firsts = (checked_start(world.model.states, start, REPLICATES) for world in cases)
        return [
            scored(world.model, strategy, first, 1, 0, comm)[0].values
            for world, first in zip(cases, firsts, strict=True)
        ]

    earned, rows = comm.map(in_each_world, cases), []
    for (p, policy), (w, world) in itertools.product(enumerate(cases), repeat=2):
        row: dict[str, Any] = {"policy": policy.path.name, "world": world.path.name}
        row |= {
            f"{side}.{key}": own
            for side, case in (("policy", policy), ("world", world))
            for key, own in case.values.items()
        }
        figures = *estimate(earned[p][w]), *estimate(difference(earned[w][w], earned[p][w]))
        names = "true_value", "true_value_error", "loss", "loss_error"
        rows.append(row | {"start": describe(start)} | dict(zip(names, figures, strict=True)))
    return rows
