"""What a fit found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.fitting.model import Parameters
from hpcsdp.fitting.priors import Prior
from hpcsdp.stockdata.series import StockData

INTERVAL = {"median": 0.5, "low": 0.025, "high": 0.975}
RISK_LIMIT = 0.3
"""B_lim as a share of B_MSY, as ICES takes it for production models."""
_RECENT = 5
"""The standard error of a future survey is the mean of that of this many of its latest values."""


class Check(NamedTuple):
    name: str
    passed: bool
    finding: str
    """A sentence for a reader who is no statistician."""


class Diagnostics(NamedTuple):
    """What the mode says, and what other modes say."""

    log_likelihood: float
    residuals: Floats
    """One-step-ahead, (J, T + 1): standard normal if the model is right, and NaN where an index has no value."""
    peels: Floats
    """B/B_MSY when the last 0, 1, ... years are left out, (peels + 1, T + 1). NaN past a peel's end or if it failed."""
    mohn_rho: Floats
    """Of B/B_MSY and of F/F_MSY."""
    sensitivity: Floats
    """A row for each prior of the first year's stock, the fit's own first: its median, and the B/B_MSY, the MSY and the
    change in the log posterior that it leads to."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A stock's posterior. `fit` and `load_fit` make one.

    `summary` holds the figures of `fit --json`, and `checks` maps each check to whether it passed. `draws` has the
    arrays `r`, `K`, `msy`, `sigma`, `b_msy` and `f_msy`, each (draws,). `b_over_bmsy` is (draws, years), and
    `f_over_fmsy` is a year shorter, since the last of `years` has no catch yet.
    """

    data: StockData
    priors: dict[str, Prior]
    seed: int
    draws: Parameters
    depletion: Floats
    """Each draw's path of stock over K, (draws, T + 1)."""
    mode: Parameters
    diagnostics: Diagnostics
    checklist: tuple[Check, ...]
    effective_draws: float
    version: str

    @property
    def years(self) -> Indices:
        return self.data.years

    @property
    def stock(self) -> Floats:
        return self.depletion * self.draws.K[:, None]

    @property
    def b_over_bmsy(self) -> Floats:
        return self.stock / self.draws.b_msy[:, None]

    @property
    def f_over_fmsy(self) -> Floats:
        return self.data.catch / self.stock[:, :-1] / self.draws.f_msy[:, None]

    @property
    def checks(self) -> dict[str, bool]:
        return {check.name: check.passed for check in self.checklist}

    @property
    def summary(self) -> dict[str, Any]:
        draws, mode, found = self.draws, self.mode, self.diagnostics
        sampled = {name: getattr(draws, name) for name in ("r", "K", "msy", "sigma", "b_msy", "f_msy")}
        sampled |= {"b_over_bmsy": self.b_over_bmsy[:, -1], "f_over_fmsy": self.f_over_fmsy[:, -1]}
        return {
            "kind": "fit",
            "stock": self.data.name,
            "first_year": int(self.years[0]),
            "last_year": int(self.years[-2]),
            "indices": list(self.data.index_names),
            **{name: interval(values) for name, values in sampled.items()},
            "mode": {name: float(getattr(mode, name)[0]) for name in ("r", "K", "msy", "sigma")}
            | {
                "q": (mode.qK[0] / mode.K).tolist(),
                "tau": mode.tau[0].tolist(),
                "log_likelihood": found.log_likelihood,
            },
            "checks": self.checks,
            "findings": {check.name: check.finding for check in self.checklist},
            "mohn_rho": _named(("b_over_bmsy", "f_over_fmsy"), found.mohn_rho),
            "sensitivity": [_named(("initial", "b_over_bmsy", "msy", "log_support"), row) for row in found.sensitivity],
            "effective_draws": self.effective_draws,
            "columns": list(self.data.notes),
            "seed": self.seed,
            "version": self.version,
        }


def interval(values: Floats) -> dict[str, float]:
    return {name: float(np.quantile(values, share)) for name, share in INTERVAL.items()}


def _named(names: tuple[str, ...], values: Floats) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in zip(names, values, strict=True)}


def future_standard_error(data: StockData, index: int) -> float:
    return float(data.standard_error[index, np.isfinite(data.index[index])][-_RECENT:].mean())


def survey_sd(fit: Fit, index: int) -> float:
    """Of the log of an index's next value, at the median of τ."""
    return float(np.hypot(np.median(fit.draws.tau[:, index]), future_standard_error(fit.data, index)))


def best_current_index(fit: Fit) -> int:
    """The most precise of the indices that run to the latest year that any reaches, or to the year before."""
    ends = np.array([np.flatnonzero(np.isfinite(values))[-1] for values in fit.data.index])
    return int(min(np.flatnonzero(ends >= ends.max() - 1).tolist(), key=lambda index: survey_sd(fit, index)))
