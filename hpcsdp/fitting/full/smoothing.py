"""The stock's path given all the data, worked backwards from the filter's last year."""

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.fitting.full.filtering import JUMP_SD, SIGMA2, SIGMA_F2, State, Trace


def paths(found: Trace, table: Floats, normal: Floats | None) -> tuple[Floats, Floats]:
    """p and u, each (draws, T + 1): drawn with the standard `normal` numbers, (T + 1, 2, draws), or else at the
    mean."""
    logs = np.empty((len(found.states), 2, table.shape[1]))
    for year, state in reversed(list(enumerate(found.states))):
        if year + 1 < len(logs):
            (x, f, *_), (mean, by_x, by_f), (later_x, later_f) = state, found.growths[year], logs[year + 1]
            walk = table[SIGMA_F2] + found.jumped[year + 1] * JUMP_SD**2
            state = _given(state, later_f - f, 0.0, 1.0, walk)
            foretold = mean - table[SIGMA2] / 2 + by_x * (state[0] - x) + by_f * (state[1] - f)
            state = _given(state, later_x - foretold, by_x, by_f, table[SIGMA2])
        x, f, xx, xf, ff = state
        if normal is not None:
            spread = np.sqrt(np.maximum(xx, 1e-12))
            rest = np.sqrt(np.maximum(ff - (xf / spread) ** 2, 0.0))
            x, f = x + spread * normal[year, 0], f + xf / spread * normal[year, 0] + rest * normal[year, 1]
        logs[year] = x, f
    return np.exp(logs[:, 0].T), np.exp(logs[:, 1].T)


def _given(state: State, error: Floats, by_x: Floats | float, by_f: Floats | float, variance: Floats) -> State:
    """Kalman's update by a linear function of the state, which came out `error` above its mean."""
    x, f, xx, xf, ff = state
    with_x, with_f = by_x * xx + by_f * xf, by_x * xf + by_f * ff
    gain_x, gain_f = np.array([with_x, with_f]) / (by_x * with_x + by_f * with_f + variance)
    return x + gain_x * error, f + gain_f * error, xx - gain_x * with_x, xf - gain_x * with_f, ff - gain_f * with_f
