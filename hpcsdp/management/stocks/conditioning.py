"""This module finds stocks with ages that follow a user's catches and indices, by least squares.

The sum of squares is that of the indices' errors and of the priors, with the catches taken as given. A replicate first
shakes the data and the priors by their own errors. Were the model linear, its fit would then be a draw of the
posterior. That is randomised maximum likelihood (Kitanidis 1995; Oliver, He and Reynolds 1996).

The parameters θ are the log of MSY; the logit of the first F; and the standardised recruitment of each year of a
lead-in at that F, and of the data. Derivatives are carried forward with the numbers at age.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hpcsdp.management.stocks.cohorts import Biology, a_year_older
from hpcsdp.runtime.arrays import Flags, Floats

LEAD_IN = 15
"""A stock is fished at its first F, with random recruitment, for this many years before the data."""
_HIGHEST_FIRST_F = 1.5
"""The first F is under this many times F_MSY."""
_FIRST_LOGIT_MEAN = -1.0
"""Its logit has this prior mean, so that it is typically 0.4 F_MSY."""
_FIRST_LOGIT_SD = 1.5
"""The logit has this prior sd, so that the first F may also be nearly nothing."""
_FIRST_YEARS = 3
"""The first F is tied to the mean F of this many first years of the data."""
_FIRST_F_SD = 0.25
"""The log of their ratio has this sd."""
_NEXT_TO_NO_F = 0.02
"""This share of F_MSY is first added to each, so that either may be 0."""
_SHORTFALL_SD = 0.03
"""A catch that cannot be taken counts as an error with this sd of the log."""
_FEWEST = 1e-12
"""No age has fewer fish than this, so that a stock which has collapsed still has a log."""
_NUDGE = 1e-6
"""The slope of the first equilibrium is a finite difference over this step."""
_MOST_STEPS = 40
"""The search takes at most this many of Levenberg and Marquardt's steps."""
_SETTLED = 0.05
"""It has converged once an undamped step is forecast to lower the sum of squares by less than this."""
_NEARLY_SETTLED = 1.0
"""A search that runs out of steps has failed if the forecast is still over this, which is one standard error."""
_LONGEST_STEP = 1.0
"""No step moves the log of MSY by more than this, or any other parameter by more than three times this."""


class Observations(NamedTuple):
    """These are the catches of T years, and the n values of J indices, in any order."""

    catch: Floats
    series: Floats
    """This is the number of each value's index, (n,)."""
    year: Floats
    timing: Floats
    log_value: Floats


class Shaken(NamedTuple):
    """This is what each of S replicates is fitted to."""

    log_value: Floats
    sd: Floats
    """These are the index's values and the sds of their logs, (S, n)."""
    sigma: Floats
    """This is the sd of the log of recruitment, (S,)."""
    prior: Floats
    """These standard normal numbers shake the priors of θ, and last the tie of the first F, (S, parameters + 1)."""


class History(NamedTuple):
    """This is the past of S stocks at some θ, in the units of the catch. A slope has an axis for θ after that of S."""

    scale: Floats
    numbers: Floats
    """These are the numbers at age in the year after the catches."""
    log_biomass: Floats
    """This is the log of the selected biomass at the start of each year, (S, T + 1)."""
    ssb: Floats
    rate: Floats
    shortfall: Floats
    """This is the log of the share of each catch that was taken, (S, T)."""
    first_rate: Floats
    log_biomass_slope: Floats
    rate_slope: Floats
    shortfall_slope: Floats
    first_rate_slope: Floats


def parameters_of(observations: Observations) -> int:
    return 2 + LEAD_IN + len(observations.catch)


