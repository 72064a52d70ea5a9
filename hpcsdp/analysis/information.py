"""The value of information: what each policy of a sweep truly earns in each of its worlds."""

import hashlib
import itertools
from pathlib import Path
from typing import Any

from hpcsdp.analysis.cases import Case
from hpcsdp.analysis.judging import judging
from hpcsdp.config.keys import differing
from hpcsdp.config.write import to_toml
from hpcsdp.errors import InputError
from hpcsdp.model.checks import check_last_quota, check_stock
from hpcsdp.model.scenario import Scenario
from hpcsdp.model.world import grids_of
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team
from hpcsdp.policy.trajectories import Start
from hpcsdp.results.result import Result, load_result, policy_of
from hpcsdp.storage.tables import read_table, write_table

_PARTIAL = ".value-of-information.partial.csv"
_CANNOT_DIFFER = {
    "time.horizon": "a policy for one horizon has no quota for the years of a longer one",
    **dict.fromkeys(
        (f"quota_change.{key}" for key in ("max_increase", "max_decrease", "allowance", "trigger")),
        "a policy for one set of limits would break another",
    ),
}


def common_start(cases: list[Case], stock: float | None, last_quota: float | None) -> Start:
    """The start from which every policy is followed, once the cases are found to be comparable."""
    for key in differing([case.scenario.config for case in cases]):
        if key in _CANNOT_DIFFER:
            raise InputError(f"--value-of-information cannot be used while {key} varies: {_CANNOT_DIFFER[key]}.")
    stock = min(case.scenario.world.typical_stock for case in cases) if stock is None else stock
    for scenario in (case.scenario for case in cases):
        check_stock("--start", stock, scenario.world.stock)
        check_last_quota(last_quota, scenario.world.quota, needed=scenario.objective.change is not None)
    return Start(stock, last_quota)


def value_of_information(cases: list[Case], start: Start, folder: Path, team: Team) -> list[dict[str, Any]]:
    """A row for each policy in each world. Finished entries are noted on disk, for a stopped sweep."""
    partial = folder / _PARTIAL
    noted = team.bcast(lambda: read_table(partial) if partial.exists() else [])
    known = {row["key"]: float(row["true_value"]) for row in noted}
    counter, earned = Counter("evaluated", len(cases) ** 2, team), {}
    for policy in cases:
        result = team.bcast(lambda: load_result(policy.path))  # noqa: B023
        for world in cases:
            scenario = _meeting(result, world.scenario)
            key = _key(result, scenario, start)
            if key not in known:
                known[key] = _true_value(result, scenario, start, team)
            earned[policy.path, world.path] = known[key]
            counter.tick()
        team.bcast(lambda: write_table(partial, ["key", "true_value"], known.items(), replace=True))
    team.bcast(lambda: partial.unlink(missing_ok=True))
    return [
        {"policy": policy.path.name, "world": world.path.name}
        | {f"policy.{key}": value for key, value in policy.values.items()}
        | {f"world.{key}": value for key, value in world.values.items()}
        | {"start": start.stock, "true_value": earned[policy.path, world.path]}
        | {"loss": earned[world.path, world.path] - earned[policy.path, world.path]}
        for policy, world in itertools.product(cases, cases)
    ]


def _meeting(result: Result, world: Scenario) -> Scenario:
    """A world whole, with its own discount rate and stock grid, but with the measurements and quotas of a policy.

    All the policies in one world are then judged by one measure.
    """
    grids = grids_of(result.config)
    settings: dict[str, Any] = {f"grid.{name}.max": grids[name].top for name in ("measured", "quota")}
    return world.changed(settings | {f"grid.{name}.points": grids[name].points for name in ("measured", "quota")})


def _true_value(result: Result, scenario: Scenario, start: Start, team: Team) -> float:
    return judging(scenario, team, lambda problem: problem.judge(start).value(policy_of(result).quota).true_value)


def _key(result: Result, scenario: Scenario, start: Start) -> str:
    digest = hashlib.sha256(f"{start!r} {to_toml(scenario.config)}".encode())
    for values in (policy_of(result).quota, *scenario.world.samples().values()):
        digest.update(values.tobytes())
    return digest.hexdigest()
