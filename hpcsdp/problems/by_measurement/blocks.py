"""The `assembled` engine's blocks: one quota's transition matrix, multiplied out."""

import numpy as np

from hpcsdp.mdp.stored import Action
from hpcsdp.model.mean_growth import mean_growth
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.assembled import AssembledMatrices, product
from hpcsdp.problems.by_measurement.mean_growth import mean_growth_kernel


def quota_block(scenario: Scenario, matrices: AssembledMatrices, quota: float) -> Action:
    """T_q = B S_q F M, (measured, measured), with the expected payoff and the expected scrap value a year later."""
    world, objective = scenario.world, scenario.objective
    stock, measured = world.stock.values, world.measured.values
    if scenario.config.solver.approximation == "mean-growth":
        block = mean_growth_kernel(world).rows(mean_growth(scenario, measured, np.array([quota]))).tocsr()
        return Action(
            block, world.dynamics.profit(measured, np.array(quota)), block @ objective.scrap(world.stock, measured)
        )
    harvest = matrices.harvest(np.array([quota]))
    profit = world.dynamics.profit(stock[:, None], world.harvest.values[harvest.indices]) @ harvest.data
    to_escapement = product(matrices.belief, matrices.escapement(harvest))
    return Action(
        block=product(to_escapement, matrices.onward),
        reward=matrices.belief @ (profit - objective.penalty(world.stock)),
        final=to_escapement @ (matrices.growth @ objective.scrap(world.stock)),
    )
