"""`Problem` of a user's own blocks and rewards. It is the smallest example of that interface."""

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
from hpcsdp.runtime.storage.toml_text import dotted

_ROUGH = StoppingRule(tolerance=1e-2, max_iterations=5)
"""Stopping rule of a first guess from a sample of the actions."""
_BYTES_A_YEAR = 36
"""Bytes for each state and year: a value and a policy, held three times while they are stacked and sent."""


class StoredProblem(Problem):
    """Problem of `solve_mdp`. `blocks` is a hash of the operator's transitions and rewards."""

    kinds = "solution", "solution checkpoint"

    def __init__(
        self, operator: StoredOperator, years: int | None, rule: StoppingRule, comm: Communicator, blocks: str
    ) -> None:
        super().__init__(operator.states, years, rule, comm)
        self._operator = operator
        self._settings = {"blocks": blocks, "discount_factor": operator.discount, "horizon": years or "infinite"}

    @property
    def operator(self) -> StoredOperator:
        """Bellman operator, which is built already."""
        return self._operator

    @cached_property
    def space(self) -> Replicated:
        """Values that are whole on every rank."""
        return Replicated(self.states, self.comm)

    def infinite_method(self) -> Method:
        """Return policy iteration."""
        return PolicyIteration(self.operator, self.space, self.stopping_rule)

    def first_guess(self) -> Floats | None:
        """Return a rough value from a sample of the actions, if there are many."""
        fewer = self.operator.with_fewer_actions()
        return iterate(PolicyIteration(fewer, self.space, _ROUGH), SolverState(), self.comm).value if fewer else None

    def memory(self, ranks: int) -> MemoryNeed:
        """Estimate the memory that is still needed. The blocks are built already, and were counted as that was done."""
        return MemoryNeed(_BYTES_A_YEAR * self.states * (self.years or 0), 0.0, "a shorter horizon")

    @property
    def identity(self) -> Identity:
        """Hash of the blocks, with the discount factor, the horizon and the stopping rule."""
        return Identity(dotted(self._settings | {"solver": self.stopping_rule._asdict()}))

    def differences(self, earlier: Identity, path: object) -> str:
        """Say how the problem in a file differs from this one, or return "" if it does not."""
        was, now = (tomllib.loads(each.settings) for each in (earlier, self.identity))
        if was["blocks"] != now["blocks"]:
            return "it has other transitions or rewards"
        return "; ".join(f"its {key} was {was[key]}, not {now[key]}" for key in self._settings if was[key] != now[key])

    @property
    def labels(self) -> dict[str, Label]:
        """Descriptions of the axes `state` and `year`, and of the value and the policy."""
        tables = {"value": "discounted reward", "policy": "number of the best action, from 0"}
        labels = {"state": Label("number of the state, from 0", length=self.states)}
        labels |= {name: Label(meaning, ("state",)) for name, meaning in tables.items()}
        by_year = {f"{name}_by_year": Label(meaning, ("year", "state")) for name, meaning in tables.items()}
        return labels | ({"year": Label("year", length=self.years), **by_year} if self.years else {})

    def arrays(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        """Return the array for each of the `labels`."""
        arrays = {"state": counting(self.states) - 1, "value": outcome.value, "policy": outcome.policy}
        by_year = {
            f"{n}_by_year": np.array([getattr(year, n) for year in state.years[::-1]]) for n in ("value", "policy")
        }
        return arrays | ({"year": counting(self.years), **by_year} if self.years else {})
