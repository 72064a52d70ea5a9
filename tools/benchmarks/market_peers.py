"""One solver on the example `market`, which prints its times and one value as JSON.

    python -m tools.benchmarks.market_peers hpcsdp|quantecon|solve_mdp "as it stands"|small

The small case has 41 × 41 × 3 states, 16² choices and no last year, so that a matrix for each choice fits in memory.
"""

import json
import sys
from typing import Any

import numpy as np
from scipy import sparse

import hpcsdp
from tools.benchmarks.clock import Methods, time_solver

POINTS, SHARES, BETA = 41, 16, 1 / 1.05
SMALL = {f"states.{name}.points": POINTS for name in ("cod", "hake")} | {"time.horizon": "infinite"}
SMALL |= {f"controls.{name}_share.points": SHARES for name in ("cod", "hake")}
MIDDLE = np.ravel_multi_index((POINTS // 2, POINTS // 2, 1), (POINTS, POINTS, 3))


def interpolation(cod: Any, hake: Any, regimes: Any) -> Any:
    """Return a sparse row for each state, which is bilinear in the stocks and has these weights on the regimes."""
    columns, weights = [], []
    places = [np.clip(own, 0, 1) * (POINTS - 1) for own in (cod, hake)]
    lows = [np.minimum(own.astype(int), POINTS - 2) for own in places]
    for i, j, k in np.ndindex(2, 2, 3):
        columns.append(((lows[0] + i) * POINTS + lows[1] + j) * 3 + k)
        weights.append(abs(1 - i - places[0] + lows[0]) * abs(1 - j - places[1] + lows[1]) * regimes[:, k])
    matrix = sparse.csr_array(
        (np.ravel(weights), (np.tile(np.arange(len(cod)), 12), np.ravel(columns))), (len(cod),) * 2
    )
    matrix.eliminate_zeros()
    return matrix


def assemble() -> tuple[list[Any], Any]:
    """Return the small case's transition matrix for each choice, and its rewards by state and choice."""
    stocks, shares = np.linspace(0, 1, POINTS), np.linspace(0, 0.9, SHARES)
    cod, hake, regime = (own.ravel() for own in np.meshgrid(stocks, stocks, np.arange(3), indexing="ij"))
    chain = np.array([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])
    grown = (
        cod + (0.4 + 0.3 * regime) * cod * (1 - cod) - 0.1 * cod * hake,
        hake + 0.5 * hake * (1 - hake) - 0.1 * cod * hake,
    )
    growth, pairs = interpolation(*grown, chain[regime]), [(a, b) for a in shares for b in shares]
    blocks = [interpolation(cod * (1 - a), hake * (1 - b), np.eye(3)[regime]) @ growth for a, b in pairs]
    return blocks, np.column_stack([np.sqrt(cod * a + hake * b) for a, b in pairs])


def ours(case: str) -> Methods:
    """Return hpcsdp's solve, which starts from the model and has nothing to assemble."""
    keys, middle = (SMALL, POINTS // 2) if case == "small" else ({}, 50)
    return {"": lambda: hpcsdp.solve("market", keys | {"solver.estimate_errors": False}).value[middle, middle, 1]}


def solve_mdp(case: str) -> Methods:
    """Assemble the small case for `hpcsdp.solve_mdp`."""
    blocks, reward = assemble()
    return {"": lambda: hpcsdp.solve_mdp(blocks, reward, discount_rate=0.05).value[MIDDLE]}


def quantecon(case: str) -> Methods:
    """Assemble the small case for QuantEcon, as pairs of state and action."""
    from quantecon.markov import DiscreteDP

    blocks, reward = assemble()
    states, actions = np.indices(reward.shape).reshape(2, -1)
    rows = sparse.csr_matrix(sparse.vstack(blocks, format="csr")[actions * len(reward) + states])
    problem = DiscreteDP(reward.ravel(), rows, BETA, states, actions)
    return {
        "PI": lambda: problem.solve("pi").v[MIDDLE],
        "modified PI": lambda: problem.solve("mpi", epsilon=1e-7, k=40).v[MIDDLE],
    }


if __name__ == "__main__":
    solver = {"hpcsdp": ours, "solve_mdp": solve_mdp, "quantecon": quantecon}[sys.argv[1]]
    print(json.dumps(time_solver(lambda: solver(sys.argv[2]))))
