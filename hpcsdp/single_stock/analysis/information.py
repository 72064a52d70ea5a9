"""Value of information: the true value of each policy of a sweep, in each of the sweep's models.

The table's columns call the model in which a policy is evaluated its `world`.
"""

import hashlib
from typing import Any

from hpcsdp.fishery.config.keys import differing
from hpcsdp.fishery.config.write import to_toml
from hpcsdp.fishery.grid import check_last_quota, check_stock
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.fishery.simulator import Start
from hpcsdp.fishery.sweeps import Case
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter
from hpcsdp.runtime.storage.csv_files import read_table, write_table
from hpcsdp.single_stock.analysis.preparation import on_the_right_ranks
from hpcsdp.single_stock.results.result import Result, load_result, policy_of

_PARTIAL = ".value-of-information.partial.csv"
_CANNOT_DIFFER = {
    "time.horizon": "a policy for one horizon has no quota for the years of a longer one",
    **dict.fromkeys(
        (f"quota_change.{key}" for key in ("max_increase", "max_decrease", "allowance", "trigger")),
        "a policy for one set of limits would break another",
    ),
}


def require_comparable(cases: list[Case[Scenario]]) -> None:
    """Refuse cases whose policies cannot be followed in each other's models."""
    for key in differing([case.problem.config for case in cases]):
        if key in _CANNOT_DIFFER:
            raise InputError(f"{ARG.value_of_information} cannot be used while {key} varies: {_CANNOT_DIFFER[key]}.")


def common_start(cases: list[Case[Scenario]], stock: float | None, last_quota: float | None) -> Start:
    """Return a start that suits every case."""
    stock = min(case.problem.world.typical_stock for case in cases) if stock is None else stock
    for scenario in (case.problem for case in cases):
        check_stock(ARG.start, stock, scenario.world.stock)
        check_last_quota(last_quota, scenario.world.quota, needed=scenario.objective.change is not None)
    return Start(stock, last_quota)


def value_of_information(cases: list[Case[Scenario]], start: Start, comm: Communicator) -> list[dict[str, Any]]:
    """Return a row for each policy in each world. Finished entries are noted on disk, for a stopped sweep."""
    partial = cases[0].path.parent / _PARTIAL
    noted = comm.bcast(lambda: read_table(partial) if partial.exists() else [])
    known = {row["key"]: float(row["true_value"]) for row in noted}
    counter, earned = Counter("evaluated", len(cases) ** 2, comm), {}
    for policy in cases:
        result = comm.bcast(lambda: load_result(policy.path))  # noqa: B023
        for world in cases:
            scenario = _on_policy_grids(result, world.problem)
            key = _key(result, scenario, start)
            if key not in known:
                known[key] = _true_value(result, scenario, start, comm)
            earned[policy.path, world.path] = known[key]
            counter.tick()
        comm.bcast(lambda: write_table(partial, ["key", "true_value"], known.items(), replace=True))
    comm.bcast(lambda: partial.unlink(missing_ok=True))
    return [
        {"start": start.stock, "true_value": value, "loss": earned[world, world] - value}
        for (_, world), value in earned.items()
    ]


def _on_policy_grids(result: Result, world: Scenario) -> Scenario:
    """Return a world, with its own discount rate and stock grid, on the measurements and quotas of a policy.

    All the policies in one world are then evaluated by the same objective.
    """
    grids = grids_of(result.config)
    settings: dict[str, Any] = {f"grid.{name}.max": grids[name].top for name in ("measured", "quota")}
    return world.changed(settings | {f"grid.{name}.points": grids[name].points for name in ("measured", "quota")})


def _true_value(result: Result, scenario: Scenario, start: Start, comm: Communicator) -> float:
    table = policy_of(result).quota
    return on_the_right_ranks(scenario, comm, lambda problem: problem.evaluator(start).value(table).true_value)


def _key(result: Result, scenario: Scenario, start: Start) -> str:
    """Return a digest of everything that one entry of the table depends on."""
    digest = hashlib.sha256(f"{start!r} {to_toml(scenario.config)}".encode())
    for values in (policy_of(result).quota, *scenario.world.digests(Communicator()).values()):
        digest.update(values.tobytes())
    return digest.hexdigest()
