"""The likelihood, by an approximate Kalman filter for the mean and the covariance of x = log p and φ = log u.

p is the stock over K at the start of a year, and u the share of it that is caught. Each step is plain arithmetic, with
no branch on a draw's values. So the same lines run on arrays of draws in numpy, and on single draws in Numba, which
turns them into vector instructions. Numba keys its cache on this file alone, so all that it compiles is here.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.runtime import compiling
from hpcsdp.runtime.arrays import Floats, Indices

WILD_SHARE = 0.02
"""Prior probability that a value of an index or the effort is an outlier, so that one error cannot drag the fit."""
WILD_SD = 2.0
"""Further standard deviation of the log of an outlier."""
JUMP_SHARE = 0.05
"""Yearly probability that the harvest rate jumps, as when a fishery opens or is cut back."""
JUMP_SD = 1.0
"""Further standard deviation of the log harvest rate in a jump."""
FIRST_RATE_SD = 1.0
"""Standard deviation of the first year's φ around the value that the first known catch implies."""
EASED_FROM = 0.75
"""Harvest rate u up to which the share that escapes is 1 − u. Beyond, it falls exponentially, and stays above 0."""
LEAST_GROWTH = 0.05
"""Floor of the growth factor f(s)/s, which a stock far above K would otherwise fall below."""
_MOST_VARIANCE = 4.0
"""Cap on a variance, only to keep hopeless draws finite."""
_LOWEST_LOG = -20.0
"""Floor of the log escapement, only to keep hopeless draws finite."""
_HIGHEST_LOG_RATE = 1.0
"""Cap on the log harvest rate, only to keep hopeless draws finite."""
_ROOT_TWO_PI = 2.5066282746310002
"""√(2π), the constant of a normal density."""
_BLOCK = 64
"""Number of draws that the compiled filter takes at a time, so that its working array stays in cache."""

State = tuple[Any, Any, Any, Any, Any]
"""The means of x and φ, then the variance of x, their covariance, and the variance of φ."""
R, EXPONENT, LOG_K, SIGMA2, SIGMA_F2, TAU_CATCH2, FIRST_X, FIRST_SERIES = range(8)
"""Rows of a table of draws: r, n − 1, log K, σ², σ_F², τ_C², the mean of the first x, then each series' log q, τ²."""


class Observations(NamedTuple):
    """The data in the model's units.

    The first four arrays run over the T + 1 years, and the next six over all values of the indices and the effort, in
    order of year.
    """

    log_catch: Floats
    """Log of each catch, and NaN where the catch is 0 or not known."""
    catch_variance: Floats
    fished: Floats
    """0 in a year with no catch, and otherwise 1."""
    ends: Indices
    """Number of values up to the end of each year."""
    series: Indices
    value: Floats
    given_variance: Floats
    weight: Floats
    """Multiplier of τ² in each value's variance, which is `given_variance` + `weight`·τ²."""
    timing: Floats
    is_effort: Floats
    start: Floats
    """The variance of the first x, and the log of the first known catch."""


def exp(value: Any) -> Any:
    """Return the exponential. The compiled filter substitutes a version that vectorises."""
    return np.exp(value)


def log(value: Any) -> Any:
    """Return the natural logarithm. The compiled filter substitutes a version that vectorises."""
    return np.log(value)


def begin(start: Floats, mean: Any, log_k: Any) -> State:
    """Return the first year's state, with φ = log catch − log K − x + noise.

    The first catch therefore carries no information on the stock.
    """
    variance = start[0] + 0.0 * mean
    return mean, start[1] - log_k - mean, variance, -variance, variance + FIRST_RATE_SD**2


def _mixture(error: Any, narrow: Any, wide: Any, share: float) -> tuple[Any, Any]:
    """Return the log density of an error under a mixture of two normals, and the probability that it is the wide one.

    Their variances are `narrow` and `wide`, and the wide one has the prior probability `share`.
    """
    half_square = 0.5 * error * error
    in_the_wide = share / np.sqrt(wide)
    density = in_the_wide + (1 - share) / np.sqrt(narrow) * exp(half_square * (1 / wide - 1 / narrow))
    return log(density / _ROOT_TWO_PI) - half_square / wide, in_the_wide / density


def see_catch(state: State, log_catch: Any, variance: Any, jump: float) -> tuple[State, Any, Any]:
    """Update the state by a catch: log(catch/K) = x + φ + noise, where φ may just have jumped with the variance `jump`.

    Return the moments of the mixture of both cases, the log density of the catch, and the probability of a jump.
    """
    x, f, xx, xf, ff = state
    error, with_x, with_f = log_catch - x - f, xx + xf, xf + ff
    narrow = with_x + with_f + variance
    log_density, jumped = _mixture(error, narrow, narrow + jump, JUMP_SHARE)
    over_narrow, over_wide, steady = 1 / narrow, 1 / (narrow + jump), 1 - jumped
    gain_x = with_x * (steady * over_narrow + jumped * over_wide)
    gain_f = steady * with_f * over_narrow + jumped * (with_f + jump) * over_wide
    apart_x, apart_f = with_x * (over_narrow - over_wide), with_f * over_narrow - (with_f + jump) * over_wide
    doubt = steady * jumped * error * error
    explained = steady * with_f * with_f * over_narrow + jumped * (with_f + jump) * (with_f + jump) * over_wide
    xx, xf = xx - gain_x * with_x + doubt * apart_x * apart_x, xf - gain_f * with_x + doubt * apart_x * apart_f
    ff = ff + jumped * jump - explained + doubt * apart_f * apart_f
    return (x + gain_x * error, f + gain_f * error, xx, xf, ff), log_density, jumped


