"""A user's own blocks and rewards are a `Problem` too. This is the smallest example of that interface."""

import tomllib
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.mdp.iteration import Method, Outcome, StoppingRule, iterate
from hpcsdp.mdp.policy_iteration import PolicyIteration
from hpcsdp.mdp.problem import MemoryNeed, Problem
from hpcsdp.mdp.solved import Label
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.state import SolverState
from hpcsdp.mdp.stored import StoredOperator
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.storage.hdf5 import Identity, counting

_ROUGH = StoppingRule(tolerance=1e-2, max_iterations=5)
"""A first guess from a sample of the actions is solved only this far."""
_BYTES_A_YEAR = 36
"""For each state, a year's value and policy are held three times over while they are stacked and sent."""


class StoredProblem(Problem):
    """This is the problem of `solve_mdp`, whose transitions and rewards the user gives."""

    kinds = "solution", "solution checkpoint"

    def __init__(
        self, operator: StoredOperator, years: int | None, rule: StoppingRule, comm: Communicator, blocks: str
    ) -> None:
        """`blocks` is a hash of the operator's transitions and rewards."""
        super().__init__(operator.states, years, rule, comm)
        self._operator = operator
        self._settings = {
            "blocks": f'"{blocks}"',
            "discount_factor": operator.discount,
            "horizon": years or '"infinite"',
        }

    @property
    def operator(self) -> StoredOperator:
        return self._operator

    @cached_property
    def space(self) -> Replicated:
        return Replicated(self.states, self.comm)

    def infinite_method(self) -> Method:
        return PolicyIteration(self.operator, self.space, self.stopping_rule)

    def first_guess(self) -> Floats | None:
        fewer = self.operator.with_fewer_actions()
        return iterate(PolicyIteration(fewer, self.space, _ROUGH), SolverState(), self.comm).value if fewer else None

    def memory(self, ranks: int) -> MemoryNeed:
        """Estimate the memory that is still needed. The blocks are built already, and were counted as that was done."""
        return MemoryNeed(_BYTES_A_YEAR * self.states * (self.years or 0), 0.0, "a shorter horizon")

    @property
    def identity(self) -> Identity:
        settings = self._settings | {f"solver.{key}": value for key, value in self.stopping_rule._asdict().items()}
        return Identity("".join(f"{key} = {value}\n" for key, value in settings.items()))

    def differences(self, earlier: Identity, path: object) -> str:
        was, now = (tomllib.loads(each.settings) for each in (earlier, self.identity))
        if was["blocks"] != now["blocks"]:
            return "it has other transitions or rewards"
        return "; ".join(f"its {key} was {was[key]}, not {now[key]}" for key in self._settings if was[key] != now[key])

    @property
    def labels(self) -> dict[str, Label]:
        tables = {"value": "discounted reward", "policy": "number of the best action, from 0"}
        labels = {"state": Label("number of the state, from 0", length=self.states)}
        labels |= {name: Label(meaning, ("state",)) for name, meaning in tables.items()}
        by_year = {f"{name}_by_year": Label(meaning, ("year", "state")) for name, meaning in tables.items()}
        return labels | ({"year": Label("year", length=self.years), **by_year} if self.years else {})

    def arrays(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        arrays = {"state": counting(self.states) - 1, "value": outcome.value, "policy": outcome.policy}
        by_year = {
            f"{n}_by_year": np.array([getattr(year, n) for year in state.years[::-1]]) for n in ("value", "policy")
        }
        return arrays | ({"year": counting(self.years), **by_year} if self.years else {})
