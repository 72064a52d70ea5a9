"""A fit from whatever the user gave: the fit itself, its file, or the data to make it from."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from hpcsdp.assessment.fitting.fit_file import check_fit_output, write_fit
from hpcsdp.assessment.fitting.fit_record import Fit, read_fit
from hpcsdp.assessment.fitting.fit_stock import fit_stock
from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.assessment.tables.reading import read_stock
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.runtime.storage.hdf5 import is_hdf5


def fit_data(
    sources: Sequence[Any],
    choices: Choices,
    assumptions: Assumptions,
    seed: int,
    comm: Communicator,
    check: Callable[[StockData], None] = lambda data: None,
) -> Fit:
    """Read the sources and fit them.

    Rank 0 reads the tables and logs how it read them. `check` may refuse the data before the long work.
    """
    data = comm.bcast(lambda: read_stock(sources, choices))
    for note in data.notes if comm.speaks else ():
        log.info("%s", note)
    check(data)
    return fit_stock(data, assumptions, seed, comm)


def given_fit(sources: Sequence[Any], choices: Choices, assumptions: Assumptions, comm: Communicator) -> Fit | None:
    """Return the fit if the sources are a `Fit` or its file, and None if they are data."""

    def find() -> Fit | None:
        fits = [s for s in sources if isinstance(s, Fit) or (isinstance(s, str | os.PathLike) and is_hdf5(s))]
        if not fits:
            return None
        if len(sources) > 1:
            raise InputError("give either one fit or the tables to fit, not both and not several fits.")
        if any(choices) or any(assumptions):
            raise InputError(
                f"{ARG.catch}, {ARG.index}, {ARG.priors} and the like apply to data, and this is a finished fit."
            )
        return fits[0] if isinstance(fits[0], Fit) else read_fit(fits[0])

    return comm.bcast(find)


def fit_to_file(
    sources: Sequence[Any],
    output: PathLike | None,
    choices: Choices,
    assumptions: Assumptions,
    seed: int,
    comm: Communicator,
    *,
    force: bool,
) -> Fit:
    """Fit the sources, and write the fit to `output` if there is one.

    The output path is checked first, so that no work is lost.
    """
    path = None if output is None else comm.bcast(lambda: check_fit_output(output, sources, force=force))
    fit = fit_data(sources, choices, assumptions, seed, comm)
    if path:
        comm.bcast(lambda: write_fit(fit, path, replace=force))
    return fit