def see_value(state: State, error: Any, by_x: Any, by_f: Any, variance: Any) -> tuple[State, Any, Any, Any]:
    """Update the state by a value that is `error` above its expectation, whose slopes in x and φ are given.

    Return the new moments, the value's log density, the probability that it is an outlier, and its predictive variance
    if it is not.
    """
    x, f, xx, xf, ff = state
    with_x, with_f = by_x * xx + by_f * xf, by_x * xf + by_f * ff
    narrow = by_x * with_x + by_f * with_f + variance
    log_density, outlier = _mixture(error, narrow, narrow + WILD_SD**2, WILD_SHARE)
    over_narrow, over_wide = 1 / narrow, 1 / (narrow + WILD_SD**2)
    gain, apart = over_narrow + outlier * (over_wide - over_narrow), (over_narrow - over_wide) * error
    shrink, move = gain - outlier * (1 - outlier) * apart * apart, gain * error
    xx, xf, ff = xx - shrink * with_x * with_x, xf - shrink * with_x * with_f, ff - shrink * with_f * with_f
    return (x + with_x * move, f + with_f * move, xx, xf, ff), log_density, outlier, narrow


def grown(state: State, fished: Any, r: Any, exponent: Any) -> tuple[Any, Any, Any]:
    """Return the mean of log f(escapement), to second order; and its slopes in x and in φ."""
    x, f, xx, xf, ff = state
    rate = fished * exp(np.minimum(f, _HIGHEST_LOG_RATE))
    left = 1 - np.minimum(rate, EASED_FROM)
    by_f = -rate / left
    mean = x + log(left) + (1 - left - rate) / (1 - EASED_FROM) + 0.5 * by_f / left * np.minimum(ff, 1.0)
    mean, variance = np.maximum(mean, _LOWEST_LOG), np.minimum(xx + by_f * (2 * xf + by_f * ff), _MOST_VARIANCE)
    crowding = r * exp(exponent * mean)
    growth = np.maximum(1 + (r - crowding) / exponent, LEAST_GROWTH)
    slope = np.maximum(-crowding / growth, -2.0)
    return mean + log(growth) + 0.5 * slope * (exponent - slope) * variance, 1 + slope, (1 + slope) * by_f


def next_year(state: State, growth: tuple[Any, Any, Any], sigma2: Any, sigma_f2: Any) -> State:
    """Predict next year's state, from the result of `grown` and the variances of growth and of the step in φ."""
    (_, f, xx, xf, ff), (mean, by_x, by_f) = state, growth
    with_f = by_x * xf + by_f * ff
    variance = by_x * (by_x * xx + by_f * xf) + by_f * with_f + sigma2
    shrink = np.minimum(_MOST_VARIANCE / variance, 1.0)
    return mean - 0.5 * sigma2, f, variance * shrink, with_f * shrink, ff + sigma_f2


def expected(state: State, growth: tuple[Any, Any, Any], timing: Any, is_effort: Any) -> tuple[Any, Any, Any]:
    """Return the log of what a series follows, and its slopes.

    An index that is taken t of the way through its year follows (1 − t) x + t log f(escapement), and effort follows φ.
    """
    early = 1 - timing - is_effort
    mean = early * state[0] + timing * growth[0] + is_effort * state[1]
    return mean, early + timing * growth[1], timing * growth[2] + is_effort


class Trace(NamedTuple):
    """Record of a pass of the filter.

    Each list runs over the years, except that `residuals` runs over the values.
    """

    log_likelihood: Floats
    states: list[State]
    """Filtered state of each year, given the data up to the end of that year."""
    growths: list[tuple[Floats, Floats, Floats]]
    jumped: list[Any]
    residuals: list[Floats]


def trace(table: Floats, data: Observations) -> Trace:
    """Run the filter in numpy, for a table of shape (rows, draws)."""
    found, state = Trace(np.zeros(table.shape[1]), [], [], [], []), begin(data.start, table[FIRST_X], table[LOG_K])
    for year, log_catch in enumerate(data.log_catch):
        jumped = 0.0
        if not np.isnan(log_catch):
            variance = table[TAU_CATCH2] + data.catch_variance[year]
            state, log_density, jumped = see_catch(state, log_catch - table[LOG_K], variance, JUMP_SD**2 * (year > 0))
            found.log_likelihood[:] += log_density
        for k in range(data.ends[year - 1] if year else 0, data.ends[year]):
            growth = grown(state, data.fished[year], table[R], table[EXPONENT]) if data.timing[k] else (0.0, 0.0, 0.0)
            mean, by_x, by_f = expected(state, growth, data.timing[k], data.is_effort[k])
            log_q, tau2 = table[FIRST_SERIES + 2 * data.series[k] :][:2]
            error, variance = data.value[k] - log_q - mean, data.given_variance[k] + data.weight[k] * tau2
            state, log_density, _, narrow = see_value(state, error, by_x, by_f, variance)
            found.log_likelihood[:] += log_density
            found.residuals.append(error / np.sqrt(narrow))
        found.states.append(state)
        found.jumped.append(jumped)
        found.growths.append(grown(state, data.fished[year], table[R], table[EXPONENT]))
        state = next_year(state, found.growths[-1], table[SIGMA2], table[SIGMA_F2])
    return found


