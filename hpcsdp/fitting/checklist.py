"""Whether a fit can be trusted. The checks follow those that SPiCT's users apply before they give advice."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr, stdtr

from hpcsdp.arrays import Floats
from hpcsdp.fitting.diagnostics import PEELS
from hpcsdp.fitting.mode import Mode
from hpcsdp.fitting.record import Check, Fit, interval
from hpcsdp.fitting.sampling import ENOUGH_EFFECTIVE

_SAME_PEAK = 0.1
"""Starts agree if their log posteriors are within this."""
_NEAR_A_BOUND = 1.02
_GRID_ERROR = 0.05
"""In the log-likelihood. Less than this moves no interval visibly."""
_SIGNIFICANCE, _LEAST_RESIDUALS = 0.05, 5
"""The level is shared among the indices, so that many of them do not fail by chance."""
_MOST_RHO, _WIDEST_INTERVAL = 0.2, 10.0
_LEAST_NARROWING = 2.0
"""The data decide MSY if its posterior is this many times narrower than its prior, in logs."""
_MATERIAL, _RULED_OUT = 1.3, math.log(20)
"""Another first year matters if it moves the status by this factor, unless the data favour the fit's own 20 to 1.
An untouched stock is never ruled out that way, since a user may know that there was no earlier fishery."""


def checklist(fit: Fit, starts: Sequence[Mode], grid_error: float) -> tuple[Check, ...]:
    return (
        _starts_agree(starts),
        Check(
            "enough_draws",
            fit.effective_draws >= ENOUGH_EFFECTIVE,
            f"The intervals rest on {fit.effective_draws:,.0f} effective draws, where {ENOUGH_EFFECTIVE} are needed.",
        ),
        _inside_bounds(fit),
        Check(
            "grid_is_fine",
            grid_error <= _GRID_ERROR,
            f"Halving the filter's step moves the log-likelihood by {grid_error:.3f}, where {_GRID_ERROR} is allowed.",
        ),
        _residual_check(fit, "no_bias", "lie to one side of the fit", _bias),
        _residual_check(fit, "no_autocorrelation", "run in streaks from year to year", _autocorrelation),
        _retrospective(fit.diagnostics.mohn_rho),
        _narrow_intervals(fit),
        _data_decide_msy(fit),
        _data_decide_status(fit.diagnostics.sensitivity),
    )


def _starts_agree(starts: Sequence[Mode]) -> Check:
    best = max(start.log_posterior for start in starts)
    agreeing = sum(start.converged and start.log_posterior > best - _SAME_PEAK for start in starts)
    finding = f"{agreeing} of {len(starts)} searches from different starts reached the same best fit."
    passed = agreeing == len(starts)
    return Check("starts_agree", passed, finding + " The data may allow several readings." * (not passed))


def _inside_bounds(fit: Fit) -> Check:
    at_bounds = [
        name
        for name in ("r", "msy", "sigma", "tau")
        if np.min(getattr(fit.mode, name)) < fit.priors[name].lowest * _NEAR_A_BOUND
        or np.max(getattr(fit.mode, name)) > fit.priors[name].highest / _NEAR_A_BOUND
    ]
    finding = f"The estimate of {' and '.join(at_bounds)} is at a bound of its range, so the data did not set it."
    return Check("inside_bounds", not at_bounds, finding if at_bounds else "No estimate is at a bound of its range.")


def _bias(residuals: Floats) -> float:
    """The p-value of a t-test of a mean of 0."""
    t = residuals.mean() * math.sqrt(len(residuals)) / max(residuals.std(ddof=1), 1e-12)
    return 2 * stdtr(len(residuals) - 1, -abs(t))


def _autocorrelation(residuals: Floats) -> float:
    """The p-value of Ljung and Box's test at a lag of one."""
    centred, count = residuals - residuals.mean(), len(residuals)
    correlation = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-24)
    return 2 * ndtr(-abs(correlation) * math.sqrt(count * (count + 2) / (count - 1)))


def _p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _residual_check(fit: Fit, name: str, fault: str, test: Callable[[Floats], float]) -> Check:
    series = zip(fit.data.index_names, (row[np.isfinite(row)] for row in fit.diagnostics.residuals), strict=True)
    if not (tested := {index: test(row) for index, row in series if len(row) >= _LEAST_RESIDUALS}):
        return Check(name, False, f"No index is long enough to tell whether its residuals {fault}.")
    if failed := [f'"{index}" ({_p_value(p)})' for index, p in tested.items() if p < _SIGNIFICANCE / len(tested)]:
        return Check(name, False, f"The residuals of {', '.join(failed)} {fault}, so the model misses something.")
    return Check(name, True, f"The residuals do not {fault} ({_p_value(min(tested.values()))}).")


def _retrospective(rho: Floats) -> Check:
    if not np.isfinite(rho).all():
        return Check("retrospective", False, f"The fit could not be repeated without each of its last {PEELS} years.")
    passed = bool(np.abs(rho).max() <= _MOST_RHO)
    verdict = "hold steady" if passed else "shift"
    return Check(
        "retrospective",
        passed,
        f"Past estimates {verdict} as years are added: Mohn's rho is {rho[0]:+z.2f} for the stock and {rho[1]:+z.2f} "
        f"for fishing, where ±{_MOST_RHO} is allowed.",
    )


def _narrow_intervals(fit: Fit) -> Check:
    ends = [interval(status[:, -1]) for status in (fit.b_over_bmsy, fit.f_over_fmsy)]
    stock, fishing = (end["high"] / end["low"] if end["low"] else 1.0 for end in ends)
    return Check(
        "narrow_intervals",
        max(stock, fishing) < _WIDEST_INTERVAL,
        f"The 95% intervals span a factor of {stock:.1f} for the stock's status and {fishing:.1f} for fishing, where "
        f"{_WIDEST_INTERVAL:g} is allowed.",
    )


def _data_decide_msy(fit: Fit) -> Check:
    share = float(np.log(fit.draws.msy).std()) / fit.priors["msy"].sd
    passed = share < 1 / _LEAST_NARROWING
    verdict = "The data decide MSY" if passed else "MSY rests largely on its prior"
    return Check("data_decide_msy", passed, f"{verdict}: they leave {share:.0%} of the prior's uncertainty.")


def _data_decide_status(sensitivity: Floats) -> Check:
    own, *others = sensitivity
    if not np.isfinite(sensitivity).all():
        return Check("data_decide_status", False, "The fit could not be repeated with another first year's stock.")
    moved = [row for row in others if abs(math.log(row[1] / own[1])) > math.log(_MATERIAL)]
    plausible = [row for row in moved if row[3] > -_RULED_OUT or row[0] == 1]
    figures = " and ".join(f"{row[1]:.2f} if it was {row[0]:.0%} of K" for row in others)
    verdict = "depends on a guess about" if plausible else "does not hang on"
    return Check(
        "data_decide_status",
        not plausible,
        f"The status {verdict} the first year's stock. The best fit's B/B_MSY of {own[1]:.2f} becomes {figures}."
        + " The data rule out the larger change." * bool(moved and not plausible),
    )
