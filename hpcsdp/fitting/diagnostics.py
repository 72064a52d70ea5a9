"""Residuals, retrospective peels, and the sensitivity to the first year's depletion. All are taken at a mode."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hpcsdp.arrays import Floats
from hpcsdp.fitting.filtering import Cells, Filtered, run_filter, smoothed_path
from hpcsdp.fitting.mode import STARTING_RATES, Mode, climb, starting_point
from hpcsdp.fitting.model import Model, Parameters, Units
from hpcsdp.fitting.record import Diagnostics
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team

PEELS = 5
_OTHER_STARTS, _OTHER_SD = (1.0, 0.4), 0.1
"""The first year's stock over K is also taken as nearly untouched, and as already fished down."""
_LEAST_INDEX_YEARS = 3
"""A peel with fewer years of index than this has nothing to be compared on."""


class _Refit(NamedTuple):
    b_over_bmsy: Floats
    """(T + 1,) of the whole data."""
    f_over_fmsy: Floats
    """Per unit of catch."""
    msy: float
    log_posterior: float


def diagnose(model: Model, units: Units, mode: Mode, spread: Floats, team: Team) -> Diagnostics:
    """The ranks share the refits."""
    years = len(model.catch)
    variants = [model.peeled(peel) for peel in range(PEELS + 1)]
    variants += [model.starting_near(depletion, _OTHER_SD) for depletion in _OTHER_STARTS]

    def refit(number: int) -> _Refit:
        report(team, f"checking the fit: refit {number + 1} of {len(variants)}")
        return _refit(variants[number], mode, spread, years, team.solo())

    refits = team.map(refit, range(len(variants)))
    whole, peels, others = refits[0], refits[1 : PEELS + 1], refits[PEELS + 1 :]
    ratios = [
        (
            peel.b_over_bmsy[years - cut] / whole.b_over_bmsy[years - cut],
            peel.f_over_fmsy[last] / whole.f_over_fmsy[last],
        )
        for cut, peel in enumerate(peels, 1)
        for last in [years - cut - 1]
    ]
    sensitivity = [
        (start, each.b_over_bmsy[-1], each.msy * units.catch, each.log_posterior - whole.log_posterior)
        for start, each in zip((model.priors["initial"].median, *_OTHER_STARTS), (whole, *others), strict=True)
    ]
    parameters = Parameters.from_logs(mode.logs)
    filtered = run_filter(model, parameters)
    return Diagnostics(
        log_likelihood=float(filtered.log_likelihood[0]),
        residuals=_residuals(model, parameters, filtered)[np.argsort(units.order)],
        peels=np.array([each.b_over_bmsy for each in (whole, *peels)]),
        mohn_rho=np.mean(ratios, axis=0) - 1,
        sensitivity=np.array(sensitivity),
    )


def _refit(model: Model, first: Mode, spread: Floats, years: int, team: Team) -> _Refit:
    """All NaN if it fails, which the checklist then says."""
    path, mode = np.full(years + 1, np.nan), first._replace(converged=False)
    if np.isfinite(model.log_index).any(axis=0).sum() >= _LEAST_INDEX_YEARS:
        mode = climb(model, first.logs, spread, team)
        if not mode.converged:
            mode = climb(model, starting_point(model, STARTING_RATES[0]), spread, team)
    if not mode.converged:
        return _Refit(path, path, np.nan, np.nan)
    found = Parameters.from_logs(mode.logs)
    path[: len(model.catch) + 1] = found.K * smoothed_path(run_filter(model, found), float(found.sigma[0]))
    return _Refit(path / found.b_msy, 1 / path / found.f_msy, float(found.msy[0]), mode.log_posterior)


def _residuals(model: Model, parameters: Parameters, filtered: Filtered) -> Floats:
    """Φ⁻¹ of the probability of an index no higher than the one seen, given all earlier years."""
    initial, residuals = model.priors["initial"], np.empty(model.log_index.shape)
    first = Cells(np.zeros(1, np.intp), np.log([initial.median]), np.ones(1))
    for year, before in enumerate([first, *filtered.grown]):
        variance = (parameters.sigma[0] if year else initial.sd) ** 2 + parameters.tau[0] ** 2
        sd = np.sqrt(variance + model.standard_error[:, year] ** 2)
        implied = model.log_index[:, year] - np.log(parameters.qK[0])
        probability = ndtr((implied[:, None] - before.log_p) / sd[:, None]) @ before.mass
        residuals[:, year] = ndtri(np.clip(probability, 1e-15, 1 - 1e-15))
    return residuals