def history_at(theta: Floats, biology: Biology, sigma: Floats, catches: Floats) -> History:
    """Step the stocks through their past. They keep the usual size, and the catches are scaled to suit."""
    (stocks, count), schedules, curve = theta.shape, biology.schedules, biology.curve
    scale = np.exp(theta[:, 0]) / biology.points.msy
    share = expit(theta[:, 1])
    first_rate = _HIGHEST_FIRST_F * biology.points.f_msy * share
    first_slope = np.zeros((stocks, count))
    first_slope[:, 1] = first_rate * (1 - share)
    numbers = np.maximum(curve.equilibrium(schedules, first_rate), _FEWEST)
    slope = np.zeros((stocks, count, schedules.weight.shape[1]))
    nudged = np.maximum(curve.equilibrium(schedules, first_rate + _NUDGE * first_slope[:, 1]), _FEWEST)
    slope[:, 1] = (nudged - numbers) / _NUDGE
    selected, found = schedules.weight * schedules.selectivity, []
    for year in range(-LEAD_IN, len(catches)):
        wanted = catches[max(year, 0)] / scale
        rate, is_short = (first_rate, np.zeros(stocks, bool)) if year < 0 else biology.past_rate(numbers, wanted)
        total = schedules.total_mortality(rate)
        living, taken = np.exp(-total), -np.expm1(-total) / total
        by_age = np.stack(
            [
                selected * rate[:, None] * taken,
                schedules.weight * schedules.maturity * np.exp(-schedules.spawning_time * total),
                selected,
            ],
            axis=-1,
        )
        catch, ssb, biomass = (numbers[:, None] @ by_age)[:, 0].T
        catch_slope, ssb_slope, biomass_slope = np.moveaxis(slope @ by_age, -1, 0)
        rate_slope = first_slope
        if year >= 0:
            is_short = is_short[:, None]
            catch_slope[:, 0] += catch  # a larger stock has a smaller scaled catch to take
            per_rate = (numbers * selected * (taken + (1 - schedules.mortality / total) * (living - taken))).sum(axis=1)
            rate_slope = np.where(is_short, 0, -catch_slope / np.maximum(per_rate, 1e-300)[:, None])
            short = np.where(is_short[:, 0], np.log(np.maximum(catch, 1e-300) / np.maximum(wanted, 1e-300)), 0)
            short_slope = is_short * catch_slope / np.maximum(catch, 1e-300)[:, None]
            found.append((np.log(biomass), ssb, rate, short, biomass_slope / biomass[:, None], rate_slope, short_slope))
        ssb_per_rate = (numbers * by_age[..., 1] * schedules.spawning_time * schedules.selectivity).sum(axis=1)
        ssb_slope -= ssb_per_rate[:, None] * rate_slope
        recruits = biology.recruits(ssb) * np.exp(sigma * (theta[:, 2 + LEAD_IN + year] - sigma / 2))
        recruits_slope = (recruits * curve.half / (ssb * (curve.half + ssb)))[:, None] * ssb_slope
        recruits_slope[:, 2 + LEAD_IN + year] += sigma * recruits
        slope = (slope - rate_slope[..., None] * (numbers * schedules.selectivity)[:, None]) * living[:, None]
        numbers = np.maximum(a_year_older(numbers * living, recruits), _FEWEST)
        slope = a_year_older(slope, recruits_slope)
    log_biomass, ssb, rate, short, biomass_slope, rate_slope, short_slope = (
        np.stack(own, axis=-1) for own in zip(*found, strict=True)
    )
    last = biology.selected_biomass(numbers)[:, None]
    return History(
        scale=scale,
        numbers=scale[:, None] * numbers,
        log_biomass=np.log(scale)[:, None] + np.column_stack([log_biomass, np.log(last)]),
        ssb=scale[:, None] * ssb,
        rate=rate,
        shortfall=short,
        first_rate=first_rate,
        log_biomass_slope=np.concatenate([biomass_slope, slope @ selected[..., None] / last[..., None]], axis=-1),
        rate_slope=rate_slope,
        shortfall_slope=short_slope,
        first_rate_slope=first_slope,
    )


def at_the_surveys(by_year: Floats, observations: Observations) -> Floats:
    """Interpolate a series by year, along its last axis, to the time of each of the indices' values."""
    later = np.minimum(observations.year + 1, by_year.shape[-1] - 1)
    return (1 - observations.timing) * by_year[..., observations.year] + observations.timing * by_year[..., later]


def index_means(values: Floats, weights: Floats, observations: Observations) -> Floats:
    """Return the weighted mean of each index's values, as (S, ..., J) from (S, ..., n). `weights` is (S, n)."""
    members = weights[..., None] * (observations.series[:, None] == np.arange(observations.series.max() + 1))
    members /= members.sum(axis=1, keepdims=True)
    return values @ members if values.ndim == 3 else (values[:, None] @ members)[:, 0]


