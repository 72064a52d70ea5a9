"""Output of each model's sampler, in the model's units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcsdp.assessment.fitting.estimates import Check
from hpcsdp.assessment.fitting.mode import Mode
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.runtime.arrays import Floats

DRAWS = 2000
"""Number of equally weighted draws that a fit keeps. Each has a path of its own."""


class Found(NamedTuple):
    """A sampled posterior, with what its checks need.

    `logs`, (draws, parameters), holds the logs of the parameters. The four fields after it are as in `Fit`, where
    `outlier_probability` is named `wild`.
    """

    logs: Floats
    depletion: Floats
    rate: Floats | None
    outlier_probability: Floats
    effective_draws: float
    starts: Sequence[Mode]
    """Modes at which the searches from different starts ended."""
    spread: Floats
    """Matrix L such that the posterior is roughly the mode + L·(standard normals)."""
    another_start: Callable[[Model], Floats]
    """Function that gives a second starting point for a variant of the model, if the search from the mode fails."""
    checks: tuple[Check, ...]

    @property
    def best(self) -> Mode:
        """The mode with the highest posterior density."""
        return max(self.starts, key=lambda mode: mode.log_posterior)
