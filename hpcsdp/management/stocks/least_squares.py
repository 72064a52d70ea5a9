"""Least-squares fit of age-structured stocks to a user's catches and indices.

The sum of squares is that of the errors of the indices and the catches, and of the priors. A replicate first perturbs
the data and the priors by their own errors. Were the model linear, its fit would then be a draw of the posterior. That
is randomised maximum likelihood (Kitanidis 1995; Oliver, He and Reynolds 1996).

The parameters θ are the log of MSY; the logit of the first F; the standardised recruitment of each year of a lead-in
at that F, and of the data; and the logit of each year's F. Derivatives are carried forward with the numbers at age.

Each F is a parameter, though the catch all but fixes it. Solving it from the catch makes a heavily fished stock
unstable: a few fish less in an early year grow into a collapse, and a search stalls at a stock that is too large.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hpcsdp.management.stocks.cohorts import Biology, a_year_older
from hpcsdp.management.stocks.life_history import UNFISHED_SSB
from hpcsdp.runtime.arrays import Flags, Floats

LEAD_IN = 15
"""Years before the data in which a stock is fished at its first F, with random recruitment."""
_USUAL_FIRST_F = 0.4
"""Prior median of the first F, over F_MSY."""
_FIRST_LOGIT_SD = 1.5
"""Prior sd of its logit, so that the first F may be nearly nothing, or several times F_MSY."""
_FIRST_YEARS = 3
"""Number of first years of the data to whose mean F the first F is tied."""
_FIRST_F_SD = 0.25
"""Prior sd of the log of their ratio."""
_NEXT_TO_NO_F = 0.02
"""Share of F_MSY that is first added to each, so that either may be 0."""
LEVEL_SD = 0.8
"""Prior sd of the level of fishing, whose prior mean is that of F_MSY."""
_HELD = 1e-3
"""Sd of the prior that holds the level of fishing at a value."""
_STEP_SD = 2.0
"""Prior sd of the yearly change in the logit of F. It only keeps that logit finite where a catch cannot be taken."""
_CATCH_SD = 0.02
"""Sd of the log of a catch that has no error of its own."""
_FEWEST = 1e-12
"""Least number of fish at any age, so that a stock which has collapsed still has a log."""
_NUDGE = 1e-6
"""Step of the finite difference that gives the slope of the first equilibrium."""
_MOST_STEPS = 60
"""Limit on the Levenberg–Marquardt steps of a search."""
_SETTLED = 0.05
"""A search ends once an undamped step is forecast to lower the sum of squares by less than this."""
_NEARLY_SETTLED = 1.0
"""A search that runs out of steps has failed if the forecast is still over this, which is one standard error."""
_LONGEST_STEP = 2.0
"""Limit on the change of any parameter in one step."""


class Observations(NamedTuple):
    """Catches of T years, all positive, and the n values of J indices, in any order."""

    catch: Floats
    catch_error: Floats
    """Standard error of the log of each catch, which may be 0, (T,)."""
    series: Floats
    """Number of each value's index, (n,)."""
    year: Floats
    timing: Floats
    log_value: Floats

    @property
    def deviations(self) -> slice:
        """Place in θ of the standardised recruitments."""
        return slice(2, 2 + LEAD_IN + len(self.catch))

    @property
    def rates(self) -> slice:
        """Place in θ of the logits of each year's F over the highest that the fleet can reach. They come last."""
        return slice(self.deviations.stop, self.deviations.stop + len(self.catch))

    @property
    def level(self) -> Floats:
        """Weights on θ that give the level of fishing: the mean logit of F, with each year weighted by its catch.

        Given the catches, that level sets the scale of the stock.
        """
        return np.append(np.zeros(self.rates.start), self.catch / self.catch.sum())


class Priors(NamedTuple):
    """Lognormal priors, each a median and the sd of its log."""

    msy: tuple[float, float] | None = None
    depletion: tuple[float, float] | None = None
    """Spawning biomass in the last year of catches, over the unfished."""
    recent_f: tuple[float, float] | None = None
    """Mean F over the reference ages in that year."""


