"""Where a solve stands. It changes only when a step is complete, so it can be saved in mid-step too."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from hpcsdp.arrays import Floats, Indices


class StepRecord(NamedTuple):
    """One iteration's line in the history."""

    residual: float
    seconds: float


class SolvedYear(NamedTuple):
    value: Floats
    policy: Indices
    error_bound: float


@dataclass(frozen=True)
class AndersonState:
    """What the infinite-horizon solver carries from one iteration to the next."""

    value: Floats
    """TV for the latest iterate V."""
    policy: Indices
    residual: Floats
    """TV − V."""
    size: float
    """‖V‖."""
    slack: float
    best_value: Floats
    """TV for the iterate with the smallest residual so far, with that residual, its policy and its slack."""
    best_policy: Indices
    best_residual: float
    best_slack: float
    stalled: int
    """Iterations since the best residual last fell as fast as plain value iteration guarantees."""
    restarts: int
    slow: int
    """Iterations that did not cut the residual tenfold."""
    proposals: tuple[Floats, ...]
    moves: tuple[Floats, ...]
    """Recent proposals, and how far each was from its iterate."""


@dataclass
class SolverState:
    history: list[StepRecord] = field(default_factory=list)
    search: AndersonState | None = None
    years: list[SolvedYear] = field(default_factory=list)
    """The years solved, last year first. Ranks other than 0 keep only the latest."""
    guess: Floats | None = None
    """Where to begin the search, if somewhere is known."""
