"""The table of problems. A new kind is a folder beside this file, its keys in the schema, and a line here."""

from collections.abc import Callable

from hpcsdp.config.schema import Config, has_last_quota
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.problem import MeasurementProblem
from hpcsdp.problems.last_quota.problem import LastQuotaProblem
from hpcsdp.problems.problem import Problem

_KINDS: list[tuple[Callable[[Config], bool], type[Problem]]] = [
    (has_last_quota, LastQuotaProblem),
    (lambda config: True, MeasurementProblem),
]
"""The first whose test the configuration passes is the one."""


def kind_of(config: Config) -> type[Problem]:
    return next(kind for applies, kind in _KINDS if applies(config))


def make_problem(scenario: Scenario, team: Team) -> Problem:
    return kind_of(scenario.config)(scenario, team)
