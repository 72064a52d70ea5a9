"""Record of what `advise` found, in the user's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.management.advice.alerts import SAME
from hpcsdp.management.advice.in_the_model import FAN, InTheModel
from hpcsdp.management.advice.options import OPTION_TITLES
from hpcsdp.management.advice.request import Request
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import one_thread
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice(Record):
    """Next quota, the reasons for it, and the trial of the management procedure that set it.

    `advise` makes one. `summary` holds the figures of `advise --json`.
    """

    quota: float
    """Advised catch for each year of `span`, in the units of the data."""
    published: str
    """Quota as it is printed, which is never rounded across a limit."""
    year: int
    years: int
    """Number of years, from `year`, for which the quota holds."""
    last_quota: float
    interim_catch: float | None
    """Catch that is assumed in the year before `year`, if that year is after the data."""
    interim_catches: list[float]
    """Catch that is assumed in each year between the data and `year`."""
    reasons: tuple[str, ...]
    """Why the quota differs from the last one, and why from the ICES rule's."""
    status: dict[str, float]
    """Median `b_over_bmsy` at the start of `year`, the probability of being `below_b_msy` then, and that of
    `overfishing` in the last year of the data.
    """
    next_quotas: list[dict[str, float]]
    """Rows of the `quota` after this one, for one `survey` of a `year`, with the `chance_of_less` than that survey."""
    trial: dict[str, Any]
    """Performance statistics of the stored trial. `as_tried` is False if the user changed the procedure or the fit."""
    urgent_alerts: tuple[str, ...]
    """Alerts that a manager can act on, to be read before the quota is used."""
    options: dict[str, float]
    """Catches under "none", "last-catch", "fmsy" and "ices", and under "last-quota" if that is not the last catch."""
    consequences: dict[str, dict[str, float]]
    """For "advised" and each option: `f_over_fmsy`, the chance of Kobe `green`, and `b_over_bmsy` and `risk` once the
    quota's years have passed.
    """
    kobe_matrix: dict[str, list[Any]]
    """Kobe II matrix, for some constant `catches` and the next ten `years`.

    By catch and year, it has the chances that fishing is at most F_MSY (`f_under_fmsy`), that the stock is at least
    B_MSY (`b_over_bmsy`), and of both (`green`).
    """
    survey_index: str
    survey_schedule: str
    """How often the index `survey_index` has been made, or when it ended, in words."""
    survey: float | None
    """Value of that index in the year after the catches, if it is known."""
    stock_per_index: float
    """Factor by which a standard rule turns the survey into a stock."""
    settings: dict[str, Any]
    """Targets, discount rates, the prices that steer towards the targets, and the keys that the user changed."""
    fit: Fit
    seed: int
    _request: Request
    _compare: Callable[[Communicator], InTheModel]

    @cached_property
    def _in_the_model(self) -> InTheModel:
        """Comparison with tuned harvest control rules in the fitted model.

        Tuning them takes far longer than the advice itself, so it waits until a figure needs it.
        """
        with one_thread():
            return self._compare(Communicator().quiet())

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each policy's performance if the fitted model is true, as in `Comparison`, with `meets_targets`."""
        return self._in_the_model.policies

    @property
    def best_rule(self) -> str | None:
        """Standard rule with the most profit among those that meet the targets, if any does."""
        return self._in_the_model.best_rule

    @property
    def gain(self) -> float | None:
        """Excess of the table's profit over the best rule's, as a share of the latter."""
        return self._in_the_model.gain

    @property
    def gain_error(self) -> float | None:
        """Standard error of `gain`."""
        return self._in_the_model.gain_error

    @property
    def table(self) -> Floats:
        """Quota of a manager who knows only the last quota and this year's survey, (last quotas, surveys)."""
        return self._in_the_model.table.quota

    @property
    def last_quotas(self) -> Floats:
        """Last quota of each row of `table`."""
        return self._in_the_model.table.last_quotas.values

    @property
    def surveys(self) -> Floats:
        """Survey of each column of `table`, in the units of the index `survey_index`."""
        return self._in_the_model.table.surveys.values

    @property
    def outlook(self) -> dict[str, Floats]:
        """Percentiles 5, 25, 50, 75 and 95 of "b_over_bmsy", "quota" and "survey" in the model, each (5, years)."""
        return self._in_the_model.outlook

    @property
    def _known_alerts(self) -> tuple[str, ...]:
        """Urgent alerts, and then those about the data and the fit. None of them needs the slow comparison."""
        failed = [f"The fit failed a check. {check.finding}" for check in self.fit.checklist if not check.passed]
        later = [each for each in (*self.fit.warnings, *failed) if not each.endswith(self.urgent_alerts)]
        return *self.urgent_alerts, *later

    @property
    def alerts(self) -> tuple[str, ...]:
        """Urgent alerts, those about the data and the fit, and any target missed if the fitted model is true."""
        return *self._known_alerts, *self._in_the_model.alerts

    @property
    def span(self) -> str:
        """Years of the quota, as text."""
        return str(self.year) + (f"–{self.year + self.years - 1}" if self.years > 1 else "")

    @property
    def summary(self) -> dict[str, Any]:
        """Figures of `advise --json`."""
        names = """quota year years last_quota interim_catch interim_catches alerts reasons options consequences status
            next_quotas kobe_matrix trial policies best_rule gain gain_error survey_index survey stock_per_index
            settings seed"""
        figures = {name: getattr(self, name) for name in names.split()}
        words = {name: list(getattr(self, name)) for name in ("alerts", "urgent_alerts", "reasons")}
        return figures | words | {"checks": self.fit.checks, "fit": self.fit.summary}

    def _catch_text(self, option: str) -> str:
        """Return an option's catch as text. One that is the advised quota is rounded as that is."""
        catch = self.options.get(option, self.quota)
        return self.published if math.isclose(catch, self.quota, rel_tol=SAME) else figure_text(catch)

    def _glance(self) -> Glance:
        after = self.year + self.years
        rows = [["", "catch", "F/F_MSY", f"B/B_MSY in {after}", f"risk in {after}", f"Kobe green in {after - 1}"]]
        for name, outcome in self.consequences.items():
            catch = self._catch_text(name)
            ratios = [f"{outcome[key]:.2f}" for key in ("f_over_fmsy", "b_over_bmsy")]
            rows.append([OPTION_TITLES[name], catch, *ratios, f"{outcome['risk']:.1%}", f"{outcome['green']:.0%}"])
        alerts = f"{len(known := self._known_alerts)} alert" + ("s" if len(known) != 1 else "")
        return Glance(f" for {self.fit.data.name} in {self.span}: a quota of {self.published}, {alerts}", rows, known)

    def _arrays(self) -> Arrays:
        outcomes, years = self.consequences, self.year + np.arange(self.outlook["quota"].shape[1])
        by_option = {"option": list(outcomes), "catch": [self.options.get(name, self.quota) for name in outcomes]}
        by_option |= {name: [own[name] for own in outcomes.values()] for name in outcomes["advised"]}
        axes = {"last_quota": self.last_quotas, "survey": self.surveys, "quantile": np.array(FAN), "year": years}
        arrays: Arrays = {name: (("option",), values) for name, values in by_option.items()}
        arrays |= {axis: ((axis,), values) for axis, values in axes.items()}
        arrays |= {f"outlook_{name}": (("quantile", "year"), values) for name, values in self.outlook.items()}
        return arrays | {"table": (("last_quota", "survey"), self.table)}

    def _columns(self) -> Columns:
        return tidy(self._arrays(), ("option",))
