"""Estimates of a fit: its posterior draws, diagnostics and checks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.parameters import Parameters
from hpcsdp.assessment.fitting.priors import BASIC, Assumptions, Prior
from hpcsdp.assessment.fitting.summaries import split_modes, with_model_error
from hpcsdp.assessment.tables.cells import listed
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.arrays import Flags, Floats, Indices
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record

INTERVAL = {"median": 0.5, "low": 0.025, "high": 0.975}
_OF_EACH_DRAW = ("r", "K", "msy", "sigma", "b_msy", "f_msy", "shape")


class Check(NamedTuple):
    """Outcome of one check of a fit.

    Attributes
    ----------
    name : str
        Key of the check in `Fit.checks`.
    passed : bool
        Whether the fit passed.
    finding : str
        What was found, in a sentence for a reader who is no statistician.
    """

    name: str
    passed: bool
    finding: str


class Diagnostics(NamedTuple):
    """Diagnostics at the posterior mode, and at the modes of refits, for T years of catches.

    Attributes
    ----------
    log_likelihood : float
        Log-likelihood at the mode.
    residuals : ndarray, shape (series, T + 1)
        One-step-ahead residuals. They are standard normal if the model is right, and NaN where a series has no value.
    peels : ndarray, shape (peels + 1, T + 1)
        B/B_MSY when the last 0, 1, ... years are left out. It is NaN past a peel's end, or if the peel failed.
    mohn_rho : ndarray, shape (2,)
        Mohn's rho of B/B_MSY and of F/F_MSY.
    sensitivity : ndarray, shape (priors, 4)
        A row for each prior of the initial depletion, with the fit's own first. A row holds the prior's median, and
        the B/B_MSY, the MSY and the change in the log posterior that it leads to.
    """

    log_likelihood: float
    residuals: Floats
    peels: Floats
    mohn_rho: Floats
    sensitivity: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimates(Record):
    """Fields and figures of a fit. `Fit` describes each field, and adds the file."""

    data: StockData
    priors: dict[str, Prior]
    seed: int
    draws: Parameters
    depletion: Floats
    rate: Floats | None
    wild: Floats
    model: str
    relative_errors: bool
    mode: Parameters
    diagnostics: Diagnostics
    checklist: tuple[Check, ...]
    effective_draws: float
    version: str

    @property
    def years(self) -> Indices:
        """Years of the catches and the year after them, (T + 1,)."""
        return self.data.years

    @property
    def stock(self) -> Floats:
        """Stock at the start of each year in the units of the catch, (draws, T + 1)."""
        return self.depletion * self.draws.K[:, None]

    @property
    def b_over_bmsy(self) -> Floats:
        """Stock over B_MSY at the start of each year, (draws, T + 1)."""
        return self.stock / self.draws.b_msy[:, None]

    @property
    def f_over_fmsy(self) -> Floats:
        """Harvest rate over F_MSY in each year of the catches, (draws, T)."""
        rate = self.data.catch / self.stock[:, :-1] if self.rate is None else self.rate
        return rate / self.draws.f_msy[:, None]

    @property
    def last_share(self) -> Floats:
        """Share of the stock that was caught in the last year, (draws,)."""
        return np.minimum(self.f_over_fmsy[:, -1] * self.draws.f_msy, 1.0)

    @property
    def belief(self) -> Belief:
        """Posterior of the stock and its growth in the year after the catches, as a harvest control rule reads it."""
        draws = self.draws
        return Belief.of(np.full(len(draws.r), 1 / len(draws.r)), self.depletion[:, -1], draws.growth, draws.sigma)

    @property
    def assumptions(self) -> Assumptions:
        """Assumptions under which the default model fits these data again.

        A basic fit gives the defaults, since its priors are not meant for the default model.
        """
        if self.model == BASIC:
            return Assumptions()
        priors = {name: (prior.median, prior.sd) for name, prior in self.priors.items() if prior.sd}
        shape = None if "shape" in priors else self.priors["shape"].median
        return Assumptions(None, shape, priors, self.relative_errors)

    @property
    def series_names(self) -> tuple[str, ...]:
        """Names of the indices, and then of the effort if it was fitted."""
        return (*self.data.index_names, "effort")[: len(self.wild)]

    @property
    def is_wild(self) -> Flags:
        """Whether each value is more likely an outlier than not, (series, T + 1)."""
        return self.wild > 0.5

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """The `series` and `year` of each probable outlier. Such a value has almost no weight in the fit."""
        return [{"series": self.series_names[j], "year": int(self.years[t])} for j, t in np.argwhere(self.is_wild)]

    @property
    def warnings(self) -> list[str]:
        """Warnings from reading the tables, and the outliers in words."""
        by_series = zip(self.series_names, self.is_wild, strict=True)
        outliers = [(name, self.years[row]) for name, row in by_series if row.any()]
        read = [own[0].upper() + own[1:] if own.startswith("the ") else own for own in self.data.warnings]
        return read + [
            f'"{name}" of {listed(years, 20, "")} is an outlier: it is far from what the other data allow, and was '
            "given almost no weight. Check it for an error."
            for name, years in outliers
        ]

    @property
    def stories(self) -> list[dict[str, float]]:
        """The one or two posterior modes of the status, each with its `probability`, `b_over_bmsy` and `msy`.

        The last two are medians over the mode's draws. The mode of lower status comes first.
        """
        status = self.b_over_bmsy[:, -1]
        return [
            {
                "probability": float(own.mean()),
                "b_over_bmsy": float(np.median(status[own])),
                "msy": float(np.median(self.draws.msy[own])),
            }
            for own in split_modes(status)
        ]

    @property
    def checks(self) -> dict[str, bool]:
        """Whether the fit passed each check, by name."""
        return {check.name: check.passed for check in self.checklist}

    @property
    def summary(self) -> dict[str, Any]:
        """The figures of `fit --json`, as a dict."""
        draws, mode, found, wider = self.draws, self.mode, self.diagnostics, with_model_error(self.belief)
        sampled = {name: getattr(draws, name) for name in _OF_EACH_DRAW}
        sampled |= {"b_over_bmsy": self.b_over_bmsy[:, -1], "f_over_fmsy": self.f_over_fmsy[:, -1]}
        return {
            "kind": "fit",
            "stock": self.data.name,
            "first_year": int(self.years[0]),
            "last_year": int(self.years[-2]),
            "indices": list(self.data.index_names),
            **{name: interval(values) for name, values in sampled.items()},
            "with_model_error": {name: interval(values, ("low", "high")) for name, values in wider.items()},
            "mode": {name: float(getattr(mode, name)[0]) for name in ("r", "K", "msy", "sigma", "shape")}
            | {"q": (mode.qK[0] / mode.K).tolist(), "tau": mode.tau[0].tolist()}
            | {"log_likelihood": found.log_likelihood},
            "model": self.model,
            "outliers": self.outliers,
            "stories": self.stories,
            "warnings": self.warnings,
            "checks": self.checks,
            "findings": {check.name: check.finding for check in self.checklist},
            "mohn_rho": _named(("b_over_bmsy", "f_over_fmsy"), found.mohn_rho),
            "sensitivity": [_named(("initial", "b_over_bmsy", "msy", "log_support"), row) for row in found.sensitivity],
            "effective_draws": self.effective_draws,
            "columns": list(self.data.notes),
            "seed": self.seed,
            "version": self.version,
        }

    def _glance(self) -> Glance:
        found, failed = self.summary, [check.finding for check in self.checklist if not check.passed]
        titles = {"msy": "MSY", "b_msy": "B_MSY", "f_msy": "F_MSY", "b_over_bmsy": f"B/B_MSY in {self.years[-1]}"}
        titles |= {"f_over_fmsy": f"F/F_MSY in {self.years[-2]}", "r": "r", "K": "K", "shape": "shape", "sigma": "σ"}
        rows = [[title, *map(figure_text, found[name].values())] for name, title in titles.items()]
        checks = f"{len(failed)} of {len(self.checklist)} checks failed"
        headline = f" of {self.data.name}: MSY {rows[0][1]}, B/B_MSY {rows[3][1]}, {checks}"
        return Glance(headline, [["", "median", "2.5%", "97.5%"], *rows], [*self.warnings, *failed])

    def _arrays(self) -> Arrays:
        data, by_year = self.data, ("draw", "year")
        axes = {"draw": 1 + np.arange(len(self.depletion)), "year": self.years, "series": list(data.index_names)}
        arrays: Arrays = {axis: ((axis,), values) for axis, values in axes.items()}
        arrays |= {"catch": (("year",), np.append(data.catch, np.nan)), "index": (("series", "year"), data.index)}
        arrays |= {name: (("draw",), getattr(self.draws, name)) for name in _OF_EACH_DRAW}
        arrays |= {name: (("draw", "series"), getattr(self.draws, name)) for name in ("qK", "tau")}
        arrays |= {name: (by_year, getattr(self, name)) for name in ("stock", "depletion", "b_over_bmsy")}
        return arrays | {"f_over_fmsy": (by_year, np.pad(self.f_over_fmsy, ((0, 0), (0, 1)), constant_values=np.nan))}

    def _columns(self) -> Columns:
        """Return a row for each year: the data, and the stock's history with its 95% intervals."""
        arrays = {name: values for name, (_, values) in self._arrays().items()}
        indices = zip(self.data.index_names, self.data.index, strict=True)
        columns = [("year", self.years), ("catch", arrays["catch"]), *indices]
        return columns + [
            (f"{name}_{end}", np.quantile(arrays[name], share, axis=0))
            for name in ("stock", "b_over_bmsy", "f_over_fmsy")
            for end, share in INTERVAL.items()
        ]


def interval(values: Floats, points: Iterable[str] = INTERVAL) -> dict[str, float]:
    """Return the named quantiles of equally weighted draws: by default, the median and the 95% credible interval."""
    return {name: float(np.quantile(values, INTERVAL[name])) for name in points}


def _named(names: tuple[str, ...], values: Floats) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in zip(names, values, strict=True)}
