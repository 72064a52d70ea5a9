"""This module holds the record of what `advise` found, in the user's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.management.advice.alerts import SAME, fit_alerts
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
    """This class represents the next quota, why it is so, and how the procedure that set it did in its trial.

    `summary` holds the figures of `advise --json`.
    """

    quota: float
    published: str
    """This is the quota as it is printed. It is never rounded across a limit."""
    year: int
    years: int
    """The quota is for each of this many years, from `year`."""
    last_quota: float
    interim_catch: float | None
    """Catch that is assumed in the year before `year`, if that year is after the data."""
    interim_catches: list[float]
    """Catch that is assumed in each year between the data and `year`."""
    reasons: tuple[str, ...]
    """These say why the quota differs from the last one and from the ICES rule's."""
    status: dict[str, float]
    """This holds the median `b_over_bmsy` at the start of `year`, and the probability of being `below_b_msy` then. It
    also holds the probability of `overfishing` in the last year of the data.
    """
    next_quotas: list[dict[str, float]]
    """Each row has the `quota` after this one for one `survey` of a `year`, with the `chance_of_less` than that survey.
    """
    trial: dict[str, Any]
    """These are the stored trial's scores, which `evidence_for` describes. `as_tried` is False if the user has steered
    the procedure.
    """
    urgent_alerts: tuple[str, ...]
    """A manager can act on these alerts, so they must be read before the quota is used."""
    options: dict[str, float]
    """These are the quotas of "none", "last-catch", "fmsy" and "ices", and of "last-quota" if that is not the last
    catch.
    """
    consequences: dict[str, dict[str, float]]
    """For "advised" and each option, this holds `f_over_fmsy`, the chance of Kobe `green`, and a year later
    `b_over_bmsy` and `risk`.
    """
    kobe_matrix: dict[str, list[Any]]
    """This holds some constant `catches` and the next ten `years`. By catch and by year, it has the chances that
    fishing is at most F_MSY, `f_under_fmsy`; that the stock is at least B_MSY, `b_over_bmsy`; and of both, `green`.
    """
    survey_index: str
    survey_schedule: str
    """This says in words how often that index has been made, or when it ended."""
    survey: float | None
    """This is the present year's survey, if it is known."""
    stock_per_index: float
    """A standard rule multiplies the survey by this, to count it as stock."""
    settings: dict[str, Any]
    """This holds the targets, the discount rate, the prices that steer towards the targets, and the keys that the user
    changed.
    """
    fit: Fit
    seed: int
    _request: Request
    _compare: Callable[[Communicator], InTheModel]

    @cached_property
    def _in_the_model(self) -> InTheModel:
        """Compare the advice with tuned rules in the fitted model.

        Tuning the standard rules takes far longer than the advice itself, so it waits until a figure needs it.
        """
        with one_thread():
            return self._compare(Communicator().quiet())

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Return each policy's scores if the fitted model is true.

        They are as in `Comparison`, with `meets_targets` added.
        """
        return self._in_the_model.policies

    @property
    def best_rule(self) -> str | None:
        """Return the standard rule with the most profit among those that meet the targets, if any does."""
        return self._in_the_model.best_rule

    @property
    def gain(self) -> float | None:
        """Return the table's profit over the best rule's, as a share of it. `gain_error` is its standard error."""
        return self._in_the_model.gain

    @property
    def gain_error(self) -> float | None:
        return self._in_the_model.gain_error

    @property
    def table(self) -> Floats:
        """Return the quota of a manager who knows only the `last_quotas` and this year's `surveys`."""
        return self._in_the_model.table.quota

    @property
    def last_quotas(self) -> Floats:
        return self._in_the_model.table.last_quotas.values

    @property
    def surveys(self) -> Floats:
        """Return the table's surveys, in the units of the index `survey_index`."""
        return self._in_the_model.table.surveys.values

    @property
    def outlook(self) -> dict[str, Floats]:
        """Return the quantiles `FAN` of "b_over_bmsy", "quota" and "survey" if the fit is true, each (5, years)."""
        return self._in_the_model.outlook

    @property
    def _known_alerts(self) -> tuple[str, ...]:
        """Return the urgent alerts, and then those about the data and the fit."""
        return *self.urgent_alerts, *(each for each in fit_alerts(self.fit) if not each.endswith(self.urgent_alerts))

    @property
    def alerts(self) -> tuple[str, ...]:
        """Return the `_known_alerts`, and then any targets that would be missed if the fitted model were true."""
        return *self._known_alerts, *self._in_the_model.alerts

    @property
    def span(self) -> str:
        return str(self.year) + (f"–{self.year + self.years - 1}" if self.years > 1 else "")

    @property
    def summary(self) -> dict[str, Any]:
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
