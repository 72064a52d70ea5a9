"""Following one policy for ever: its true value, and the stocks that it meets."""

import numpy as np

from hpcsdp.arrays import Floats, sup_norm
from hpcsdp.errors import HpcsdpError
from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.argmax import require_numbers
from hpcsdp.mdp.iteration import StoppingRule, iterate
from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_value import solve_by_factoring
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.state import SolverState
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.operators.chain import Chain
from hpcsdp.operators.dense_chain import DenseChain, StoredChain
from hpcsdp.parallel.team import Team
from hpcsdp.problems.judge import TOLERANCE

AnyChain = Chain | DenseChain

_ROUNDING = 1e-12
"""Of a year in factored form, as a share of the largest value."""
_MOST_STEPS = 5000
_PATIENCE = 3
"""A year of a fixed policy costs a tenth of a finer coarse correction, so a few slow steps are cheaper than one."""
_OCCUPANCY_TOLERANCE, _OCCUPANCY_STEPS = 1e-6, 300
"""The occupancy only proposes a policy, which is then judged exactly, so six digits are plenty."""


def one_year(chain: AnyChain, payoff: Floats, future: Floats) -> Floats:
    """payoff + P·future, by true stock."""
    earned = payoff + chain.back(future)
    require_numbers(np.abs(earned))
    if isinstance(chain, Chain):
        earned[np.abs(earned) <= _ROUNDING * max(chain.matrices.payoff.scale, sup_norm(future))] = 0.0
    return earned


class _NoChoice:
    """The `Operator` of a problem with no choice: u → payoff + β P u."""

    def __init__(self, chain: Chain, payoff: Floats, discount: float) -> None:
        self._chain, self._payoff, self.discount = chain, payoff, discount

    def step(self, value: Floats | None) -> Step:
        assert value is not None
        return Step(one_year(self._chain, self._payoff, self.discount * value), np.zeros(len(value), np.int32), 0.0)


def coarse_correction(chain: Chain, discount: float) -> TwoGrid:
    """It only proposes iterates, so it serves similar policies too."""
    stocks = chain.matrices.world.stock.points
    return TwoGrid(stocks, lambda rows, _: discount * chain.transition_rows(rows), chain.matrices.team, _PATIENCE)


def for_ever(
    chain: AnyChain, payoff: Floats, discount: float, guess: Floats | None, corrector: TwoGrid | None
) -> Floats:
    """u = (1 − βP)⁻¹ payoff, by true stock."""
    if isinstance(chain, DenseChain):
        return solve_by_factoring(np.eye(len(payoff)) - discount * chain.matrix, payoff)
    team = chain.matrices.team
    method = Anderson(
        operator=_NoChoice(chain, payoff, discount),
        space=Replicated(len(payoff), team),
        rule=StoppingRule(max(TOLERANCE, _ROUNDING / (1 - discount)), _MOST_STEPS),
        corrector=corrector,
    )
    outcome = iterate(method, SolverState(guess=guess), team)
    if outcome.status != "converged":
        raise HpcsdpError(f"the true value did not converge: it is known only to {outcome.error_bound:.2g}.")
    return outcome.value


def occupancy(chain: AnyChain | StoredChain, start: Floats, discount: float, team: Team) -> Floats:
    """d = (1 − β)(1 − βPᵀ)⁻¹ start: the discounted distribution of the true stocks that a policy meets."""
    if isinstance(chain, DenseChain):
        visits = np.linalg.solve(np.eye(len(start)) - discount * chain.matrix.T, start)
    else:
        visits = krylov_solve(
            lambda stock: stock - discount * chain.forward(stock),
            start,
            team,
            tolerance=_OCCUPANCY_TOLERANCE,
            most_steps=_OCCUPANCY_STEPS,
        )
    return (1 - discount) * np.maximum(visits, 0.0)
