"""Choice among the kinds of problem.

A new kind is a folder beside this file, its keys in the schema, and a line here.
"""

from hpcsdp.fishery.config.schema import has_last_quota
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.by_measurement.measurement_problem import MeasurementProblem
from hpcsdp.single_stock.problems.last_quota.last_quota_problem import LastQuotaProblem
from hpcsdp.single_stock.problems.stock_problem import StockProblem


def make_problem(scenario: Scenario, comm: Communicator) -> StockProblem:
    """Build the problem that a scenario states, on the ranks of `comm`."""
    return (LastQuotaProblem if has_last_quota(scenario.config) else MeasurementProblem)(scenario, comm)
