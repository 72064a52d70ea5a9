"""The likelihood, and the stock's distribution in each year, by a filter on a moving grid in log p.

Each draw of the parameters has a grid of its own in each year. Its step is half the smallest standard deviation in
play, which makes the sums over it accurate to about 1e-4, and it covers only the cells that have any mass: usually 25
to 100. The cells of many draws lie end to end in one array, so that numpy works on all of them at once.
"""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.parameters import Parameters
from hpcsdp.assessment.fitting.priors import log_density
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, Indices, expand_ranges

COLLAPSED = 1e-3
"""Value of f(p − c) at or under which a stock did not survive its catch."""
CELLS_AN_SD = 2
"""Number of cells to a standard deviation. A check of the fit halves the step to see if it matters."""
_REACH = 8
"""Reach of a kernel in standard deviations, at which a normal density has fallen to 1e-14 of its peak."""
_NEGLIGIBLE = 1e-14
"""Probability under which a cell is dropped, so that the grid follows the stock."""
_LOG_RANGE = (-12.0, 6.0)
"""Range of the first year's log p. Beyond it no stock survives its first year."""


class Cells(NamedTuple):
    """A distribution of log p for each draw.

    Its arrays are (cells,), in order of draw, and each draw's mass sums to 1.
    """

    draw: Indices
    log_p: Floats
    mass: Floats

    def where(self, kept: Floats) -> "Cells":
        """Return the cells that the mask `kept` selects, without normalising their mass again."""
        return Cells._make(values[kept] for values in self)


class Filtered(NamedTuple):
    """Output of the filter for each draw of the parameters."""

    log_likelihood: Floats
    """Joint log-likelihood of the log indices and of the stock surviving every catch, (draws,)."""
    surveyed: list[Cells]
    """Cells of each of the T + 1 years, given the indices up to that year. Only those that survive its catch stay."""
    grown: list[Cells]
    """The same cells in the first T years, moved to the mean of next year's log p."""


class _Surveys(NamedTuple):
    """All the indices of each year as one normal likelihood of log p. Its arrays are (T + 1, draws)."""

    centre: Floats
    precision: Floats
    log_height: Floats

    @classmethod
    def of(cls, model: Model, parameters: Parameters) -> "_Surveys":
        seen = np.isfinite(model.log_index)
        variance = parameters.tau[:, :, None] ** 2 + model.standard_error**2
        implied, weight = np.nan_to_num(model.log_index) - np.log(parameters.qK)[:, :, None], seen / variance
        precision = weight.sum(axis=1)
        centre = (weight * implied).sum(axis=1) / np.maximum(precision, 1e-300)
        misfit = weight * (implied - centre[:, None]) ** 2 + seen * np.log(2 * np.pi * variance)
        return cls(centre.T, precision.T, -0.5 * misfit.sum(axis=1).T)


def run_filter(model: Model, parameters: Parameters, cells_an_sd: int = CELLS_AN_SD) -> Filtered:
    """Filter the stock through the years for each draw, on a grid with `cells_an_sd` cells to a standard deviation."""
    surveys, sigma, initial = _Surveys.of(model, parameters), parameters.sigma, model.priors["initial"]
    draws, width = len(sigma), 2 * _REACH * cells_an_sd + 1
    total, surveyed, grown = surveys.log_height.sum(axis=0), [], list[Cells]()
    for year, (centre, precision) in enumerate(zip(surveys.centre, surveys.precision, strict=True)):
        survey_sd = 1 / np.sqrt(np.maximum(precision, 1e-300))
        step = np.minimum(np.minimum(sigma, survey_sd), np.inf if year else initial.sd) / cells_an_sd
        if year:
            firsts = np.searchsorted(grown[-1].draw, np.arange(draws))
            low = np.minimum.reduceat(grown[-1].log_p, firsts) - _REACH * sigma
            high = np.maximum.reduceat(grown[-1].log_p, firsts) + _REACH * sigma
        else:
            low, high = np.clip(np.log(initial.median) + _REACH * initial.sd * np.array([-1, 1]), *_LOG_RANGE)
        low, high = (
            np.maximum(low, np.minimum(centre, high) - _REACH * survey_sd),
            np.minimum(high, np.maximum(centre, low) + _REACH * survey_sd),
        )
        counts = np.maximum(((high - low) / step).astype(np.intp) + 1, width)
        draw, place = expand_ranges(np.zeros(draws, np.intp), counts)
        log_p, firsts = low[draw] + step[draw] * place, np.cumsum(counts) - counts
        if year:
            log_mass = np.log(_spread(grown[-1], sigma, low, step, counts, width) + 1e-300)
        else:
            log_mass = log_density(initial, log_p) + np.log(step)[draw]
        log_mass -= 0.5 * precision[draw] * (log_p - centre[draw]) ** 2
        peak = np.maximum.reduceat(log_mass, firsts)
        cells = Cells(draw, log_p, np.exp(log_mass - peak[draw]))
        cells = cells.where(cells.mass > _NEGLIGIBLE)
        if year < len(model.catch):
            cells, moved, survived = _after_the_catch(cells, parameters, model.catch[year])
            total = np.where(survived, total, -np.inf)
        sums = np.bincount(cells.draw, cells.mass, draws)
        total += peak + np.log(sums)
        surveyed.append(cells._replace(mass=cells.mass / sums[cells.draw]))
        if year < len(model.catch):
            grown.append(surveyed[-1]._replace(log_p=moved))
    return Filtered(total, surveyed, grown)


