"""Residuals, retrospective peels, and the sensitivity to the initial depletion.

All are taken at a posterior mode.
"""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.estimates import Diagnostics
from hpcsdp.assessment.fitting.found import Found
from hpcsdp.assessment.fitting.mode import find_mode
from hpcsdp.assessment.fitting.parameters import Units
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

PEELS = 5
"""Largest number of final years that the retrospective analysis leaves out. Five is usual."""
_OTHER_STARTS = (1.0, 0.4)
"""Other prior medians of the first year's stock over K: nearly unfished, and already fished down."""
_OTHER_SD = 0.1
"""Standard deviation of the log in those priors, which is narrow enough to hold the stock there."""
_LEAST_INDEX_YEARS = 3
"""Fewest years with an index for which a peel is fitted."""


class _Refit(NamedTuple):
    """Estimates at the posterior mode of one variant of the model."""

    b_over_bmsy: Floats
    """B/B_MSY in each year of the whole data, (T + 1,)."""
    f_over_fmsy: Floats
    """F/F_MSY, (T,). In a year with no catch it is per unit of catch, so that peels can still be compared."""
    msy: float
    log_posterior: float


def diagnose(model: Model, units: Units, found: Found, comm: Communicator) -> Diagnostics:
    """Compute the fit's diagnostics. The ranks share the refits."""
    years = len(model.catch)
    variants = [model.peeled(peel) for peel in range(PEELS + 1)]
    variants += [model.starting_near(depletion, _OTHER_SD) for depletion in _OTHER_STARTS]

    def refit(number: int) -> _Refit:
        report(comm, f"checking the fit: refit {number + 1} of {len(variants)}")
        return _refit(variants[number], found, years, comm.solo())

    refits = comm.map(refit, range(len(variants)))
    whole, peels, others = refits[0], refits[1 : PEELS + 1], refits[PEELS + 1 :]
    ends = [(peel, years - cut) for cut, peel in enumerate(peels, 1)]
    stock = [peel.b_over_bmsy[end] / whole.b_over_bmsy[end] for peel, end in ends]
    fishing = [peel.f_over_fmsy[end - 1] / whole.f_over_fmsy[end - 1] for peel, end in ends]
    sensitivity = [
        (start, each.b_over_bmsy[-1], each.msy * units.catch, each.log_posterior - whole.log_posterior)
        for start, each in zip((model.priors["initial"].median, *_OTHER_STARTS), (whole, *others), strict=True)
    ]
    return Diagnostics(
        log_likelihood=float(model.log_likelihood(found.best.logs[None], comm)[0]),
        residuals=model.residuals(found.best.logs)[units.series_back(len(model.log_index))],
        peels=np.array([each.b_over_bmsy for each in (whole, *peels)]),
        mohn_rho=np.mean([stock, fishing], axis=1) - 1,
        sensitivity=np.array(sensitivity),
    )


def _refit(model: Model, found: Found, years: int, comm: Communicator) -> _Refit:
    """Find the mode of a variant of the model, and pad its estimates with NaN to the `years` of the whole data.

    The result is all NaN if the search fails, which the checklist then reports.
    """
    modes = [found.best._replace(converged=False)]
    if np.isfinite(model.log_index).any(axis=0).sum() >= _LEAST_INDEX_YEARS:
        modes = [find_mode(model, found.best.logs, found.spread, comm)]
        if not modes[0].converged:
            modes.append(find_mode(model, found.another_start(model), found.spread, comm))
    stock, fishing, mode = np.full(years + 1, np.nan), np.full(years, np.nan), modes[-1]
    if not mode.converged:
        return _Refit(stock, fishing, np.nan, np.nan)
    parameters, (depletion, rate) = model.parameters(mode.logs), model.history(mode.logs)
    stock[: len(depletion)] = parameters.K * depletion / parameters.b_msy
    fishing[: len(rate)] = np.where(rate > 0, rate, 1 / (parameters.K * depletion[:-1])) / parameters.f_msy
    return _Refit(stock, fishing, float(parameters.msy[0]), mode.log_posterior)
