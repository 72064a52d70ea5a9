"""The public record of a fit, which joins its estimates to their file."""

from pathlib import Path

from hpcsdp.assessment.fitting.estimates import Estimates
from hpcsdp.assessment.fitting.fit_file import read_estimates, write_fit
from hpcsdp.runtime.storage.files import PathLike


class Fit(Estimates):
    """Posterior of a surplus production model of one stock, as returned by `fit` and `load_fit`.

    `summary` holds the figures of `fit --json`, and `checks` says whether the fit passed each check. Arrays by year
    cover the T years of catches and the year after them. Those of fishing are a year shorter, since the last of `years`
    has no catch yet.

    Attributes
    ----------
    data : StockData
        The series that were fitted.
    priors : dict of str to Prior
        The prior of each parameter.
    seed : int
        Seed of the sampler.
    draws : Parameters
        Posterior draws of equal weight, with the arrays `r`, `K`, `msy`, `sigma`, `shape`, `b_msy` and `f_msy`, each
        of shape (draws,).
    depletion : ndarray, shape (draws, T + 1)
        Stock over K at the start of each year.
    rate : ndarray of shape (draws, T), or None
        Harvest rate: the share of the stock that was caught. It is None where the catches are taken as exact.
    wild : ndarray, shape (series, T + 1)
        Probability that each value is an outlier, with the series in the order of `series_names`.
    model : {"full", "basic"}
        The model that was fitted.
    relative_errors : bool
        Whether an index's standard errors only weighted its years.
    mode : Parameters
        The posterior mode, as a single draw.
    diagnostics : Diagnostics
        Residuals, retrospective peels, and the sensitivity to the initial depletion.
    checklist : tuple of Check
        Every check, with its finding in words.
    effective_draws : float
        Effective sample size of the draws.
    version : str
        Release of hpcsdp that made the fit.
    """

    def _write_hdf5(self, path: Path, *, replace: bool) -> None:
        write_fit(self, path, replace=replace)


def read_fit(path: PathLike) -> Fit:
    """Read a fit's file, whichever release wrote it."""
    return read_estimates(path, Fit)
