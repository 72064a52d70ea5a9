"""Checks of whether a fit can be trusted.

Several checks have the aims of SPiCT's checklist, by other tests and bounds.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtrc

from hpcsdp.assessment.fitting.belief import ENOUGH_EFFECTIVE
from hpcsdp.assessment.fitting.diagnostics import PEELS
from hpcsdp.assessment.fitting.estimates import Check, interval
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.mode import SAME_MODE, Mode
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.numerals import figure_text

_NEAR_A_BOUND = 1.02
"""Factor within which an estimate counts as being at a bound."""
_SIGNIFICANCE = 0.05
"""Level of each test of the residuals. It is divided among the indices (Bonferroni), to limit chance failures."""
_LEAST_RESIDUALS = 5
"""Fewest residuals with which an index is tested."""
_LAGS = 4
"""Largest lag at which autocorrelation is tested."""
_REALISTIC = (0.1, 0.9)
"""Range in which the escapement that gives MSY must lie, as a share of K."""
_MOST_RHO = 0.2
"""Largest absolute value of Mohn's rho that passes."""
_WIDEST_INTERVAL = 10.0
"""Largest factor that an interval of the status may span, as in SPiCT's guidelines."""
_LEAST_NARROWING = 2.0
"""Factor by which the posterior of log MSY must be narrower than its prior, for the data to decide MSY."""
_MATERIAL = 1.3
"""Factor by which another prior of the initial depletion must move the status in order to matter."""
_RULED_OUT = math.log(20)
"""Log odds in favour of the fit's own initial depletion at which the data rule out another.

An unfished start is never ruled out in this way, since a user may know that there was no earlier fishery.
"""


def checklist(fit: Fit, starts: Sequence[Mode], own: Sequence[Check]) -> tuple[Check, ...]:
    """Make every check of a fit. `own` are the checks of the model's own numerical method."""
    draws = f"The intervals rest on {fit.effective_draws:,.0f} effective draws, where {ENOUGH_EFFECTIVE} are needed."
    return (
        _starts_agree(starts),
        Check("enough_draws", fit.effective_draws >= ENOUGH_EFFECTIVE, draws),
        _inside_bounds(fit),
        *own,
        _residual_check(fit, "no_bias", "show bias", _bias),
        _residual_check(fit, "no_autocorrelation", "show autocorrelation", _autocorrelation),
        _residual_check(fit, "normal_residuals", "depart from the normal distribution", _normality),
        _retrospective(fit.diagnostics.mohn_rho),
        _realistic_curve(fit),
        _narrow_intervals(fit),
        _unimodal(fit),
        _data_decide_msy(fit),
        _data_decide_status(fit.diagnostics.sensitivity),
    )


def _starts_agree(starts: Sequence[Mode]) -> Check:
    best = max(start.log_posterior for start in starts)
    agreeing = sum(start.converged and start.log_posterior > best - SAME_MODE for start in starts)
    finding = f"{agreeing} of {len(starts)} searches from different starts reached the same posterior mode."
    passed = agreeing == len(starts)
    return Check("starts_agree", passed, finding + " The posterior may have several." * (not passed))


def _inside_bounds(fit: Fit) -> Check:
    estimates = [(name, prior, getattr(fit.mode, name, None)) for name, prior in fit.priors.items() if prior.sd]
    at_bounds = [
        name
        for name, prior, values in estimates
        if values is not None
        and ((values < prior.lowest * _NEAR_A_BOUND) | (values > prior.highest / _NEAR_A_BOUND)).any()
    ]
    finding = f"The estimate of {' and '.join(at_bounds)} is at a bound of its range, so the data did not set it."
    return Check("inside_bounds", not at_bounds, finding if at_bounds else "No estimate is at a bound of its range.")


def _bias(residuals: Floats) -> float:
    """Return the p-value of a t-test of a mean of 0."""
    from scipy import stats

    return float(stats.ttest_1samp(residuals, 0.0).pvalue)


