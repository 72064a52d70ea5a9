"""This module holds all that an iteration knows of a problem."""

from typing import NamedTuple, Protocol

from hpcsdp.runtime.arrays import Floats, Indices


class Step(NamedTuple):
    """This class represents the outcome of one complete Bellman step.

    The arrays have one entry for each state that this rank holds.
    """

    value: Floats
    """This is TV, the value after one Bellman step."""
    policy: Indices
    """This is the number of the best action in each state."""
    slack: float
    """Rounding and compression can have moved `value` by at most this much."""


class Operator(Protocol):
    """This class represents a Bellman operator T: (TV)[s] = max over a of reward[s, a] + discount · Σ P_a[s,
    s'] V[s'].
    """

    discount: float

    def step(self, value: Floats | None) -> Step:
        """Apply the operator, on all ranks together. `None` stands for the end of a finite horizon."""


class StatewiseOperator(Operator, Protocol):
    """This class represents an operator whose rounding in each state is in proportion to that state's own value, not to
    the largest.
    """

    ordinary_reward: float
    """This is the size of an ordinary reward. No state's value is resolved much more finely than this."""

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        """Return (1 − βP)⁻¹ r for the transition matrix P of `policy`. It need leave no less than `allowed` of r."""


class Corrector(Protocol):
    """A corrector moves an iterate towards the fixed point, by a cheap approximate solve."""

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Estimate (1 − βP)⁻¹ r − r: the rest of the way from `value` to the policy's own value.

        `effort` is 0 while the iteration converges fast, and grows when it does not.
        """


class PolicyEquations(Protocol):
    """Solver of the linear equations of one policy's value."""

    def __call__(self, policy: Indices, residual: Floats, weights: Floats | float) -> Floats:
        """Return (1 − βP)⁻¹ r − r, for the transition matrix P of `policy`. Each state's error counts by its weight."""
