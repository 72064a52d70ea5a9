"""Matrices of a one-stock model, for inspection."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.scenario import make_scenario
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.machine import require_memory
from hpcsdp.single_stock.operators.assembled import AssembledMatrices
from hpcsdp.single_stock.operators.belief_matrix import make_belief
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.problems.by_measurement.assembled_engine import quota_block

_BYTES_A_CELL = 60
"""Bytes for each cell of a full CSR matrix, with the temporaries from which it is made."""


class Matrices:
    """Matrices of a one-stock configuration, built on request by this process alone.

    They are multiplied out, so all but `next_stock` take memory that grows as n².

    Parameters
    ----------
    config : str, path-like, mapping or Config
        What `load_config` takes.
    overrides : mapping, optional
        Keys that replace those of `config`.

    Attributes
    ----------
    stock, measured, harvest, quota : ndarray
        The four grids.

    Examples
    --------
    >>> import hpcsdp
    >>> matrices = hpcsdp.Matrices("reed", {"grid.points": 201})
    >>> round(float(matrices.next_stock(measured=100, quota=50) @ matrices.stock))
    75
    """

    def __init__(self, config: Source, overrides: Mapping[str, Any] | None = None) -> None:
        self._scenario = make_scenario(config, overrides)
        self._world = world = self._scenario.world
        self._assembled = AssembledMatrices(world, bayes=self._scenario.bayes)
        self.stock, self.measured = world.stock.values, world.measured.values
        self.harvest, self.quota = world.harvest.values, world.quota.values

    def __repr__(self) -> str:
        grids = ", ".join(f"{grid.points:,} {name}" for name, grid in self._world.grids.items())
        return f"<hpcsdp.Matrices on {grids}>"

    def growth(self) -> csr_array:
        """Return F, the distribution of next year's stock given the escapement, (stock, stock)."""
        return self._if_it_fits().growth.copy()

    def measurement(self) -> csr_array:
        """Return M, the observation error: the distribution of the survey given the stock, (stock, measured)."""
        return self._if_it_fits().measurement.copy()

    def implementation(self) -> csr_array:
        """Return I, the implementation error: the distribution of the harvest given the quota, (quota, harvest)."""
        return self._if_it_fits().harvest(self.quota)

    def belief(self) -> csr_array:
        """Return B, the belief about the stock given the survey, (measured, stock)."""
        return self._if_it_fits().belief.copy()

    def expected_profit(self) -> Floats:
        """Return the expected profit B·P·Iᵀ, by measured stock and quota.

        The mean-growth approximation takes P at (y, q) instead.
        """
        assembled = self._if_it_fits()
        if self._scenario.config.solver.approximation == "mean-growth":
            return self._world.dynamics.profit(self.measured[:, None], self.quota)
        return assembled.belief @ assembled.profit @ self.implementation().T

    def transition(self, quota: float) -> csr_array:
        """Return T_q, the distribution of next year's measured stock given this year's.

        Parameters
        ----------
        quota : float
            The quota q, in stock units.

        Returns
        -------
        scipy.sparse.csr_array, shape (measured, measured)
            The transition matrix.
        """
        _check("quota", quota, self._world.quota)
        return quota_block(self._scenario, self._if_it_fits(), quota).block

    def next_stock(self, measured: float, quota: float) -> Floats:
        """Return the distribution of next year's true stock, in the full model.

        Parameters
        ----------
        measured : float
            The survey of the present year.
        quota : float
            The quota that is then set.

        Returns
        -------
        ndarray, shape (stock,)
            The probability of each point of `stock`.
        """
        world, noise = self._world, NoiseMatrices(self._world)
        _check("measured", measured, world.measured)
        _check("quota", quota, world.quota)
        belief, seen = make_belief(noise, bayes=self._scenario.bayes), world.measured.split(measured)
        stock = seen[seen > 0] @ belief.rows(np.flatnonzero(seen))
        harvest = self._assembled.harvest(np.array([quota], dtype=float)).toarray()
        (law,) = noise.growth.transposed_times(noise.lattice.escapement_laws(stock[None], harvest))
        return np.maximum(law, 0.0)

    def _if_it_fits(self) -> AssembledMatrices:
        points = self._world.most_points
        require_memory(
            _BYTES_A_CELL * points**2, f"multiplying out a matrix of {points:,} points", "Lower grid.points."
        )
        return self._assembled


def _check(name: str, value: float, grid: Grid) -> None:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= grid.top):
        raise InputError(f"{name} = {value} is not allowed: it must be from 0 to {grid.top:g}, the top of its grid.")
