"""Simulated trajectories."""

import os
from dataclasses import dataclass

from hpcsdp.arrays import Floats
from hpcsdp.config.schema import Config

SERIES = {
    "stock": "true stock at the start of the year",
    "measured": "measured stock",
    "quota": "quota",
    "catch": "catch",
    "profit": "profit, not discounted",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """Trajectories, as arrays with a row for each replicate and a column for each year."""

    config: Config
    """The world that was simulated."""
    seed: int
    stock: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    discounted_profit: Floats
    """Each replicate's total, with the scrap value if it ran to the end of a finite horizon."""

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write HDF5 (.h5) or tidy CSV (.csv)."""
        from hpcsdp.storage.simulations import save_simulation

        save_simulation(self, path, force=force)

    def __repr__(self) -> str:
        return f"<hpcsdp.Simulation: {self.stock.shape[0]:,} replicates of {self.stock.shape[1]:,} years>"
