"""Simulated trajectories of one stock, and their files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.model.identity import config_in, identity_of
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy
from hpcsdp.runtime.storage.files import PathLike, require_suffix
from hpcsdp.runtime.storage.hdf5 import add, array, counting, creating, identity_in, opening

SUFFIXES = (".h5", ".hdf5", ".csv")
_AXES = ("replicate", "year")
SERIES = {
    "stock": "true stock at the start of the year",
    "measured": "measured stock",
    "quota": "quota",
    "catch": "catch",
    "profit": "profit, not discounted",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Record):
    """Simulated trajectories of one stock under a policy.

    `stock`, `measured`, `quota`, `catch` and `profit` have shape (replicates, years).
    """

    config: Config
    """Configuration of the operating model that was simulated."""
    seed: int
    stock: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    discounted_profit: Floats
    """Total of each replicate, with the scrap value if it ran to the end of a finite horizon."""
    final_stock: Floats | None = None
    """True stock of each replicate after its last year."""

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the trajectories to a file.

        Parameters
        ----------
        path : str or path
            File to write: HDF5 (.h5 or .hdf5) or tidy CSV (.csv).
        force : bool, default False
            Whether to replace a file that is already there.
        """
        require_suffix(path, SUFFIXES)
        super().save(path, force=force)

    def _glance(self) -> Glance:
        rows = [[name, *map(figure_text, np.quantile(getattr(self, name), [0.05, 0.5, 0.95]))] for name in SERIES]
        headline = f": {self.stock.shape[0]:,} replicates of {self.stock.shape[1]:,} years"
        return Glance(headline, [["over all years", "5%", "median", "95%"], *rows])

    def _arrays(self) -> Arrays:
        arrays: Arrays = {axis: ((axis,), counting(size)) for axis, size in zip(_AXES, self.stock.shape, strict=True)}
        arrays |= {name: (_AXES, getattr(self, name)) for name in SERIES}
        totals = {"discounted_profit": self.discounted_profit, "final_stock": self.final_stock}
        return arrays | {name: (_AXES[:1], values) for name, values in totals.items() if values is not None}

    def _columns(self) -> Columns:
        return tidy(self._arrays(), _AXES)

    def _write_hdf5(self, path: Path, *, replace: bool) -> None:
        replicates, years = self.stock.shape
        with creating(path, "simulation", identity_of(self.config), replace=replace) as file:
            file.attrs["seed"] = np.int32(self.seed) if self.seed < 2**31 else self.seed
            replicate = add(file, "replicate", counting(replicates), "replicate")
            year = add(file, "year", counting(years), "year")
            for name, long_name in SERIES.items():
                add(file, name, getattr(self, name), long_name, replicate, year)
            add(file, "discounted_profit", self.discounted_profit, "total discounted profit", replicate)
            if self.final_stock is not None:
                add(file, "final_stock", self.final_stock, "true stock after the last year", replicate)


def load_simulation(path: PathLike) -> Simulation:
    """Read the trajectories of one stock from an HDF5 file."""
    with opening(path, "simulation") as file:
        shape = (len(file["replicate"]), len(file["year"]))
        return Simulation(
            config=config_in(identity_in(file, path), path),
            seed=int(file.attrs["seed"]),
            discounted_profit=array(file, "discounted_profit", shape[:1]),
            final_stock=array(file, "final_stock", shape[:1]) if "final_stock" in file else None,
            **{name: array(file, name, shape) for name in SERIES},
        )
