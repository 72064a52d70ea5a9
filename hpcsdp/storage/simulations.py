"""Simulations as HDF5 or tidy CSV."""

import numpy as np

from hpcsdp.simulation import SERIES, Simulation
from hpcsdp.storage.files import PathLike, check_output
from hpcsdp.storage.hdf5 import add, array, config_of, creating, opening
from hpcsdp.storage.tables import require_suffix, write_table

SUFFIXES = (".h5", ".hdf5", ".csv")


def save_simulation(simulation: Simulation, given: PathLike, *, force: bool) -> None:
    suffix, path = require_suffix(given, SUFFIXES), check_output(given, replace=force)
    replicates, years = simulation.stock.shape
    series = [getattr(simulation, name) for name in SERIES]
    if suffix == ".csv":
        rows = (
            [replicate + 1, year, *row]
            for replicate in range(replicates)
            for year, row in enumerate(np.column_stack([values[replicate] for values in series]).tolist(), 1)
        )
        write_table(path, ["replicate", "year", *SERIES], rows, replace=force)
        return
    with creating(path, "simulation", simulation.config, replace=force) as file:
        file.attrs["seed"] = simulation.seed
        replicate = add(file, "replicate", np.arange(1, replicates + 1), "replicate")
        year = add(file, "year", np.arange(1, years + 1), "year")
        for (name, long_name), values in zip(SERIES.items(), series, strict=True):
            add(file, name, values, long_name, replicate, year)
        add(file, "discounted_profit", simulation.discounted_profit, "total discounted profit", replicate)


def load_simulation(path: PathLike) -> Simulation:
    with opening(path, "simulation") as file:
        shape = (len(file["replicate"]), len(file["year"]))
        return Simulation(
            config=config_of(file, path),
            seed=int(file.attrs["seed"]),
            discounted_profit=array(file, "discounted_profit", shape[:1]),
            **{name: array(file, name, shape) for name in SERIES},
        )
