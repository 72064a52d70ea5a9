"""A first guess at an infinite horizon's value: the same problem solved on small grids, by one rank."""

import numpy as np

from hpcsdp.arrays import Floats, sup_norm
from hpcsdp.linalg.lattice import Lattice
from hpcsdp.mdp.iteration import StoppingRule, iterate
from hpcsdp.mdp.state import SolverState
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.engine import make_engine

_TINY, _SMALL = 64, 512
# Other schemes are poor on a small grid, and the approximation is slow.
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}


def first_guess(fishery: Fishery) -> Floats:
    points = fishery.measured.points
    if points < 8 * _SMALL:
        sketch = fishery.coarsened(min(_TINY, points // 2 + 1)).changed(_PLAIN)
        value = _policy_iteration(sketch)
    else:
        sketch, alone = fishery.coarsened(_SMALL).changed(_PLAIN), Team()
        engine, state = make_engine(sketch, alone), SolverState(guess=first_guess(sketch))
        value = iterate(engine.operator, StoppingRule(None, 1e-4, 30), state, alone, engine.corrector).value
    return np.interp(fishery.measured.values, sketch.measured.values, value)


def _policy_iteration(fishery: Fishery) -> Floats:
    """With dense matrices, which on a tiny grid are quicker than any structure."""
    explicit, lattice, stock = AssembledMatrices(fishery), Lattice(fishery), fishery.stock.values
    belief, harvest = explicit.belief.toarray(), explicit.harvest(fishery.quota.values).toarray()
    onward = fishery.discount * explicit.growth.toarray() @ explicit.measurement.toarray()
    profit = belief @ fishery.profit(stock[:, None], fishery.harvest.values) @ harvest.T
    escapement, states = stock[:, None] - fishery.harvest.values, np.arange(len(belief))
    value = np.sqrt(states / states[-1]) * 3 * sup_norm(profit.max(axis=1))  # worth leaving some fish for
    for _ in range(20):
        Q = profit + belief @ np.interp(escapement, stock, onward @ value) @ harvest.T
        policy = Q.argmax(axis=1)
        if sup_norm(Q[states, policy] - value) <= 1e-3 * (1 - fishery.discount) * sup_norm(value):
            break
        transition = lattice.escapement_laws(belief, harvest[policy]) @ onward
        value = np.linalg.solve(np.eye(len(states)) - transition, profit[states, policy])
    return np.where(np.abs(value) > 1e-9 * sup_norm(profit), value, 0.0)
