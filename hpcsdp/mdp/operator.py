"""All that an iteration knows of a problem."""

from typing import NamedTuple, Protocol

from hpcsdp.runtime.arrays import Floats, Indices


class Step(NamedTuple):
    """Outcome of one complete Bellman step.

    The arrays have one entry for each state that this rank holds.
    """

    value: Floats
    """TV, the value after the step."""
    policy: Indices
    """Number of the best action in each state."""
    slack: float
    """Most by which rounding and compression can have moved `value`."""


class Operator(Protocol):
    """Bellman operator: (TV)[s] = max over a of reward[s, a] + discount · Σ P_a[s, s'] V[s']."""

    discount: float

    def step(self, value: Floats | None) -> Step:
        """Apply the operator, on all ranks together. `None` stands for the end of a finite horizon."""


class StatewiseOperator(Operator, Protocol):
    """Operator whose rounding in each state is in proportion to that state's own value, and not to the largest."""

    ordinary_reward: float
    """Size of an ordinary reward. No state's value is resolved much more finely."""

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        """Return (1 − βP)⁻¹ r for the transition matrix P of `policy`. It need leave no less than `allowed` of r."""


class Corrector(Protocol):
    """Cheap approximate solve that moves an iterate towards the fixed point."""

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Estimate (1 − βP)⁻¹ r − r: the rest of the way from `value` to the policy's own value.

        `effort` is 0 while the iteration converges fast, and grows when it does not.
        """


class PolicyEquations(Protocol):
    """Solver of the linear equations of one policy's value."""

    def __call__(self, policy: Indices, residual: Floats, weights: Floats | float) -> Floats:
        """Return (1 − βP)⁻¹ r − r, for the transition matrix P of `policy`. Each state's error counts by its weight."""
