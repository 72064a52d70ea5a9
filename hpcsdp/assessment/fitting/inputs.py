"""A fit from whatever the user gave: the fit itself, its file, or the data to make it from."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from hpcsdp.assessment.fitting.fit_record import Fit, read_fit
from hpcsdp.assessment.fitting.fit_stock import fit_stock
from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.tables.arguments import choices_of, sources_of
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.assessment.tables.reading import read_stock
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log
from hpcsdp.runtime.storage.hdf5 import is_hdf5


class Inputs(NamedTuple):
    """A fit or the tables to make it from, with how those are to be read and fitted."""

    sources: Sequence[Any]
    choices: Choices
    assumptions: Assumptions

    @classmethod
    def of(cls, data: Any, arguments: Mapping[str, Any]) -> "Inputs":
        """Collect the inputs from the `data` and the keyword arguments of a function that takes those of `fit`."""
        assumed = {name: own for name, own in arguments.items() if name in Assumptions._fields}
        return cls(sources_of(data), choices_of(arguments), Assumptions(**assumed))

    def new_fit(self, seed: int, comm: Communicator, check: Callable[[StockData], None] = lambda data: None) -> Fit:
        """Read the tables and fit them.

        Rank 0 reads the tables and logs how it read them. `check` may refuse the data before the long work.
        """
        data = comm.bcast(lambda: read_stock(self.sources, self.choices))
        for note in data.notes if comm.speaks else ():
            log.info("%s", note)
        check(data)
        return fit_stock(data, self.assumptions, seed, comm)

    def fit(self, seed: int, comm: Communicator, check: Callable[[StockData], None]) -> Fit:
        """Return the fit that was given, or else a new one. `check` may refuse the data of either."""
        if fit := comm.bcast(self._given_fit):
            check(fit.data)
            return fit
        return self.new_fit(seed, comm, check)

    def _given_fit(self) -> Fit | None:
        """Return the fit if the sources are a `Fit` or its file, and None if they are data."""
        fits = [s for s in self.sources if isinstance(s, Fit) or (isinstance(s, str | os.PathLike) and is_hdf5(s))]
        if not fits:
            return None
        if len(self.sources) > 1:
            raise InputError("give either one fit or the tables to fit, not both and not several fits.")
        if any(self.choices) or any(self.assumptions):
            raise InputError(
                f"{ARG.catch}, {ARG.index}, {ARG.priors} and the like apply to data, and this is a finished fit."
            )
        return fits[0] if isinstance(fits[0], Fit) else read_fit(fits[0])
