"""Opening whichever kind of result a file holds."""

from collections.abc import Callable

from hpcsdp.fitting.fit_file import read_fit
from hpcsdp.records import Record
from hpcsdp.results.result import as_result
from hpcsdp.results.simulation import load_simulation
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.hdf5 import kind_of
from hpcsdp.trials.trial_file import read_trial

_LOADERS: dict[str, Callable[[PathLike], Record]] = {
    "result": as_result,
    "simulation": load_simulation,
    "fit": read_fit,
    "trial": read_trial,
}


def load(path: PathLike) -> Record:
    return _LOADERS[kind_of(path, *_LOADERS)](path)
