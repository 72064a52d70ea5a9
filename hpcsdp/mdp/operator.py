"""All that a solver knows of a problem."""

from typing import NamedTuple, Protocol

from hpcsdp.arrays import Floats, Indices


class Step(NamedTuple):
    """The outcome of one complete Bellman step, the same on every rank."""

    value: Floats
    policy: Indices
    slack: float
    """An allowance for how far rounding and compression can have moved `value`."""


class Operator(Protocol):
    discount: float
    states: int

    def step(self, value: Floats | None) -> Step:
        """Apply the Bellman operator. `None` stands for the end of a finite horizon."""
        ...


class Corrector(Protocol):
    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Estimate (1 − βT)⁻¹ r − r: the rest of the way from `value` to the policy's own value.

        `effort` is 0 while the iteration converges fast, and grows when it does not.
        """
        ...
