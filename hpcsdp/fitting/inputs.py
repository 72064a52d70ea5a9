"""A fit from whatever the user gave: the fit itself, its file, or the data to make it from."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from hpcsdp.errors import InputError
from hpcsdp.fitting.fit_file import check_fit_output, read_fit, write_fit
from hpcsdp.fitting.priors import Assumptions
from hpcsdp.fitting.record import Fit
from hpcsdp.fitting.run import fit_stock
from hpcsdp.parallel.reporting import log
from hpcsdp.parallel.team import Team
from hpcsdp.stockdata.choices import Choices
from hpcsdp.stockdata.reading import read_stock
from hpcsdp.stockdata.series import StockData
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.hdf5 import is_hdf5


def fit_data(
    sources: Sequence[Any],
    choices: Choices,
    assumptions: Assumptions,
    seed: int,
    team: Team,
    check: Callable[[StockData], None] = lambda data: None,
) -> Fit:
    """Rank 0 reads the tables and says how it took them. `check` may refuse the data before the long work."""
    data = team.bcast(lambda: read_stock(sources, choices))
    for note in data.notes if team.speaks else ():
        log.info("%s", note)
    check(data)
    return fit_stock(data, assumptions, seed, team)


def given_fit(sources: Sequence[Any], choices: Choices, assumptions: Assumptions, team: Team) -> Fit | None:
    """The fit, if that is what the sources are."""

    def find() -> Fit | None:
        fits = [s for s in sources if isinstance(s, Fit) or (isinstance(s, str | os.PathLike) and is_hdf5(s))]
        if not fits:
            return None
        if len(sources) > 1:
            raise InputError("give either one fit or the tables to fit, not both and not several fits.")
        if any(choices) or any(assumptions):
            raise InputError("--catch, --index, --prior and the like apply to data, and this is a finished fit.")
        return fits[0] if isinstance(fits[0], Fit) else read_fit(fits[0])

    return team.bcast(find)


def fit_to_file(
    sources: Sequence[Any],
    output: PathLike | None,
    choices: Choices,
    assumptions: Assumptions,
    seed: int,
    team: Team,
    *,
    force: bool,
) -> Fit:
    """A fit, written to `output` if there is one. That is checked first, so that no work is lost."""
    path = None if output is None else team.bcast(lambda: check_fit_output(output, sources, force=force))
    fit = fit_data(sources, choices, assumptions, seed, team)
    if path:
        team.bcast(lambda: write_fit(fit, path, replace=force))
    return fit
