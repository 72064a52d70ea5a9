"""The data that a solve or a refinement produces."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.model.dynamics import Functions
from hpcsdp.mdp.solved import Provenance
from hpcsdp.runtime.arrays import Floats

TABLES = ("value", "quota", "expected_escapement", "value_by_year", "quota_by_year")
"""Fields that hold a number for each state."""


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """What `refine` achieved.

    All values are from the true stock `start`, and from `last_quota` if that was given. `true_profit`, `variability`,
    `closed_share` and `worst_year_risk` are as in `Evaluation`, and are given with a last quota or a target.
    """

    start: float
    true_value: float
    previous_true_value: float
    ceiling: float
    """Value with no observation error and no limit on changes of quota, which no policy can beat."""
    last_quota: float | None = None
    true_profit: float | None = None
    variability: float | None = None
    closed_share: float | None = None
    worst_year_risk: float | None = None

    @property
    def gain(self) -> float:
        """Increase in the true value over that of the policy before refinement."""
        return self.true_value - self.previous_true_value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultRecord(Provenance):
    """Fields of a `Result`, without its methods."""

    config: Config

    # The policy and what it is worth.
    measured: Floats
    last_quota: Floats | None = None
    value: Floats
    quota: Floats
    expected_escapement: Floats
    value_by_year: Floats | None
    quota_by_year: Floats | None

    # How far to trust it.
    grid_error: float | None = None
    top_effect: float | None = None
    true_value_estimate: float | None = None
    refinement: Refinement | None = None

    _samples: Mapping[str, Floats] = field(default_factory=dict)
    _functions: Functions = field(default_factory=dict)