_X, _F, _XX, _XF, _FF, _TOTAL, _MEAN, _BY_X, _BY_F, _LOG_Q, _TAU2, _OWN = range(12)
"""Rows of a block's working array. The first rows of the draws' table are copied in from `_OWN` on."""


def _held(work: Floats, i: int) -> State:
    return work[_X, i], work[_F, i], work[_XX, i], work[_XF, i], work[_FF, i]


def _hold(work: Floats, i: int, state: State) -> None:
    work[_X, i], work[_F, i], work[_XX, i], work[_XF, i], work[_FF, i] = state


def _in_blocks(table: Floats, out: Floats, *given: Floats) -> None:
    """Do what `trace` does, as loops over blocks of draws.

    One working array of a fixed shape lets the compiler see that its rows do not overlap, and so vectorise the loops.
    """
    log_catch, catch_variance, fished, ends, series, value, given_variance, weight, timing, is_effort, start = given
    work, draws = np.zeros((_OWN + FIRST_SERIES, _BLOCK)), table.shape[1]
    for first in range(0, draws, _BLOCK):
        count = min(_BLOCK, draws - first)
        for i in range(_BLOCK):
            for row in range(FIRST_SERIES):
                work[_OWN + row, i] = table[row, first + min(i, count - 1)]
            _hold(work, i, begin(start, work[_OWN + FIRST_X, i], work[_OWN + LOG_K, i]))
            work[_TOTAL, i] = 0.0
        for year in range(len(log_catch)):
            caught, doubt, jump, on = log_catch[year], catch_variance[year], JUMP_SD**2 * (year > 0), fished[year]
            if not np.isnan(caught):
                for i in range(_BLOCK):
                    variance = work[_OWN + TAU_CATCH2, i] + doubt
                    state, log_density, _ = see_catch(_held(work, i), caught - work[_OWN + LOG_K, i], variance, jump)
                    _hold(work, i, state)
                    work[_TOTAL, i] += log_density
            last = ends[year]
            for k in range(ends[year - 1] if year else 0, last + (year + 1 < len(log_catch))):
                if k == last or timing[k]:
                    for i in range(_BLOCK):
                        growth = grown(_held(work, i), on, work[_OWN + R, i], work[_OWN + EXPONENT, i])
                        work[_MEAN, i], work[_BY_X, i], work[_BY_F, i] = growth
                if k == last:  # after the year's values comes the step to the next
                    for i in range(_BLOCK):
                        growth = work[_MEAN, i], work[_BY_X, i], work[_BY_F, i]
                        _hold(
                            work, i, next_year(_held(work, i), growth, work[_OWN + SIGMA2, i], work[_OWN + SIGMA_F2, i])
                        )
                    continue
                row, seen, fixed, scale = FIRST_SERIES + 2 * series[k], value[k], given_variance[k], weight[k]
                when, effort = timing[k], is_effort[k]
                for i in range(count):
                    work[_LOG_Q, i], work[_TAU2, i] = table[row, first + i], table[row + 1, first + i]
                for i in range(_BLOCK):
                    state, growth = _held(work, i), (work[_MEAN, i], work[_BY_X, i], work[_BY_F, i])
                    mean, by_x, by_f = expected(state, growth, when, effort)
                    error, variance = seen - work[_LOG_Q, i] - mean, fixed + scale * work[_TAU2, i]
                    state, log_density, _, _ = see_value(state, error, by_x, by_f, variance)
                    _hold(work, i, state)
                    work[_TOTAL, i] += log_density
        for i in range(count):
            out[0, first + i], out[1, first + i], out[2, first + i] = work[_TOTAL, i], work[_X, i], work[_XX, i]


@cache
def _compiled() -> Callable[..., None] | None:
    inlined: list[Any] = [begin, _mixture, see_catch, see_value, grown, next_year, expected, _held, _hold]
    return compiling.compiled(_in_blocks, inlined=inlined, exp=exp, log=log)


def run_filter(table: Floats, data: Observations, *, compiled: bool = True) -> Floats:
    """Return the log-likelihood, and the mean and the variance of x in the year after the last catch: (3, draws)."""
    if compiled and (fill := _compiled()):
        fill(table, out := np.empty((3, table.shape[1])), *data)
        return out
    with np.errstate(all="ignore"):
        found = trace(table, data)
    return np.array([found.log_likelihood, found.states[-1][0], found.states[-1][2]])
