"""Other solvers on hpcsdp's problem. Each run is a process of its own, so that its memory can be read.

    python tools/peers.py quantecon 401

It prints one line of JSON: the seconds of each stage, and the value function.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from hpcsdp.model.fishery import make_fishery
from hpcsdp.problems.by_measurement.engine import make_engine
from hpcsdp.problems.by_measurement.guess import first_guess
from numpy.lib.stride_tricks import sliding_window_view

import hpcsdp
from hpcsdp.arrays import Floats
from hpcsdp.job import stopping_rule
from hpcsdp.mdp.iteration import iterate
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.state import SolverState
from hpcsdp.parallel.team import Team
from pages import ROOT

sys.path.insert(0, str(ROOT / "tests"))
from dense import Dense
from reference import noisy

Solver = Callable[[], Floats]


def assemble(model: Dense) -> tuple[Floats, Floats]:
    """Rewards [y, q] and transitions [y, q, y'], by two BLAS products a quota."""
    n, onward = len(model.x), model.F @ model.M
    transitions = np.empty((n, n, n))
    for quota, harvest in enumerate(model.I):
        to_escapement = sliding_window_view(np.append(np.zeros(n - 1), harvest), n)[:, ::-1].copy()
        to_escapement[:, 0] = np.cumsum(harvest[::-1])[::-1]
        transitions[:, quota] = model.B @ to_escapement @ onward
    return model.B @ model.P @ model.I.T, transitions


def quantecon(settings: dict[str, Any]) -> Solver:
    from quantecon.markov import DiscreteDP

    model = Dense(settings)
    problem = DiscreteDP(*assemble(model), model.beta)
    return lambda: problem.solve("policy_iteration").v


def mdpsolver(settings: dict[str, Any]) -> Solver:
    from mdpsolver import model as Model

    model, problem = Dense(settings), Model()
    rewards, transitions = assemble(model)
    problem.mdp(discount=model.beta, rewards=rewards.tolist(), tranMatWithZeros=np.maximum(transitions, 0).tolist())

    def solve() -> Floats:
        problem.solve(tolerance=5e-6, parallel=False)  # absolute: about 1e-8 of the largest value
        return np.array(problem.getValueVector())

    return solve


class DenseOperator:
    def __init__(self, model: Dense) -> None:
        self.model, self.discount, self.states = model, model.beta, len(model.y)

    def step(self, value: Floats | None) -> Step:
        Q = self.model.Q(value)
        return Step(Q.max(axis=1), Q.argmax(axis=1), 0.0)


def dense(settings: dict[str, Any]) -> Solver:
    """B G Iᵀ by BLAS, with hpcsdp's first guess, coarse correction and Anderson mixing."""
    operator, fishery, team = DenseOperator(Dense(settings)), make_fishery(settings), Team()

    def solve() -> Floats:
        corrector = make_engine(fishery, team).corrector
        return iterate(operator, stopping_rule(fishery), SolverState(guess=first_guess(fishery)), team, corrector).value

    return solve


def ours(settings: dict[str, Any]) -> Solver:
    return lambda: hpcsdp.solve(settings).value


PEERS = {"hpcsdp": ours, "dense": dense, "quantecon": quantecon, "mdpsolver": mdpsolver}


def main(name: str, points: str) -> None:
    PEERS[name](noisy("uniform", 0.5, 11))()  # imports and compilation are not timed
    assembly, solve = [], []
    while len(solve) < 9 and sum(assembly + solve) < 1:  # the best of several, if they are short
        began = time.perf_counter()
        solver = PEERS[name](noisy("uniform", 0.5, int(points)))
        built = time.perf_counter()
        value = solver()
        assembly.append(built - began)
        solve.append(time.perf_counter() - built)
        del solver
    print(json.dumps({"assembly": min(assembly), "solve": min(solve), "value": value.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
