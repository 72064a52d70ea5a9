"""Fitting of a stock's data, and advice on its quota."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from hpcsdp.api.data import Cells, ErrorColumns, Errors, Names, Shares
from hpcsdp.api.solves import Overrides
from hpcsdp.assessment.fitting.fit_file import check_fit_output, write_fit
from hpcsdp.assessment.fitting.fit_record import Fit, read_fit
from hpcsdp.assessment.fitting.inputs import Inputs
from hpcsdp.management.advice.advice_record import Advice
from hpcsdp.management.advice.request import Request
from hpcsdp.management.procedures.adviser import MAX_RISK, MAX_VARIABILITY
from hpcsdp.management.procedures.control_rules import ICES_PERCENTILE
from hpcsdp.output.workflows import advise_and_report
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.start import all_ranks
from hpcsdp.runtime.storage.files import PathLike

Priors = Mapping[str, tuple[float, float]] | None


def fit(
    data: Any,
    output: PathLike | None = None,
    *,
    catch: Names = None,
    index: Names = None,
    stock: str | None = None,
    effort: str | None = None,
    sheet: Names = None,
    errors: Errors = None,
    timing: Shares = None,
    catch_errors: Shares = None,
    blanks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year: str | None = None,
    split: Names = None,
    ignore: Names = None,
    error_columns: ErrorColumns = None,
    cells: Cells = None,
    model: str | None = None,
    shape: float | None = None,
    priors: Priors = None,
    relative_errors: bool = False,
    seed: int = 0,
    force: bool = False,
    comm: Any = None,
) -> Fit:
    """Fit a production model to a stock's catches and indices.

    The arguments from `catch` to `cells` say how the tables are read, as for `read_data`.

    Parameters
    ----------
    data : path, data frame or dict
        Anything that `read_data` takes.
    output : path, optional
        HDF5 file to write the fit to.
    model : str, optional
        "basic" takes each catch as given, with logistic growth. The default model lets the catches inform the fit.
    shape : float, optional
        Fixed shape of growth, where 2 is logistic. By default it is estimated.
    priors : dict, optional
        Median and sd of the log, for any of r, msy, sigma, tau, initial, shape, sigma_f, tau_catch, tau_effort or
        "tau:INDEX".
    relative_errors : bool
        Whether an index's standard errors only weight its years.
    seed : int
        Seed of all random numbers. One seed gives the same bits on any number of ranks.
    force : bool
        Whether other work that is already at the output may be replaced.
    comm : mpi4py.MPI.Comm, optional
        Communicator, by default of all ranks. Every rank must make the call, and each gets the result.

    Returns
    -------
    Fit
        Posterior draws, with the reference points and the checks of the fit.

    Examples
    --------
    >>> import hpcsdp
    >>> found = hpcsdp.fit("simulated-stock")
    >>> found.summary["msy"]["low"] < 5000 < found.summary["msy"]["high"], found.b_over_bmsy.shape
    (True, (2000, 31))
    """
    with all_ranks(comm) as comm:
        inputs = Inputs.of(data, locals())
        path = None if output is None else comm.bcast(lambda: check_fit_output(output, inputs.sources, force=force))
        found = inputs.new_fit(seed, comm)
        if path:
            comm.bcast(lambda: write_fit(found, path, replace=force))
        return found


def load_fit(path: PathLike) -> Fit:
    """Read a fit's file.

    Parameters
    ----------
    path : path
        HDF5 file that `fit` wrote.

    Returns
    -------
    Fit
        The fit, as it was when it was written.

    Examples
    --------
    >>> import hpcsdp
    >>> _ = hpcsdp.fit("simulated-stock", "fit.h5")
    >>> hpcsdp.load_fit("fit.h5").checks["starts_agree"]
    True
    """
    return read_fit(path)


def advise(
    data: Any,
    output: PathLike | None = None,
    *,
    survey: float | None = None,
    survey_index: str | None = None,
    max_variability: float = MAX_VARIABILITY,
    max_risk: float = MAX_RISK,
    overrides: Overrides = None,
    last_quota: float | None = None,
    interim_catch: float | str | Sequence[float | str] | None = None,
    percentile: float = ICES_PERCENTILE,
    years: int = 1,
    max_f: float = 1.0,
    catch: Names = None,
    index: Names = None,
    stock: str | None = None,
    effort: str | None = None,
    sheet: Names = None,
    errors: Errors = None,
    timing: Shares = None,
    catch_errors: Shares = None,
    blanks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year: str | None = None,
    split: Names = None,
    ignore: Names = None,
    error_columns: ErrorColumns = None,
    cells: Cells = None,
    model: str | None = None,
    shape: float | None = None,
    priors: Priors = None,
    relative_errors: bool = False,
    seed: int = 0,
    force: bool = False,
    comm: Any = None,
) -> Advice:
    """Advise the next quota, by the management procedure "advice".

    The arguments from `catch` to `relative_errors` say how the data are read and fitted, as for `fit`.

    Parameters
    ----------
    data : Fit, path, data frame or dict
        A fit, its file, or what `fit` takes.
    output : path, optional
        HTML file to write the report to.
    survey : float, optional
        This year's value of the index `survey_index`.
    survey_index : str, optional
        Name of the index that `survey` belongs to, by default the most precise current one.
    max_variability : float
        Target for the quota's mean yearly change, as a share of its mean.
    max_risk : float
        Target for the risk that the stock is under its limit.
    overrides : dict, optional
        Changes to the manager's keys, such as limits on a change of quota.
    last_quota : float, optional
        Quota in force, by default the last interim catch, or else the last catch.
    interim_catch : float, str or list, optional
        Catch, or "same-f", of each year between the data and the advice.
    percentile : float
        Percentile of the catch in the ICES option.
    years : int
        Years for which the quota holds.
    max_f : float
        Highest quota, as a multiple of the median catch at F_MSY.
    seed : int
        Seed of all random numbers. One seed gives the same bits on any number of ranks.
    force : bool
        Whether other work that is already at the output may be replaced.
    comm : mpi4py.MPI.Comm, optional
        Communicator, by default of all ranks. Every rank must make the call, and each gets the result.

    Returns
    -------
    Advice
        The quota, with its reasons, its alerts and the other catch options.

    Examples
    --------
    >>> import hpcsdp
    >>> advice = hpcsdp.advise("simulated-stock", "report.html")
    >>> advice.year, 0 < advice.quota <= advice.options["fmsy"] < advice.options["last-catch"]
    (2025, True)
    """
    given = {name: value for name, value in locals().items() if name not in ("data", "comm", "force")}
    with all_ranks(comm) as comm:
        if max_variability is None or max_risk is None:
            raise InputError("advice needs both targets. For none, set max_variability=2 or max_risk=1.")
        inputs = Inputs.of(data, given)
        command = _call(inputs.sources, given)
        return advise_and_report(inputs, output, Request.of(given), comm, command=command, force=force)


def _call(sources: Sequence[Any], arguments: dict[str, Any]) -> str:
    """Return the call as a reader could repeat it, with the type of any data that is not a file."""
    shown = [repr(str(each)) if isinstance(each, str | os.PathLike) else f"<{type(each).__name__}>" for each in sources]
    keywords = [f"{name}={value!r}" for name, value in arguments.items() if value is not None and value is not False]
    return f"hpcsdp.advise({shown[0] if len(shown) == 1 else '[' + ', '.join(shown) + ']'}, {', '.join(keywords)})"
