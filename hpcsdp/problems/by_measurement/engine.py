"""Which way a Bellman step of the full model is taken."""

from typing import Any

from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.factored import FactoredOperator
from hpcsdp.problems.by_measurement.operator import MeasurementOperator
from hpcsdp.problems.by_measurement.smooth import SmoothOperator, suits_smooth_operator


def is_compressed(scenario: Scenario) -> bool:
    return scenario.config.solver.skip_tiles and suits_smooth_operator(scenario.world)


def make_operator(scenario: Scenario, matrices: NoiseMatrices, team: Team) -> MeasurementOperator[Any]:
    objective, bayes = scenario.objective, scenario.bayes
    if is_compressed(scenario):
        return SmoothOperator(matrices, objective, bayes=bayes, team=team)
    return FactoredOperator(matrices, objective, bayes=bayes, skip_tiles=scenario.config.solver.skip_tiles, team=team)
