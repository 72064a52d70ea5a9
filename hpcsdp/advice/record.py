"""What `advise` found, in the user's units."""

from dataclasses import dataclass
from typing import Any

from hpcsdp.arrays import Floats
from hpcsdp.fitting.record import Fit

FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, kw_only=True, eq=False)
class Advice:
    """Next year's quota, and a policy for the years after. `summary` holds the figures of `advise --json`."""

    quota: float
    year: int
    alerts: tuple[str, ...]
    """What must be read before the quota is used: failed checks, missed targets, or a rule that does as well."""
    options: dict[str, float]
    """The quotas of "none", "last-catch", "fmsy" and "ices"."""
    consequences: dict[str, dict[str, float]]
    """For "advised" and each option: `f_over_fmsy`, and a year later `b_over_bmsy` and `risk`."""
    policies: dict[str, dict[str, Any]]
    """As in `Comparison`, scored on draws that tuning did not see, each with `meets_targets`."""
    best_rule: str | None
    """The standard rule with the most profit among those that meet the targets, if any does."""
    gain: float | None
    gain_error: float | None
    """The table's profit over that rule's, as a share of it, and its standard error."""
    table: Floats
    """The policy's quota, (last quota, survey)."""
    last_quotas: Floats
    surveys: Floats
    """The table's axes. Surveys are in the units of the index `survey_index`."""
    survey_index: str
    survey: float | None
    """This year's, if it is known."""
    stock_per_index: float
    """A standard rule multiplies the survey by this, to count it as stock."""
    outlook: dict[str, Floats]
    """Under the table, the quantiles `FAN` of "b_over_bmsy", "quota" and "survey" in each year, (quantiles, years)."""
    settings: dict[str, Any]
    """The targets, the discount rate, the prices that met the targets, and the keys that the user changed."""
    fit: Fit
    seed: int

    @property
    def summary(self) -> dict[str, Any]:
        names = "quota year alerts options consequences policies best_rule gain gain_error survey_index survey"
        figures = {name: getattr(self, name) for name in [*names.split(), "stock_per_index", "settings", "seed"]}
        return figures | {"alerts": list(self.alerts), "checks": self.fit.checks, "fit": self.fit.summary}
