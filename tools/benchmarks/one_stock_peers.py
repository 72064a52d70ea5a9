"""Other solvers on hpcsdp's problem. Each run is a process of its own, so that its memory can be read.

    python -m tools.benchmarks.one_stock_peers quantecon '{"grid.points": 401, "noise.growth.sigma": 0.5}'

It prints one line of JSON: the seconds of each stage, and the value function.
"""

import json
import sys
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_matrix

import hpcsdp
from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.iteration import iterate
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from tools.benchmarks.clock import Methods, time_solver
from tools.pages import ROOT

sys.path.insert(0, str(ROOT / "tests"))
from references.dense import Dense
from support import problem_of


def assemble(model: Dense) -> tuple[Floats, Floats]:
    """Return the rewards [y, q] and the transitions [y, q, y'], by two BLAS products a quota."""
    n, onward = len(model.x), model.F @ model.M
    transitions = np.empty((n, n, n))
    for quota, harvest in enumerate(model.I):
        to_escapement = sliding_window_view(np.append(np.zeros(n - 1), harvest), n)[:, ::-1].copy()
        to_escapement[:, 0] = np.cumsum(harvest[::-1])[::-1]
        transitions[:, quota] = model.B @ to_escapement @ onward
    return model.B @ model.P @ model.I.T, transitions


def quantecon(settings: dict[str, Any]) -> Methods:
    """Assemble dense arrays for QuantEcon."""
    from quantecon.markov import DiscreteDP

    model = Dense(settings)
    problem = DiscreteDP(*assemble(model), model.beta)
    return {"PI": lambda: problem.solve("policy_iteration").v}


def mdpsolver(settings: dict[str, Any]) -> Methods:
    """Assemble nested lists for mdpsolver."""
    from mdpsolver import model as Model

    model, problem = Dense(settings), Model()
    rewards, transitions = assemble(model)
    problem.mdp(discount=model.beta, rewards=rewards.tolist(), tranMatWithZeros=np.maximum(transitions, 0).tolist())

    def solve() -> Floats:
        problem.solve(tolerance=5e-6, parallel=False)  # absolute: about 1e-8 of the largest value
        return np.array(problem.getValueVector())

    return {"": solve}


class DenseOperator:
    """Bellman operator by dense matrix products."""

    def __init__(self, model: Dense) -> None:
        self.model, self.discount, self.states = model, model.beta, len(model.y)

    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step."""
        Q = self.model.Q(value)
        return Step(Q.max(axis=1), Q.argmax(axis=1), 0.0)


def dense(settings: dict[str, Any]) -> Methods:
    """Assemble B G Iᵀ for BLAS, with hpcsdp's first guess, coarse correction and Anderson mixing."""
    operator = DenseOperator(Dense(settings))

    def solve() -> Floats:
        problem = problem_of(settings)
        method = Anderson(operator, problem.space, problem.stopping_rule, problem.operator.corrector())
        return iterate(method, SolverState(guess=problem.first_guess()), Communicator()).value

    return {"": solve}


def quantecon_with_last_quota(settings: dict[str, Any]) -> Methods:
    """Assemble sparse rows for the allowed pairs of state and quota only, which is the most QuantEcon can hold."""
    from quantecon.markov import DiscreteDP

    model = Dense(settings)
    n, rules, onward = len(model.x), problem_of(settings).objective.change, model.F @ model.M
    steps, blocks = np.maximum(model.x[:, None] - model.h, 0) / model.x[1], np.empty((n, n, n))
    below = np.minimum(steps.astype(int), n - 2)
    share = steps - below
    cells = (n * np.arange(n)[:, None] + below).ravel()
    for quota, harvest in enumerate(model.I):
        left = np.bincount(cells, (harvest * (1 - share)).ravel(), n * n)
        left += np.bincount(cells + 1, (harvest * share).ravel(), n * n)
        blocks[quota] = model.B @ left.reshape(n, n) @ onward
    rewards = model.B @ model.P @ model.I.T
    charges = rules.charges(model.q[:, None], model.y < rules.trigger)
    last, seen, quota = np.nonzero(np.isfinite(charges))
    columns = (n * quota[:, None].astype(np.int32) + np.arange(n, dtype=np.int32)).ravel()
    rows = csr_matrix((blocks[quota, seen].ravel(), columns, n * np.arange(len(quota) + 1)), (len(quota), n * n))
    problem = DiscreteDP(rewards[seen, quota] - charges[last, seen, quota], rows, model.beta, n * last + seen, quota)
    return {"modified PI": lambda: problem.solve("modified_policy_iteration", epsilon=2e-6, k=50).v}


def ours(settings: dict[str, Any]) -> Methods:
    """Return hpcsdp's solve, which starts from the model and has nothing to assemble."""
    return {"": lambda: hpcsdp.solve(settings, {"solver.estimate_errors": False}).value.ravel()}


PEERS = {"hpcsdp": ours, "dense": dense, "quantecon": quantecon, "mdpsolver": mdpsolver}


def main(name: str, given: str) -> None:
    """Time one solver on the settings that are `given` as JSON."""
    settings = json.loads(given)
    peer = quantecon_with_last_quota if name == "quantecon" and "quota_change.trigger" in settings else PEERS[name]
    print(json.dumps(time_solver(lambda: peer(settings))))


if __name__ == "__main__":
    main(*sys.argv[1:])