def _autocorrelation(residuals: Floats) -> float:
    """Return the p-value of the Ljung–Box test, up to a lag of `_LAGS` where the series is long enough."""
    centred, count = residuals - residuals.mean(), len(residuals)
    lags = np.arange(1, min(_LAGS, count // 3) + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return float(chdtrc(len(lags), count * (count + 2) * (correlations**2 / (count - lags)).sum()))


def _normality(residuals: Floats) -> float:
    """Return the p-value of the Shapiro–Wilk test."""
    from scipy import stats

    return float(stats.shapiro(residuals).pvalue)


def _p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _residual_check(fit: Fit, name: str, fault: str, test: Callable[[Floats], float]) -> Check:
    """Apply one `test` to the residuals of each series. Outliers are reported elsewhere, and left out here."""
    usable = np.isfinite(fit.diagnostics.residuals) & ~fit.is_wild
    series = zip(fit.series_names, map(np.compress, usable, fit.diagnostics.residuals), strict=True)
    if not (tested := {index: test(row) for index, row in series if len(row) >= _LEAST_RESIDUALS and row.std() > 1e-9}):
        return Check(name, False, f"No index is long enough to tell whether its residuals {fault}.")
    level = _SIGNIFICANCE / len(tested)
    bound = f"A p under {level:.2g} fails" + f", which is 5% shared among {len(tested)} indices" * (len(tested) > 1)
    if failed := [f'"{index}" ({_p_value(p)})' for index, p in tested.items() if p < level]:
        finding = f"The residuals of {', '.join(failed)} {fault}, so the model misses something. {bound}."
        return Check(name, False, finding)
    least = "the least " * (len(tested) > 1) + _p_value(min(tested.values()))
    return Check(name, True, f"The residuals are not found to {fault} ({least}). {bound}.")


def _retrospective(rho: Floats) -> Check:
    if not np.isfinite(rho).all():
        return Check("retrospective", False, f"The fit could not be repeated without each of its last {PEELS} years.")
    passed = bool(np.abs(rho).max() <= _MOST_RHO)
    verdict = "hold steady" if passed else "shift"
    finding = (
        f"Past estimates {verdict} as years are added: Mohn's rho is {rho[0]:+z.2f} for the stock and {rho[1]:+z.2f} "
        f"for fishing, where ±{_MOST_RHO} is allowed."
    )
    return Check("retrospective", passed, finding)


def _realistic_curve(fit: Fit) -> Check:
    share = float(np.median(fit.draws.growth.best_escapement / fit.draws.K))
    passed = _REALISTIC[0] < share < _REALISTIC[1]
    finding = f"Growth peaks at {share:.0%} of K, where {_REALISTIC[0]:.0%} to {_REALISTIC[1]:.0%} is realistic."
    return Check("realistic_curve", passed, finding)


def _unimodal(fit: Fit) -> Check:
    if len(modes := fit.stories) == 1:
        return Check("one_story", True, "The data point to one status of the stock: its posterior has one mode.")
    described = [
        f"with a probability of {mode['probability']:.0%}, the stock is about {mode['b_over_bmsy']:.2g} of B_MSY "
        f"and MSY is about {figure_text(mode['msy'])}"
        for mode in modes
    ]
    finding = f"The posterior has two modes, which are two different states of the stock: {'; or '.join(described)}."
    return Check("one_story", False, finding + " The intervals cover both.")


def _narrow_intervals(fit: Fit) -> Check:
    ends = [interval(status[:, -1]) for status in (fit.b_over_bmsy, fit.f_over_fmsy)]
    stock, fishing = (end["high"] / end["low"] if end["low"] else 1.0 for end in ends)
    finding = (
        f"The 95% intervals span a factor of {stock:.1f} for the stock's status and {fishing:.1f} for fishing, where "
        f"{_WIDEST_INTERVAL:g} is allowed."
    )
    return Check("narrow_intervals", max(stock, fishing) < _WIDEST_INTERVAL, finding)


def _data_decide_msy(fit: Fit) -> Check:
    share = float(np.log(fit.draws.msy).std()) / fit.priors["msy"].sd
    passed = share < 1 / _LEAST_NARROWING
    verdict = "The data decide MSY: they" if passed else "MSY rests largely on its prior: the data"
    return Check("data_decide_msy", passed, f"{verdict} leave {share:.0%} of the prior's uncertainty.")


def _data_decide_status(sensitivity: Floats) -> Check:
    own, *others = sensitivity
    if not np.isfinite(sensitivity).all():
        return Check("data_decide_status", False, "The fit could not be repeated with another first year's stock.")
    moved = [row for row in others if abs(math.log(row[1] / own[1])) > math.log(_MATERIAL)]
    plausible = [row for row in moved if row[3] > -_RULED_OUT or row[0] == 1]
    figures = " and ".join(f"{row[1]:.2f} if it was {row[0]:.0%} of K" for row in others)
    verdict = "is sensitive to" if plausible else "is robust to"
    finding = f"The status {verdict} the prior of the first year's stock. "
    finding += f"The best fit's B/B_MSY of {own[1]:.2f} becomes {figures}."
    if moved and not plausible:
        finding += " The data rule out the larger change."
    return Check("data_decide_status", not plausible, finding)
