"""Advice as its HDF5 file holds it: the figures and the arrays, without the fit's draws."""

import json
from dataclasses import dataclass
from typing import Any

import h5py

from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.runtime.storage.hdf5 import opening


@dataclass(frozen=True, eq=False, repr=False)
class SavedAdvice(Record):
    """Advice that was read from a file, which is enough to export the options and to draw the outlook."""

    summary: dict[str, Any]
    arrays: Arrays

    def _glance(self) -> Glance:
        return Glance(f" of a quota of {self.summary['quota']:.3g}", [[""]], self.summary["alerts"])

    def _arrays(self) -> Arrays:
        return self.arrays

    def _columns(self) -> Columns:
        return tidy(self.arrays, ("option",))


def read_advice(path: PathLike) -> SavedAdvice:
    """Read the file that `Advice.save` wrote."""
    with opening(path, "advice") as file:
        summary = json.loads(file.attrs["summary"])
        arrays: Arrays = {}
        for name in dict.fromkeys(["option", "catch", *summary["consequences"]["advised"], *file]):
            dataset = file[name]
            axes = (name,) if dataset.is_scale else tuple(axis[0].name.lstrip("/") for axis in dataset.dims)
            arrays[name] = axes, dataset.asstr()[()].tolist() if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        return SavedAdvice(summary, arrays)
