"""This module holds the cases of a sweep: every combination of some keys' values."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsdp.fishery.config.keys import KEYS, value_of
from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.config.sweeps import combinations, file_name
from hpcsdp.fishery.model.scenario import Scenario, make_scenario
from hpcsdp.mdp.memory import require_room
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.problem_table import make_problem


@dataclass(frozen=True)
class Case:
    """A case is one combination of the varied keys, with the file of its result."""

    scenario: Scenario
    values: dict[str, Any]
    path: Path


def make_cases(
    source: Source, vary: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path, comm: Communicator
) -> list[Case]:
    """Return every combination of the values, all checked before any is solved."""
    cases: dict[str, Case] = {}
    for combination in combinations(vary):
        scenario = make_scenario(source, {**overrides, **combination}, comm.bcast)
        require_room(make_problem(scenario, comm))
        values = {key: value_of(scenario.config, key) for key in combination if key in KEYS}
        name = file_name(values, cases)
        cases[name] = Case(scenario, values, folder / name)
    return list(cases.values())
