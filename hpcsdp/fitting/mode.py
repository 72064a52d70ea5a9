"""The posterior's mode, and its curvature there."""

from typing import NamedTuple

import numpy as np

from hpcsdp.arrays import Floats, pieces
from hpcsdp.fitting.filtering import run_filter
from hpcsdp.fitting.model import Model, Parameters, grow
from hpcsdp.parallel.team import Team

STARTING_RATES = (0.3, 0.1, 0.8)
DRAWS_A_BATCH = 25
"""Draws that are filtered together. Their kernels then fit in a core's cache. It never depends on the ranks."""
_LOWEST_AT_THE_START, _MSY_STRIDE = 0.2, 1.15
"""A start's MSY is raised by this factor until its path without noise stays above this share of where it began."""
_TYPICAL_SD = {"r": 0.4, "msy": 0.12, "sigma": 0.35, "qK": 0.1, "tau": 0.25}
"""Posterior standard deviations of the logs on real series. They only scale the search."""
_SLOPE_STEP, _CURVATURE_STEP = 1e-5, 0.1
"""Of finite differences, in standard deviations."""
_MOST_STEPS, _FLAT_ENOUGH, _CONVERGED = 200, 2e-3, 0.2
"""Slopes are in log density per standard deviation. One of 0.2 leaves about 0.02 of log density to gain."""
_WIDEST_SD = 1.5
"""No direction of the Laplace approximation is wider than this, in logs, even if the posterior is flat along it."""
_IMPOSSIBLE = 1e3


class Mode(NamedTuple):
    logs: Floats
    log_posterior: float
    converged: bool


def log_posterior(model: Model, logs: Floats, team: Team) -> Floats:
    """Up to a constant, for logs of shape (draws, parameters), and −inf outside the bounds. The ranks share them."""
    inside = ((logs >= model.bounds[0]) & (logs <= model.bounds[1])).all(axis=1)
    batches = [logs[inside][a:b] for a, b in pieces(0, int(inside.sum()), DRAWS_A_BATCH)]
    found = team.map(lambda batch: run_filter(model, Parameters.from_logs(batch)).log_likelihood, batches)
    density = np.full(len(logs), -np.inf)
    density[inside] = np.concatenate([np.zeros(0), *found]) + model.log_prior(logs[inside])
    return density


def starting_point(model: Model, r: float) -> Floats:
    """Logs from which to climb, with the least MSY under which the stock comfortably survives its catches."""
    priors, first = model.priors, min(model.priors["initial"].median, 1.0)
    msy = priors["msy"].median / 2
    while True:
        path = [first]
        for catch in model.catch:
            path.append(float(grow(path[-1] - catch * r / (4 * msy), r)))
        if min(path) > _LOWEST_AT_THE_START * first or msy > priors["msy"].highest:
            break
        msy *= _MSY_STRIDE
    misfit = model.log_index - np.log(np.maximum(path, 0.01))
    tau = np.maximum(np.nanstd(misfit, axis=1), priors["tau"].median)
    logs = [*np.log([r, msy, priors["sigma"].median]), *np.nanmean(misfit, axis=1), *np.log(tau)]
    return np.clip(logs, *model.bounds)


def typical_spread(model: Model) -> Floats:
    """A matrix L such that the posterior is roughly mode + L·(standard normals), before anything is known of it."""
    indices = len(model.log_index)
    return np.diag(np.minimum(np.repeat(list(_TYPICAL_SD.values()), [1, 1, 1, indices, indices]), model.prior_sd))


def _extended(model: Model, logs: Floats, team: Team) -> Floats:
    """The log posterior, falling away smoothly beyond the bounds, so that a search needs none."""
    held = np.clip(logs, *model.bounds)
    return log_posterior(model, held, team) - 50 * np.square(logs - held).sum(axis=1)


def climb(model: Model, start: Floats, spread: Floats, team: Team) -> Mode:
    """L-BFGS-B in the coordinates z of start + spread·z, where the posterior is nearly round."""
    from scipy.optimize import minimize

    shifts = np.vstack([np.zeros(len(start)), _SLOPE_STEP * np.eye(len(start))])
    first = float(_extended(model, start[None], team)[0])
    if not np.isfinite(first):
        return Mode(start, -np.inf, converged=False)

    def loss(z: Floats) -> tuple[float, Floats]:
        values = _extended(model, start + (z + shifts) @ spread.T, team)
        if not np.isfinite(values).all() or values[0] < first - _IMPOSSIBLE:
            return _IMPOSSIBLE - first, np.zeros(len(z))
        return -values[0], (values[0] - values[1:]) / _SLOPE_STEP

    options = {"maxiter": _MOST_STEPS, "gtol": _FLAT_ENOUGH, "ftol": 1e-10, "maxcor": 30}
    found = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    logs = np.clip(start + spread @ found.x, *model.bounds)
    free = ((logs > model.bounds[0]) & (logs < model.bounds[1])).all()
    return Mode(logs, -float(found.fun), converged=bool(np.abs(found.jac).max() < _CONVERGED or not free))


def laplace_spread(model: Model, mode: Floats, team: Team) -> Floats:
    """L with L Lᵀ the inverse of minus the Hessian of the log posterior, from second differences."""
    steps = _CURVATURE_STEP * typical_spread(model)
    rows, columns = np.triu_indices(len(mode))
    shifts = np.vstack([np.zeros(len(mode)), steps[rows] + steps[columns], -steps[rows] - steps[columns]])
    values = _extended(model, mode + shifts, team)
    if not np.isfinite(values).all():
        return typical_spread(model)
    bends = np.zeros(steps.shape)  # (a + b)ᵀ H (a + b), for each pair of steps a and b
    bends[rows, columns] = bends[columns, rows] = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
    own = np.diag(bends) / 4
    curvatures, axes = np.linalg.eigh((bends - own - own[:, None]) / (2 * np.outer(np.diag(steps), np.diag(steps))))
    return np.linalg.cholesky((axes / np.maximum(np.abs(curvatures), _WIDEST_SD**-2)) @ axes.T)
