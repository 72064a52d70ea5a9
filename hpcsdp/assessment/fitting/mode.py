"""Search for the posterior mode."""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator

SAME_MODE = 0.1
"""Difference in log posterior within which two searches count as reaching the same mode."""
_SLOPE_STEP = 1e-5
"""Step of the finite differences for the gradient, in standard deviations."""
_MOST_STEPS = 200
"""Largest number of iterations in a search."""
_FLAT_ENOUGH = 2e-3
"""Gradient at which a search stops, in log density per standard deviation."""
_CONVERGED = 0.2
"""Gradient under which a search counts as converged, which leaves about 0.02 of log density to gain."""
_IMPOSSIBLE = 1e3
"""Fall in log density from the start beyond which a point is treated as impossible."""


class Mode(NamedTuple):
    """The point, in the logs of the parameters, at which one search of the posterior ended."""

    logs: Floats
    log_posterior: float
    converged: bool


def extended(model: Model, logs: Floats, comm: Communicator) -> Floats:
    """Return the log posterior, extended beyond the bounds by a quadratic penalty so that a search needs no bounds."""
    held = np.clip(logs, *model.bounds)
    return model.log_posterior(held, comm) - 50 * np.square(logs - held).sum(axis=1)


def find_mode(model: Model, start: Floats, spread: Floats, comm: Communicator) -> Mode:
    """Search for a mode by L-BFGS-B, in the coordinates z of start + spread·z, where the posterior is nearly round."""
    from scipy.optimize import minimize

    shifts = np.vstack([np.zeros(len(start)), _SLOPE_STEP * np.eye(len(start))])
    first = float(extended(model, start[None], comm)[0])
    if not np.isfinite(first):
        return Mode(start, -np.inf, converged=False)

    def loss(z: Floats) -> tuple[float, Floats]:
        values = extended(model, start + (z + shifts) @ spread.T, comm)
        if not np.isfinite(values).all() or values[0] < first - _IMPOSSIBLE:
            return _IMPOSSIBLE - first, np.zeros(len(z))
        return -values[0], (values[0] - values[1:]) / _SLOPE_STEP

    options = {"maxiter": _MOST_STEPS, "gtol": _FLAT_ENOUGH, "ftol": 1e-10, "maxcor": 30}
    found = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    logs = np.clip(start + spread @ found.x, *model.bounds)
    free = ((logs > model.bounds[0]) & (logs < model.bounds[1])).all()
    return Mode(logs, -float(found.fun), converged=bool(np.abs(found.jac).max() < _CONVERGED or not free))
