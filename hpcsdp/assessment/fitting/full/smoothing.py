"""Backward smoothing and sampling of the stock's path given all the data, and a particle check of the filter."""

import numpy as np

from hpcsdp.assessment.fitting.belief import resample
from hpcsdp.assessment.fitting.full import kalman_filter as model
from hpcsdp.assessment.fitting.full.kalman_filter import JUMP_SD, SIGMA2, SIGMA_F2, Observations, State, Trace
from hpcsdp.runtime.arrays import Floats

_STOCKS = 6000
"""Number of particles with which the likelihood is simulated."""


def paths(found: Trace, table: Floats, normal: Floats | None) -> tuple[Floats, Floats]:
    """Return p and u given all the data, each (draws, T + 1).

    They are sampled backwards with the standard `normal` numbers, (T + 1, 2, draws). With None, their logs are taken at
    the mean.
    """
    logs = np.empty((len(found.states), 2, table.shape[1]))
    for year, state in reversed(list(enumerate(found.states))):
        if year + 1 < len(logs):
            (x, f, *_), (mean, by_x, by_f), (later_x, later_f) = state, found.growths[year], logs[year + 1]
            walk = table[SIGMA_F2] + found.jumped[year + 1] * JUMP_SD**2
            state = _given(state, later_f - f, 0.0, 1.0, walk)
            predicted = mean - table[SIGMA2] / 2 + by_x * (state[0] - x) + by_f * (state[1] - f)
            state = _given(state, later_x - predicted, by_x, by_f, table[SIGMA2])
        x, f, xx, xf, ff = state
        if normal is not None:
            spread = np.sqrt(np.maximum(xx, 1e-12))
            rest = np.sqrt(np.maximum(ff - (xf / spread) ** 2, 0.0))
            x, f = x + spread * normal[year, 0], f + xf / spread * normal[year, 0] + rest * normal[year, 1]
        logs[year] = x, f
    return np.exp(logs[:, 0].T), np.exp(logs[:, 1].T)


def _given(state: State, error: Floats, by_x: Floats | float, by_f: Floats | float, variance: Floats) -> State:
    """Apply the Kalman update for a noisy linear function of the state, which came out `error` above its mean."""
    x, f, xx, xf, ff = state
    with_x, with_f = by_x * xx + by_f * xf, by_x * xf + by_f * ff
    gain_x, gain_f = np.array([with_x, with_f]) / (by_x * with_x + by_f * with_f + variance)
    return x + gain_x * error, f + gain_f * error, xx - gain_x * with_x, xf - gain_x * with_f, ff - gain_f * with_f


def simulated_log_likelihood(row: Floats, data: Observations, random: np.random.Generator) -> float:
    """Estimate the log-likelihood by a particle filter, for one column of the Kalman filter's table.

    Each particle has an exact x, and a normal φ that is drawn once the catch is seen. With no variance in x, the Kalman
    filter's own steps are exact, so this checks only its treatment of the spread.
    """
    x = row[model.FIRST_X] + np.sqrt(data.start[0]) * random.standard_normal(_STOCKS)
    f, walk, total, zero = data.start[1] - row[model.LOG_K] - x, model.FIRST_RATE_SD**2, 0.0, np.zeros(_STOCKS)
    for year, log_catch in enumerate(data.log_catch):
        state, log_weights = (x, f, zero, zero, zero + walk), zero
        if not np.isnan(log_catch):
            variance, jump = row[model.TAU_CATCH2] + data.catch_variance[year], model.JUMP_SD**2 * (year > 0)
            state, log_weights, _ = model.see_catch(state, log_catch - row[model.LOG_K], variance, jump)
        f = state[1] + np.sqrt(np.maximum(state[4], 0.0)) * random.standard_normal(_STOCKS)
        state = x, f, zero, zero, zero
        growth = model.grown(state, data.fished[year], row[model.R], row[model.EXPONENT])
        for k in range(data.ends[year - 1] if year else 0, data.ends[year]):
            log_q, tau2 = row[model.FIRST_SERIES + 2 * data.series[k] :][:2]
            error = data.value[k] - log_q - model.expected(state, growth, data.timing[k], data.is_effort[k])[0]
            variance = data.given_variance[k] + data.weight[k] * tau2
            log_weights = log_weights + model.see_value(state, error, 0, 0, variance)[1]
        weights = np.exp(log_weights - log_weights.max())
        total, kept = total + log_weights.max() + np.log(weights.mean()), resample(weights, _STOCKS, random)
        x = growth[0][kept] - row[model.SIGMA2] / 2 + np.sqrt(row[model.SIGMA2]) * random.standard_normal(_STOCKS)
        f, walk = f[kept], row[model.SIGMA_F2]
    return float(total)