def _after_the_catch(cells: Cells, parameters: Parameters, catch: float) -> tuple[Cells, Floats, Floats]:
    """Return the cells that survive, the mean of next year's log p from each, and whether each draw has any.

    A draw with none goes on from p = 1, so that every draw always has cells.
    """
    following = PellaTomlinson(parameters.r[cells.draw], 1.0)(np.exp(cells.log_p) - (catch / parameters.K)[cells.draw])
    survived = np.bincount(cells.draw, following > COLLAPSED, len(parameters.r)) > 0
    following = np.where(survived[cells.draw], following, 1.0)
    kept = following > COLLAPSED
    cells = cells.where(kept)
    return cells, np.log(following[kept]) - 0.5 * parameters.sigma[cells.draw] ** 2, survived


def _spread(grown: Cells, sigma: Floats, low: Floats, step: Floats, counts: Indices, width: int) -> Floats:
    """Return the mass in each cell of the new grids after process error.

    Each old cell reaches the nearest `width` new ones. That is all of the kernel that matters: either σ sets the step,
    or the survey's window is no wider than `width` cells.
    """
    draw = grown.draw
    position = (grown.log_p - low[draw]) / step[draw]
    first = np.clip(np.rint(position).astype(np.intp) - width // 2, 0, (counts - width)[draw])
    offset, curvature = position - first, (0.5 * (step / sigma) ** 2)[draw]
    height = np.log(grown.mass * np.sqrt(curvature / np.pi))
    # The log of each kernel is a parabola in the place k among those cells, so one product gives them all.
    parabolas = np.column_stack([height - curvature * offset**2, 2 * curvature * offset, -curvature])
    places = np.arange(width)
    kernels = parabolas @ np.vander(places.astype(float), 3, increasing=True).T
    targets = (first + (np.cumsum(counts) - counts)[draw])[:, None] + places
    return np.bincount(targets.ravel(), np.exp(kernels, out=kernels).ravel(), counts.sum())


def sample_paths(filtered: Filtered, sigma: Floats, uniform: Floats) -> Floats:
    """Return one path of p for each draw, given all the data, sampled backwards.

    The result and the `uniform` random numbers are (draws, T + 1).
    """
    draws, paths = np.arange(len(sigma)), np.empty(uniform.shape)
    for year, cells in reversed(list(enumerate(filtered.surveyed))):
        log_mass, firsts = np.log(cells.mass), np.searchsorted(cells.draw, draws)
        if year < len(filtered.grown):
            log_mass -= 0.5 * ((paths[cells.draw, year + 1] - filtered.grown[year].log_p) / sigma[cells.draw]) ** 2
        mass = np.exp(log_mass - np.maximum.reduceat(log_mass, firsts)[cells.draw])
        sums = np.cumsum(mass / np.add.reduceat(mass, firsts)[cells.draw])
        chosen = np.clip(np.searchsorted(sums, draws + uniform[:, year]), firsts, np.append(firsts[1:], len(sums)) - 1)
        paths[:, year] = cells.log_p[chosen]
    return np.exp(paths)


def smoothed_path(filtered: Filtered, sigma: float) -> Floats:
    """Return exp E log p in each year given all the data, (T + 1,), for a filter of one draw."""
    later = filtered.surveyed[-1]
    means = [later.mass @ later.log_p]
    for cells, grown in zip(filtered.surveyed[-2::-1], filtered.grown[::-1], strict=True):
        log_joint = np.log(cells.mass)[:, None] - 0.5 * ((later.log_p - grown.log_p[:, None]) / sigma) ** 2
        joint = np.exp(log_joint - log_joint.max(axis=0))
        later = cells._replace(mass=joint @ (later.mass / joint.sum(axis=0)))
        means.append(later.mass @ later.log_p)
        later = later.where(later.mass > _NEGLIGIBLE)
    return np.exp(means[::-1])
