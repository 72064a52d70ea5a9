"""`solve_mdp` and QuantEcon on three general problems, each to an error of 1e-8 of the largest value.

    python -m tools.benchmarks.mdp_peers quantecon maze

It prints one line of JSON. Neither solver is timed while the problem is put into its format.
"""

import json
import sys
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import hpcsdp
from hpcsdp.fishery.config.schema import NOISES
from tools.benchmarks.clock import Methods, time_solver
from tools.benchmarks.one_stock_peers import Dense, assemble

Problem = tuple[Any, np.ndarray, float]
"""Transition matrix of each action, the rewards by state and action, and the discount factor."""


def fishery() -> Problem:
    """Return the dense problem of one stock on 401 points."""
    model = Dense({"grid.points": 401} | {f"noise.{name}.sigma": 0.5 for name in NOISES})
    rewards, transitions = assemble(model)
    return np.maximum(transitions, 0, out=transitions).transpose(1, 0, 2).copy(), rewards, model.beta


def random_chain(states: int = 200_000, actions: int = 10, successors: int = 10) -> Problem:
    """Return a sparse problem with random successors and rewards."""
    random, blocks = np.random.default_rng(0), []
    for _ in range(actions):
        parts = (
            random.dirichlet(np.ones(successors), states).ravel(),
            random.integers(states, size=states * successors, dtype=np.int32),
        )
        blocks.append(sparse.csr_array((*parts, np.arange(states + 1, dtype=np.int32) * successors), (states, states)))
    return blocks, random.random((states, actions)), 0.99


def maze(side: int = 150) -> Problem:
    """Return a maze with a fifth walls, where a move goes astray 30% of the time and one corner pays 1 a step."""
    is_wall, cells = np.random.default_rng(0).random((side, side)) < 0.2, np.arange(side**2).reshape(side, side)
    is_wall[-3:, -3:] = False
    moves = []
    for shift, axis in ((1, 0), (-1, 0), (1, 1), (-1, 1)):
        target = cells.take(np.clip(np.arange(side) + shift, 0, side - 1), axis)
        target = np.where(is_wall.ravel()[target] | (cells == cells.max()), cells, target)
        moves.append(sparse.csr_array((np.ones(side**2), (cells.ravel(), target.ravel())), (side**2, side**2)))
    rewards = np.zeros((side**2, 4))
    rewards[-1] = 1
    return [0.6 * move + 0.1 * sum(moves) for move in moves], rewards, 0.999


def ours(blocks: Any, rewards: np.ndarray, factor: float) -> Methods:
    """Return the solve by `solve_mdp`."""

    def solve() -> np.ndarray | None:
        solution = hpcsdp.solve_mdp(blocks, rewards, discount_rate=1 / factor - 1)
        return solution.value if solution.status == "converged" else None

    return {"": solve}


def quantecon(blocks: Any, rewards: np.ndarray, factor: float) -> Methods:
    """Return QuantEcon's methods. Exact policy iteration is left out where its factorisation would take hours."""
    from quantecon.markov import DiscreteDP

    states, actions = rewards.shape
    if isinstance(blocks, np.ndarray):
        problem = DiscreteDP(rewards, blocks.transpose(1, 0, 2).copy(), factor)
    else:
        state, action = np.divmod(np.arange(rewards.size), actions)
        rows = sparse.csr_matrix(sparse.vstack(blocks, format="csr")[action * states + state])
        problem = DiscreteDP(rewards.ravel(), rows, factor, state, action)
    epsilon = 2e-8 * problem.solve("mpi", epsilon=1e-3, max_iter=10_000).v.max()

    def solve(method: str, **options: Any) -> np.ndarray | None:
        found = problem.solve(method, **options)
        return found.v if found.num_iter < found.max_iter else None

    methods = {
        f"modified PI, k = {k}": partial(solve, "mpi", epsilon=epsilon, k=k, max_iter=10_000) for k in (5, 20, 100)
    }
    return methods | ({"PI": partial(solve, "pi", max_iter=60)} if states < 100_000 else {})


if __name__ == "__main__":
    solver = {"hpcsdp": ours, "quantecon": quantecon}[sys.argv[1]]
    methods = solver(*{"fishery": fishery, "random": random_chain, "maze": maze}[sys.argv[2]]())
    print(json.dumps(time_solver(lambda: methods)))
