"""The model's matrices, for looking inside."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats
from hpcsdp.config.read import Source
from hpcsdp.errors import InputError
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.lattice import Lattice
from hpcsdp.linalg.noise_matrix import growth_matrix, measurement_matrix
from hpcsdp.model.fishery import make_fishery
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.operators.belief import make_belief
from hpcsdp.parallel.machine import require_memory


class Matrices:
    """The matrices of a configuration, built on request by this process alone.

    They are multiplied out, so all but `next_stock` take memory that grows as n². The grids are the attributes
    `stock`, `measured`, `harvest` and `quota`.
    """

    def __init__(self, config: Source, overrides: Mapping[str, Any] | None = None) -> None:
        self._fishery = fishery = make_fishery(config, overrides)
        self._explicit = AssembledMatrices(fishery)
        self.stock, self.measured = fishery.stock.values, fishery.measured.values
        self.harvest, self.quota = fishery.harvest.values, fishery.quota.values

    def growth(self) -> csr_array:
        """F: from escapement to next year's stock."""
        return self._if_it_fits().growth.copy()

    def measurement(self) -> csr_array:
        """M: from stock to measured stock."""
        return self._if_it_fits().measurement.copy()

    def implementation(self) -> csr_array:
        """I: from quota to harvest."""
        return self._if_it_fits().harvest(self.quota)

    def belief(self) -> csr_array:
        """B: from measured stock to stock."""
        return self._if_it_fits().belief.copy()

    def expected_profit(self) -> Floats:
        """B·P·Iᵀ, by measured stock and quota. The mean-growth approximation takes P at (y, q) instead."""
        explicit, fishery = self._if_it_fits(), self._fishery
        if fishery.config.solver.approximation == "mean-growth":
            return fishery.profit(self.measured[:, None], self.quota)
        return explicit.belief @ fishery.profit(self.stock[:, None], self.harvest) @ self.implementation().T

    def transition(self, quota: float) -> csr_array:
        """T_q for a quota in stock units: from this year's measured stock to next year's."""
        _check("quota", quota, self._fishery.quota)
        return self._if_it_fits().column(quota)[0]

    def next_stock(self, measured: float, quota: float) -> Floats:
        """The distribution of next year's true stock over `stock`, in the full model."""
        fishery = self._fishery
        _check("measured", measured, fishery.measured)
        _check("quota", quota, fishery.quota)
        belief, seen = make_belief(fishery, measurement_matrix(fishery)), fishery.measured.split(measured)
        stock = seen[seen > 0] @ belief.rows(np.flatnonzero(seen))
        harvest = self._explicit.harvest(np.array([quota], dtype=float)).toarray()
        (law,) = growth_matrix(fishery).transposed_times(Lattice(fishery).escapement_laws(stock[None], harvest))
        return np.maximum(law, 0.0)

    def _if_it_fits(self) -> AssembledMatrices:
        points = max(map(len, (self.stock, self.measured, self.harvest, self.quota)))
        require_memory(60 * points**2, f"multiplying out a matrix of {points:,} points", "Lower grid.points.")
        return self._explicit


def _check(name: str, value: float, grid: Grid) -> None:
    if not 0 <= value <= grid.top:
        raise InputError(f"{name} = {value} is not allowed: it must be from 0 to {grid.top:g}, the top of its grid.")