class Perturbed(NamedTuple):
    """Perturbed data and priors, to which each of S replicates is fitted."""

    log_value: Floats
    sd: Floats
    """Values of the indices and the sds of their logs, (S, n)."""
    sigma: Floats
    """Sd of the log of recruitment, (S,)."""
    errors: Floats
    """Standard normal numbers that perturb the catches and the priors, (S, `perturbed_errors`)."""


def perturbed_errors(observations: Observations) -> int:
    """Return how many errors a replicate draws: one for each parameter, the first F's tie, depletion and recent F."""
    return observations.rates.stop + 3


class History(NamedTuple):
    """Past of S stocks at some θ, in the units of the catch. A slope has an axis for θ after that of S."""

    scale: Floats
    numbers: Floats
    """Numbers at age in the year after the catches."""
    log_biomass: Floats
    """Log of the selected biomass at the start of each year, (S, T + 1)."""
    log_catch: Floats
    ssb: Floats
    rate: Floats
    first_rate: Floats
    log_biomass_slope: Floats
    log_catch_slope: Floats
    log_depletion_slope: Floats
    """Slope of the log of the last year's spawning biomass over the unfished, (S, parameters)."""
    rate_slope: Floats
    first_rate_slope: Floats


def history_at(theta: Floats, biology: Biology, sigma: Floats, seen: Observations) -> History:
    """Step the stocks through their past. They keep the usual size, and the results are scaled to their MSY."""
    (stocks, count), schedules, curve = theta.shape, biology.schedules, biology.curve
    scale, years = np.exp(theta[:, 0]) / biology.points.msy, len(seen.catch)
    places = np.r_[1, seen.rates]  # of the first F, and then each year's
    shares = expit(theta[:, places])
    rates = shares * np.column_stack([biology.highest_lasting_rate, *[biology.highest_rate] * years])
    per_logit = rates * (1 - shares)
    numbers = np.maximum(curve.equilibrium(schedules, rates[:, 0]), _FEWEST)
    slope = np.zeros((stocks, count, schedules.weight.shape[1]))
    nudged = np.maximum(curve.equilibrium(schedules, rates[:, 0] + _NUDGE * per_logit[:, 0]), _FEWEST)
    slope[:, 1] = (nudged - numbers) / _NUDGE
    selected, found = schedules.weight * schedules.selectivity, []
    for year in range(-LEAD_IN, years):
        rate, change, place = (own[..., max(year + 1, 0)] for own in (rates, per_logit, places))
        total = schedules.total_mortality(rate)
        living, taken = np.exp(-total), -np.expm1(-total) / total
        spawning = schedules.weight * schedules.maturity * np.exp(-schedules.spawning_time * total)
        by_age = np.stack([selected * rate[:, None] * taken, spawning, selected], axis=-1)
        sums, slopes = (numbers[:, None] @ by_age)[:, 0], slope @ by_age  # the catch, the SSB and the selected biomass
        per_rate = selected * (taken + (1 - schedules.mortality / total) * (living - taken))
        slopes[:, place, 0] += change * (numbers * per_rate).sum(axis=1)
        slopes[:, place, 1] -= change * (numbers * spawning * schedules.spawning_time * schedules.selectivity).sum(1)
        found.append((sums, slopes))
        ssb, own = sums[:, 1], seen.deviations.start + LEAD_IN + year
        recruits = biology.recruits(ssb) * np.exp(sigma * (theta[:, own] - sigma / 2))
        recruits_slope = (recruits * curve.half / (ssb * (curve.half + ssb)))[:, None] * slopes[..., 1]
        recruits_slope[:, own] += sigma * recruits
        slope[:, place] -= change[:, None] * numbers * schedules.selectivity
        slope = a_year_older(slope * living[:, None], recruits_slope)
        numbers = np.maximum(a_year_older(numbers * living, recruits), _FEWEST)
    sums, slopes = (np.stack(own, axis=-1) for own in zip(*found[LEAD_IN:], strict=True))
    sums = np.maximum(sums, np.finfo(float).tiny)
    catch, ssb, biomass = sums.swapaxes(0, 1)
    catch_slope, ssb_slope, biomass_slope = np.moveaxis(slopes / sums[:, None], 2, 0)
    catch_slope[:, 0] = 1
    last = biology.selected_biomass(numbers)[:, None]
    rate_slopes = per_logit[:, None] * (np.arange(count)[:, None] == places)
    return History(
        scale=scale,
        numbers=scale[:, None] * numbers,
        log_biomass=np.log(scale[:, None] * np.column_stack([biomass, last])),
        log_catch=np.log(scale)[:, None] + np.log(catch),
        ssb=scale[:, None] * ssb,
        rate=rates[:, 1:],
        first_rate=rates[:, 0],
        log_biomass_slope=np.concatenate([biomass_slope, slope @ selected[..., None] / last[..., None]], axis=-1),
        log_catch_slope=catch_slope,
        log_depletion_slope=ssb_slope[..., -1],
        rate_slope=rate_slopes[..., 1:],
        first_rate_slope=rate_slopes[..., 0],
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
    """Sum of squares of S replicates, whose levels of fishing may be `held` at given values, (S,)."""

    def __init__(
        self,
        observations: Observations,
        biology: Biology,
        perturbed: Perturbed,
        autocorrelation: float,
        priors: Priors,
        held: Floats | None = None,
    ) -> None:
        assert priors.msy
        self.seen, self.biology, self.sigma = observations, biology, perturbed.sigma
        self._perturbed, self._priors, self._held = perturbed, priors, held
        deviations, rates, f_msy = observations.deviations, observations.rates, biology.points.f_msy
        self.means = np.zeros((len(perturbed.sigma), rates.stop))
        self.means[:, 0] = np.log(priors.msy[0])
        self.means[:, 1] = logit(_USUAL_FIRST_F * f_msy / biology.highest_lasting_rate)
        self.means[:, rates] = logit(f_msy / biology.highest_rate)[:, None]
        each, before = np.eye(rates.stop), np.eye(rates.stop, k=-1)
        self._whitening = np.vstack(
            [
                each[:3] / np.array([[priors.msy[1]], [_FIRST_LOGIT_SD], [1]]),
                (each - autocorrelation * before)[deviations][1:] / (1 - autocorrelation**2) ** 0.5,
                (each - before)[rates][1:] / _STEP_SD,
                observations.level / LEVEL_SD,
            ]
        )

    def at(self, theta: Floats) -> tuple[History, Floats, Floats]:
        """Return the history, the residuals, (S, m), and their slopes, (S, parameters, m).

        The indices' residuals come first, and that of any held level last. Each index's catchability is the one that
        fits best, so its residuals have a weighted mean of 0.
        """
        seen, perturbed = self.seen, self._perturbed
        past = history_at(theta, self.biology, perturbed.sigma, seen)
        errors = at_the_surveys(past.log_biomass, seen) - perturbed.log_value
        slopes = at_the_surveys(past.log_biomass_slope, seen)
        errors, slopes = (own - index_means(own, perturbed.sd**-2, seen)[..., seen.series] for own in (errors, slopes))
        catch_sd = np.hypot(_CATCH_SD, seen.catch_error)
        log_catch = np.log(seen.catch) + seen.catch_error * perturbed.errors[:, seen.rates]
        priors = (self._whitening @ (theta - self.means)[..., None])[..., 0]
        priors[:, : seen.rates.start] -= perturbed.errors[:, : seen.rates.start]
        singles = self._single_terms(theta, past)
        residuals = [errors / perturbed.sd, (past.log_catch - log_catch) / catch_sd, priors]
        residuals += [own for own, _ in singles]
        parts = [
            slopes / perturbed.sd[:, None],
            past.log_catch_slope / catch_sd,
            np.broadcast_to(self._whitening.T, (len(theta), *self._whitening.T.shape)),
            *(own[..., None] for _, own in singles),
        ]
        return past, np.column_stack(residuals), np.concatenate(parts, axis=-1)

    def _single_terms(self, theta: Floats, past: History) -> list[tuple[Floats, Floats]]:
        """Return the residuals, (S,), and slopes of the first F's tie, any stated depletion or F, and a held level."""
        least = _NEXT_TO_NO_F * self.biology.points.f_msy
        early, first = past.rate[:, :_FIRST_YEARS].mean(axis=1) + least, past.first_rate + least
        early_slope = past.rate_slope[..., :_FIRST_YEARS].mean(axis=-1)
        tie_slope = early_slope / early[:, None] - past.first_rate_slope / first[:, None]
        lognormal = (
            ((1.0, _FIRST_F_SD), early / first, tie_slope),
            (self._priors.depletion, past.ssb[:, -1] / (past.scale * UNFISHED_SSB), past.log_depletion_slope),
            (self._priors.recent_f, past.rate[:, -1], past.rate_slope[..., -1] / past.rate[:, -1:]),
        )
        terms = [
            (np.log(value / prior[0]) / prior[1] - error, slope / prior[1])
            for (prior, value, slope), error in zip(lognormal, self._perturbed.errors.T[-3:], strict=True)
            if prior
        ]
        if self._held is not None:
            level = self.seen.level
            terms.append((((theta * level).sum(axis=1) - self._held) / _HELD, np.tile(level / _HELD, (len(theta), 1))))
        return terms

    def start(self) -> Floats:
        """Return a θ from which to search: the priors' means, with each F in proportion to its catch."""
        theta, catch = self.means.copy(), self.seen.catch
        theta[:, self.seen.rates] += np.log(catch / np.average(catch, weights=catch))
        return theta

    def least(self, start: Floats) -> Floats:
        """Return each replicate's best θ, by a search from its `start`."""
        theta = start.copy()
        (_, residuals, slopes), damping = self.at(theta), np.full(len(theta), 1.0)
        is_left = np.ones(len(theta), bool)
        for _ in range(_MOST_STEPS):
            is_left[is_left] = ~(_forecast_gain(residuals[is_left], slopes[is_left]) < _SETTLED)
            if not is_left.any():
                break
            tried, step = theta.copy(), _step(residuals[is_left], slopes[is_left], damping[is_left])
            tried[is_left] += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            _, new_residuals, new_slopes = self.at(tried)
            gains = is_left & (np.square(new_residuals).sum(axis=1) < np.square(residuals).sum(axis=1))
            theta[gains], residuals[gains], slopes[gains] = tried[gains], new_residuals[gains], new_slopes[gains]
            damping = np.where(gains, damping / 4, 8 * damping + 1)
        return theta


def has_converged(residuals: Floats, slopes: Floats) -> Flags:
    """Return whether each replicate is within a standard error of a minimum, from what `LeastSquares.at` gives."""
    return _forecast_gain(residuals, slopes) < _NEARLY_SETTLED


def _step(residuals: Floats, slopes: Floats, damping: Floats) -> Floats:
    """Return Levenberg's step, −(JᵀJ + λI)⁻¹Jᵀr, from the slopes Jᵀ and the damping λ."""
    normal = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * np.eye(slopes.shape[1])
    return -np.linalg.solve(normal, slopes @ residuals[..., None])[..., 0]


def _forecast_gain(residuals: Floats, slopes: Floats) -> Floats:
    """Return the fall in each sum of squares that a Gauss–Newton step forecasts.

    The step is undamped, because heavy damping makes any step small, however far off the minimum is.
    """
    step = _step(residuals, slopes, np.zeros(len(residuals)))
    return -(step * (slopes @ residuals[..., None])[..., 0]).sum(axis=1)