class LeastSquares:
    """This is the sum of squares of some replicates. `msy_prior` is the mean of the log of MSY for each, and its sd."""

    def __init__(
        self,
        observations: Observations,
        biology: Biology,
        shaken: Shaken,
        autocorrelation: float,
        msy_prior: tuple[Floats, float],
    ) -> None:
        self._observations, self._shaken = observations, shaken
        self.biology, self.sigma = biology, shaken.sigma
        count, rest = parameters_of(observations), (1 - autocorrelation**2) ** 0.5
        self.means = np.zeros((len(shaken.sigma), count))
        self.means[:, 0], self.means[:, 1] = msy_prior[0], _FIRST_LOGIT_MEAN
        self._whitening = np.diag(np.append([1 / msy_prior[1], 1 / _FIRST_LOGIT_SD, 1], np.full(count - 3, 1 / rest)))
        self._whitening[np.arange(3, count), np.arange(2, count - 1)] = -autocorrelation / rest

    def at(self, theta: Floats) -> tuple[History, Floats, Floats]:
        """Return the history, the residuals, (S, m), and their slopes, (S, parameters, m). The indices' come first.

        Each index's catchability is the one that fits best, so its residuals have a weighted mean of 0.
        """
        seen, shaken = self._observations, self._shaken
        past = history_at(theta, self.biology, shaken.sigma, seen.catch)
        weights = shaken.sd**-2
        errors = at_the_surveys(past.log_biomass, seen) - shaken.log_value
        slopes = at_the_surveys(past.log_biomass_slope, seen)
        errors, slopes = (own - index_means(own, weights, seen)[..., seen.series] for own in (errors, slopes))
        early, first = (
            own + _NEXT_TO_NO_F * self.biology.points.f_msy
            for own in (past.rate[:, :_FIRST_YEARS].mean(axis=1), past.first_rate)
        )
        tie_slope = (
            past.rate_slope[..., :_FIRST_YEARS].mean(axis=-1) / early[:, None] - past.first_rate_slope / first[:, None]
        )
        priors = np.column_stack(
            [(self._whitening @ (theta - self.means)[..., None])[..., 0], np.log(early / first) / _FIRST_F_SD]
        )
        parts = [
            slopes / shaken.sd[:, None],
            past.shortfall_slope / _SHORTFALL_SD,
            np.broadcast_to(self._whitening.T, (len(theta), *self._whitening.shape)),
            tie_slope[..., None] / _FIRST_F_SD,
        ]
        residuals = np.column_stack([errors / shaken.sd, past.shortfall / _SHORTFALL_SD, priors - shaken.prior])
        return past, residuals, np.concatenate(parts, axis=-1)

    def least(self, start: Floats) -> Floats:
        """Return each replicate's best θ, by a search from its `start`."""
        theta = start.copy()
        (_, residuals, slopes), damping = self.at(theta), np.full(len(theta), 1.0)
        limits = _LONGEST_STEP * np.append(1.0, np.full(theta.shape[1] - 1, 3.0))
        for _ in range(_MOST_STEPS):
            if (is_settled := _forecast_gain(residuals, slopes) < _SETTLED).all():
                break
            gradient = slopes @ residuals[..., None]
            normal = slopes @ slopes.transpose(0, 2, 1)
            step = -np.linalg.solve(normal + damping[:, None, None] * np.eye(theta.shape[1]), gradient)[..., 0]
            tried = theta + step / np.maximum(np.abs(step / limits).max(axis=1, keepdims=True), 1)
            _, new_residuals, new_slopes = self.at(tried)
            gains = ~is_settled & (np.square(new_residuals).sum(axis=1) < np.square(residuals).sum(axis=1))
            theta[gains], residuals[gains], slopes[gains] = tried[gains], new_residuals[gains], new_slopes[gains]
            damping = np.where(gains, damping / 4, 8 * damping + 1)
        return theta


def has_converged(residuals: Floats, slopes: Floats) -> Flags:
    """Return whether each replicate is within a standard error of a minimum, from what `LeastSquares.at` gives."""
    return _forecast_gain(residuals, slopes) < _NEARLY_SETTLED


def _forecast_gain(residuals: Floats, slopes: Floats) -> Floats:
    """Return the fall in each sum of squares that a Gauss–Newton step forecasts, |Qᵀr|² for J = QR.

    The step is undamped, because heavy damping makes any step small, however far off the minimum is.
    """
    root = np.linalg.qr(np.concatenate([slopes, residuals[:, None]], axis=1).transpose(0, 2, 1), mode="r")
    return np.square(root[:, :-1, -1]).sum(axis=1)
