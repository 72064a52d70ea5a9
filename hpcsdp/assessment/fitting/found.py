"""This module holds what each model's own method hands over, in the model's units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcsdp.assessment.fitting.fit_record import Check
from hpcsdp.assessment.fitting.mode import Mode
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.runtime.arrays import Floats

DRAWS = 2000
"""A fit keeps this many draws, with equal weights. Each has a path of its own."""


class Found(NamedTuple):
    """This is a sampled posterior, with what its checks need."""

    logs: Floats
    depletion: Floats
    rate: Floats | None
    wild: Floats
    effective_draws: float
    """These are as in `Fit`."""
    starts: Sequence[Mode]
    """The searches from different starts ended at these modes."""
    spread: Floats
    """This is a matrix L such that the posterior is roughly the mode + L·(standard normals)."""
    another_start: Callable[[Model], Floats]
    """This gives the point from which a variant of the model is searched, if the search from the mode fails."""
    checks: tuple[Check, ...]

    @property
    def best(self) -> Mode:
        return max(self.starts, key=lambda mode: mode.log_posterior)
