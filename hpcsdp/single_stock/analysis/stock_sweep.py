"""Sweep of one stock's configuration."""

from collections.abc import Mapping
from typing import Any

from hpcsdp.fishery.config.keys import KEYS, value_of
from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.model.scenario import Scenario, make_scenario
from hpcsdp.fishery.sweeps import Case, Row, Sweep, make_cases, run_sweep
from hpcsdp.mdp.memory import require_room
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.single_stock.analysis.information import common_start, require_comparable, value_of_information
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.results.summary import summarise
from hpcsdp.single_stock.solving import run

_POLICY_COLUMNS = ("harvest_starts", "measured", "quota", "escapement", "expected_escapement", "value")
_COLUMNS = ("status", "iterations", "error_bound", *_POLICY_COLUMNS, "grid_error", "top_effect")


def sweep_stock(
    source: Source,
    overrides: Mapping[str, Any],
    vary: Mapping[str, Any],
    output: PathLike,
    comm: Communicator,
    information: bool,
    start: float | None,
    last_quota: float | None,
    **job_settings: Any,
) -> Sweep:
    """Solve every case. A start is where the value of `information` begins, or else where the summary is taken."""

    def make(combination: Row) -> tuple[Scenario, Row]:
        scenario = make_scenario(source, {**overrides, **combination}, comm.bcast)
        require_room(make_problem(scenario, comm))
        return scenario, {key: value_of(scenario.config, key) for key in combination if key in KEYS}

    def solve(case: Case[Scenario]) -> tuple[Row, Floats] | None:
        if (result := run(case.problem, comm, case.path, **job_settings)) is None:
            return None
        figures = summarise(result) if information else summarise(result, start, last_quota)
        names = _COLUMNS if result.last_quota is None else (*_COLUMNS, "last_quota")
        return {name: figures[name] for name in names}, result.value

    def why_idle(key: str) -> str:
        table = key.partition(".")[0]
        is_replaced = getattr(getattr(cases[0].problem.config, table), "function", None) and key != f"{table}.function"
        return f" Your own {table}.function takes its place." if is_replaced else ""

    cases = make_cases(vary, output, make)
    if information:
        require_comparable(cases)
    if information or (start, last_quota) != (None, None):
        beginning = common_start(cases, start, last_quota)
    return run_sweep(
        cases, solve, (lambda: value_of_information(cases, beginning, comm)) if information else None, comm, why_idle
    )
