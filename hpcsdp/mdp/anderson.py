"""Accelerated, safeguarded value iteration.

T is the Bellman operator and β its discount factor. For any V at all, ‖TV − V*‖ ≤ β‖TV − V‖/(1 − β) in the sup
norm. So the iterates may be chosen in any way, and the answer TV still has a true bound, from one complete
step. The search stops when ‖TV − V‖/(1 − β) ≤ tolerance·‖V‖.

The next iterate is TV plus the problem's coarse correction, mixed with earlier ones by Anderson's method.
When that stops gaining, the search returns to the best TV so far. A plain step from there shrinks the
residual by β, so convergence is certain.
"""

from dataclasses import replace

import numpy as np

from hpcsdp.arrays import Floats, sup_norm
from hpcsdp.mdp.operator import Corrector, Operator
from hpcsdp.mdp.state import AndersonState
from hpcsdp.parallel.team import Team

MEMORY = 12
_PATIENCE = 20
_SETTLED = 0.004


def error_bound(search: AndersonState, discount: float) -> float:
    """A bound on the distance of `search.best_value` from the exact solution on the grid."""
    return (discount * search.best_residual + search.best_slack) / (1 - discount)


def converged(search: AndersonState, discount: float, tolerance: float) -> bool:
    allowed = tolerance * search.size * (1 - discount)
    # Leave room for the slack too, unless the tolerance is so tight that it could never fit.
    room = search.slack if 2 * search.slack < allowed else 0.0
    residual = sup_norm(search.residual)
    return residual <= allowed and discount * residual + room <= allowed


def begin(operator: Operator, guess: Floats) -> AndersonState:
    """The first iteration."""
    step = operator.step(guess)
    residual = step.value - guess
    return AndersonState(
        *(step.value, step.policy, residual, sup_norm(guess), step.slack),
        *(step.value, step.policy, sup_norm(residual), step.slack),
        stalled=0,
        restarts=0,
        slow=0,
        proposals=(),
        moves=(),
    )


def advance(search: AndersonState, operator: Operator, corrector: Corrector | None, team: Team) -> AndersonState:
    """One more iteration."""
    if search.stalled >= _PATIENCE * (search.restarts + 1):
        return replace(begin(operator, search.best_value), restarts=search.restarts + 1, slow=search.slow)
    # The correction suits most problems but not all, so it sits out one restart in three.
    corrector = corrector if search.restarts % 3 < 2 else None
    correction = corrector(search.value, search.residual, search.policy, search.slow) if corrector else 0.0
    proposals = (*search.proposals, search.value + correction)[-MEMORY:]
    moves = (*search.moves, search.residual + correction)[-MEMORY:]
    next_value = team.on_root(lambda: _mix(proposals, moves))  # ranks on unlike processors must not drift apart
    noise = max(1e-6 * sup_norm(search.value), 100 * search.slack)
    next_value[(search.value == 0) & (np.abs(next_value) <= noise)] = 0.0  # rounding must not revive a worthless state
    new = begin(operator, next_value)
    slow = new.best_residual > sup_norm(search.residual) / 10
    new = replace(new, restarts=search.restarts, slow=search.slow + slow)
    # Corrected steps are nearly policy iteration: while the policy is still moving, old ones only mislead.
    settled = np.abs(new.policy - search.policy).mean() <= _SETTLED * new.policy.max()
    if not corrector or (settled and new.best_residual < 0.9 * sup_norm(search.residual)):
        new = replace(new, proposals=proposals, moves=moves)
    if new.best_residual <= operator.discount * search.best_residual:
        return new
    if new.best_residual > search.best_residual:
        new = replace(
            new,
            best_value=search.best_value,
            best_policy=search.best_policy,
            best_residual=search.best_residual,
            best_slack=search.best_slack,
        )
    return replace(new, stalled=search.stalled + 1)


def _mix(proposals: tuple[Floats, ...], moves: tuple[Floats, ...]) -> Floats:
    """The affine combination of the proposals whose combined move is least."""
    if len(moves) == 1:
        return proposals[0].copy()
    changes = np.diff(moves, axis=0)
    lengths = np.maximum(np.abs(changes).max(axis=1, keepdims=True), 1e-300)
    changes /= lengths
    weights = np.linalg.lstsq(changes @ changes.T, changes @ moves[-1], rcond=1e-13)[0]
    return proposals[-1] - weights @ (np.diff(proposals, axis=0) / lengths)
