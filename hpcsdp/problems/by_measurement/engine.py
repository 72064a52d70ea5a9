"""From a fishery to the operator that its configuration asks for."""

from dataclasses import dataclass

from hpcsdp.mdp.operator import Corrector, Operator
from hpcsdp.mdp.stored import StoredOperator
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.factored import FactoredOperator
from hpcsdp.problems.by_measurement.mean_growth import MeanGrowthOperator


@dataclass(frozen=True)
class Engine:
    operator: Operator
    corrector: Corrector | None
    factors: FactoredOperator
    """The full model in O(n) memory, for the expectations that go into a result."""


def make_engine(fishery: Fishery, team: Team) -> Engine:
    solver, states = fishery.config.solver, fishery.measured.points
    factors = FactoredOperator(fishery, team)
    operator: Operator = factors
    if solver.engine == "assembled":
        explicit, quotas = AssembledMatrices(fishery), fishery.quota.values
        operator = StoredOperator(
            states, len(quotas), lambda index: explicit.column(quotas[index]), fishery.discount, team
        )
    elif solver.approximation == "mean-growth":
        operator = MeanGrowthOperator(fishery, team)
    correctable = solver.approximation == "none" and not fishery.years
    return Engine(operator, TwoGrid(states, factors.transition_rows, team) if correctable else None, factors)
