"""From a fishery to the operator that its configuration asks for."""

from dataclasses import dataclass

from hpcsdp.bellman.assembled import AssembledOperator
from hpcsdp.bellman.coarse import TwoGrid
from hpcsdp.bellman.factored import FactoredOperator
from hpcsdp.bellman.mean_growth import MeanGrowthOperator
from hpcsdp.bellman.protocol import Corrector, Operator
from hpcsdp.blocks.explicit import Explicit
from hpcsdp.model.fishery import Fishery
from hpcsdp.parallel.team import Team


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
        explicit, quotas = Explicit(fishery), fishery.quota.values
        operator = AssembledOperator(
            states, len(quotas), lambda index: explicit.column(quotas[index]), fishery.discount, team
        )
    elif solver.approximation == "mean-growth":
        operator = MeanGrowthOperator(fishery, team)
    correctable = solver.approximation == "none" and not fishery.years
    return Engine(operator, TwoGrid(states, factors.transition_rows, team) if correctable else None, factors)
