"""Table of the kinds of problem.

A new kind is a folder beside this file, its keys in the schema, and a line here.
"""

from collections.abc import Callable

from hpcsdp.fishery.config.schema import Config, has_last_quota
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.by_measurement.measurement_problem import MeasurementProblem
from hpcsdp.single_stock.problems.last_quota.last_quota_problem import LastQuotaProblem
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_KINDS: list[tuple[Callable[[Config], bool], type[StockProblem]]] = [
    (has_last_quota, LastQuotaProblem),
    (lambda config: True, MeasurementProblem),
]
"""Kinds of problem, each with its test of a configuration. The first whose test passes applies."""


def kind_of(config: Config) -> type[StockProblem]:
    """Return the class of the problem that a configuration states."""
    return next(kind for applies, kind in _KINDS if applies(config))


def make_problem(scenario: Scenario, comm: Communicator) -> StockProblem:
    """Build the problem that a scenario states, on the ranks of `comm`."""
    return kind_of(scenario.config)(scenario, comm)
