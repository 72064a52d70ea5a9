"""Posterior of the basic model: its modes, importance sampling around them, and each draw's path."""

import numpy as np

from hpcsdp.assessment.fitting.basic.basic_model import DRAWS_A_BATCH, BasicModel
from hpcsdp.assessment.fitting.basic.grid_filter import CELLS_AN_SD, run_filter, sample_paths
from hpcsdp.assessment.fitting.basic.sampling import Proposal, importance_sample
from hpcsdp.assessment.fitting.belief import effective_draws, resample
from hpcsdp.assessment.fitting.estimates import Check
from hpcsdp.assessment.fitting.found import DRAWS, Found
from hpcsdp.assessment.fitting.mode import SAME_MODE, Mode, extended, find_mode
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, pieces
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

_FAINT_MODE = 5.0
"""Distance from the best log posterior within which any other mode gets a proposal of its own."""
_GRID_ERROR = 0.05
"""Largest error of the log-likelihood from the grid that passes the check. Less moves no interval visibly."""
STARTING_RATES = (0.3, 0.1, 0.8)
"""Growth rates from which the searches start: a usual one, a slow one and a fast one."""
_LOWEST_AT_THE_START = 0.2
"""Share of its first stock above which a starting point's deterministic path must stay."""
_MSY_STRIDE = 1.15
"""Factor by which a starting point's MSY is raised until its path stays that high."""
_TYPICAL_SD = {"r": 0.4, "msy": 0.12, "sigma": 0.35, "qK": 0.1, "tau": 0.25}
"""Typical posterior standard deviations of the parameters' logs on real series. They only scale the search."""
_CURVATURE_STEP = 0.1
"""Step of the finite differences for the Hessian, in standard deviations."""
_WIDEST_SD = 1.5
"""Largest sd, in logs, of any direction of the Laplace approximation, even one along which the posterior is flat."""


def starting_point(model: Model, r: float) -> Floats:
    """Return the logs of the parameters from which to search, at the growth rate `r`.

    MSY is the least under which the stock comfortably survives its catches.
    """
    priors, first = model.priors, min(model.priors["initial"].median, 1.0)
    msy = priors["msy"].median / 2
    while True:
        path = [first]
        for catch in model.catch:
            path.append(float(PellaTomlinson(r, 1.0)(np.array(path[-1] - catch * r / (4 * msy)))))
        if min(path) > _LOWEST_AT_THE_START * first or msy > priors["msy"].highest:
            break
        msy *= _MSY_STRIDE
    misfit = model.log_index - np.log(np.maximum(path, 0.01))
    tau = np.maximum(np.nanstd(misfit, axis=1), priors["tau"].median)
    logs = [*np.log([r, msy, priors["sigma"].median]), *np.nanmean(misfit, axis=1), *np.log(tau)]
    return np.clip(logs, *model.bounds)


def typical_spread(model: Model) -> Floats:
    """Return a first guess at the matrix L such that the posterior is roughly mode + L·(standard normals)."""
    indices = len(model.log_index)
    return np.diag(np.minimum(np.repeat(list(_TYPICAL_SD.values()), [1, 1, 1, indices, indices]), model.prior_sd))


def laplace_spread(model: Model, mode: Floats, comm: Communicator) -> Floats:
    """Return L such that L Lᵀ is the inverse of minus the Hessian of the log posterior, from second differences."""
    steps = _CURVATURE_STEP * typical_spread(model)
    rows, columns = np.triu_indices(len(mode))
    shifts = np.vstack([np.zeros(len(mode)), steps[rows] + steps[columns], -steps[rows] - steps[columns]])
    values = extended(model, mode + shifts, comm)
    if not np.isfinite(values).all():
        return typical_spread(model)
    bends = np.zeros(steps.shape)  # (a + b)ᵀ H (a + b), for each pair of steps a and b
    bends[rows, columns] = bends[columns, rows] = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
    own = np.diag(bends) / 4
    curvatures, axes = np.linalg.eigh((bends - own - own[:, None]) / (2 * np.outer(np.diag(steps), np.diag(steps))))
    return np.linalg.cholesky((axes / np.maximum(np.abs(curvatures), _WIDEST_SD**-2)) @ axes.T)


def find_posterior(model: BasicModel, seed: int, comm: Communicator) -> Found:
    """Find the basic model's modes, and then sample its posterior around them."""
    random = np.random.default_rng(seed)

    def search(r: float) -> Mode:
        report(comm, f"searching for the posterior mode from r = {r}")
        return find_mode(model, starting_point(model, r), typical_spread(model), comm.solo())

    starts = comm.map(search, STARTING_RATES)
    best = max(starts, key=lambda mode: mode.log_posterior)
    if not np.isfinite(best.log_posterior):
        raise InputError("no stock within the priors' bounds survives these catches. Check the catches and the priors.")
    modes = [best, *(mode for mode in starts if SAME_MODE < best.log_posterior - mode.log_posterior < _FAINT_MODE)]
    spreads = [laplace_spread(model, mode.logs, comm) for mode in modes]
    first = comm.bcast(lambda: [Proposal(mode.logs, spread) for mode, spread in zip(modes, spreads, strict=True)])
    sample = importance_sample(model, first, random, comm)
    logs = comm.bcast(lambda: sample.logs[resample(sample.weights, DRAWS, random)])
    depletion = _paths(model, logs, comm.bcast(lambda: random.random((DRAWS, len(model.catch) + 1))), comm)
    mode = model.parameters(best.logs)
    coarse, fine = (float(run_filter(model, mode, n * CELLS_AN_SD).log_likelihood[0]) for n in (1, 2))
    moved = abs(fine - coarse)
    finding = f"Halving the filter's step moves the log-likelihood by {moved:.3f}, where {_GRID_ERROR} is allowed."
    return Found(
        logs=logs,
        depletion=depletion,
        rate=None,
        outlier_probability=np.zeros(model.log_index.shape),
        effective_draws=effective_draws(sample.weights),
        starts=starts,
        spread=first[0].spread,
        another_start=lambda variant: starting_point(variant, STARTING_RATES[0]),
        checks=(Check("grid_is_fine", moved <= _GRID_ERROR, finding),),
    )


def _paths(model: BasicModel, logs: Floats, uniform: Floats, comm: Communicator) -> Floats:
    def some(batch: tuple[int, int]) -> Floats:
        report(comm, f"drawing the stock's history: {batch[0]:,} of {len(logs):,}")
        parameters = model.parameters(logs[slice(*batch)])
        return sample_paths(run_filter(model, parameters), parameters.sigma, uniform[slice(*batch)])

    return np.vstack(comm.map(some, list(pieces(0, len(logs), DRAWS_A_BATCH))))
