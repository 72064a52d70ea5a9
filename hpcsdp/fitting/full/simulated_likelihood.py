"""The likelihood by simulated stocks, to check the filter's normal approximation on the user's own data."""

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.fitting.full import filtering as model
from hpcsdp.fitting.full.filtering import Observations
from hpcsdp.fitting.weights import resample

_STOCKS = 6000


def simulated_log_likelihood(row: Floats, data: Observations, random: np.random.Generator) -> float:
    """For one column of the filter's table. Each stock has an exact x, and a normal φ that is drawn once it is seen.

    With no variance in x, the filter's own steps are exact. So only its treatment of the spread is being checked.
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
            log_weights = (
                log_weights + model.see_value(state, error, 0, 0, data.given_variance[k] + data.weight[k] * tau2)[1]
            )
        weights = np.exp(log_weights - log_weights.max())
        total, kept = total + log_weights.max() + np.log(weights.mean()), resample(weights, _STOCKS, random)
        x = growth[0][kept] - row[model.SIGMA2] / 2 + np.sqrt(row[model.SIGMA2]) * random.standard_normal(_STOCKS)
        f, walk = f[kept], row[model.SIGMA_F2]
    return float(total)
