"""A solved policy for one stock."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsdp.fishery.grid import check_last_quota
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy
from hpcsdp.runtime.storage.files import PathLike, check_output
from hpcsdp.runtime.storage.hdf5 import require_hdf5_name
from hpcsdp.single_stock.results.result_file import read_fields, write_result
from hpcsdp.single_stock.results.result_record import ResultRecord

_MOST_SENT = 1 << 22
"""Most states in a table that is broadcast to the other ranks. Each maps a larger one from the file."""
_SHOWN = 9
"""Number of a table's rows that a notebook shows."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultRecord, Record):
    """The optimal quota in each state, with how it was found and how far to trust it.

    `quota`, `value` and `expected_escapement` have shape (measured,), or (last_quota, measured) if the configuration
    has [quota_change]. With a finite horizon they are the first year's, and `quota_by_year` and `value_by_year` have
    the years in front. `value` is the model's value, which may exceed what the policy earns: see `evaluate`.

    `error_bound` bounds the distance of `value` from the exact solution on this grid. `grid_error` and `top_effect`
    estimate the error of the grid itself at the carrying capacity, and `true_value_estimate` what the policy earns from
    there. They are None where they were not estimated.

    Examples
    --------
    >>> import hpcsdp
    >>> result = hpcsdp.solve("reed", {"grid.points": 401})
    >>> result.quota_for(100)
    52.5
    """

    @property
    def escapement(self) -> Floats:
        """Measured stock less the quota."""
        return self.measured - self.quota

    def quota_for(self, measured: float, last_quota: float | None = None) -> float:
        """Return the first year's quota for a survey.

        Parameters
        ----------
        measured : float
            Measured stock. One above the grid is read as its top, with a warning.
        last_quota : float, optional
            Last year's quota, which is needed if it is part of the state.

        Returns
        -------
        float
            The quota, in stock units.

        Examples
        --------
        >>> import hpcsdp
        >>> hpcsdp.solve("reed", {"grid.points": 401}).quota_for(40)
        0.0
        """
        check_number(ARG.measured, measured, 0, np.inf)
        check_last_quota(last_quota, grids_of(self.config)["quota"], needed=self.last_quota is not None)
        for warning in off_the_grid(measured, self.measured[-1]):
            logging.getLogger("hpcsdp").warning("%s", warning)
        return float(policy_of(self).look_up(np.array([float(measured)]), np.array([last_quota or 0.0]))[0])

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the result as an HDF5 file. Under MPI, call it on one rank.

        Parameters
        ----------
        path : str or path
            File to write.
        force : bool, default False
            Whether to replace a file that is already there.
        """
        require_hdf5_name(path)
        write_result(self, check_output(path, replace=force), replace=force)

    def _glance(self) -> Glance:
        kind, row = "refined" if self.refinement else self.status, tuple[int, ...]()
        rows = "" if self.last_quota is None else f"{len(self.last_quota):,} last quotas × "
        headline = (
            f": {rows}{len(self.measured):,} measured stocks, horizon {self.config.time.horizon}, "
            f"{kind} after {self.iterations} iterations, error bound {self.error_bound:.1e}"
        )
        header = ["measured stock", "quota", "value"]
        shown = np.unique(np.linspace(0, len(self.measured) - 1, _SHOWN).astype(int))
        if self.last_quota is not None:
            row = (len(self.last_quota) // 4,)
            header[1] += f" after one of {figure_text(self.last_quota[row])}"
        figures = np.transpose([values[shown] for values in (self.measured, self.quota[row], self.value[row])])
        return Glance(
            headline, [header, *([figure_text(value, 4) for value in line] for line in figures)], self.warnings
        )

    def _arrays(self) -> Arrays:
        axes = ("measured",) if self.last_quota is None else ("last_quota", "measured")
        arrays: Arrays = {axis: ((axis,), getattr(self, axis)) for axis in axes}
        arrays |= {
            name: (axes, getattr(self, name)) for name in ("quota", "escapement", "expected_escapement", "value")
        }
        if self.quota_by_year is not None:
            arrays["year"] = ("year",), 1 + np.arange(len(self.quota_by_year))
            arrays |= {name: (("year", *axes), getattr(self, name)) for name in ("quota_by_year", "value_by_year")}
        return arrays

    def _columns(self) -> Columns:
        return tidy(arrays := self._arrays(), arrays["quota"][0])


def off_the_grid(measured: float, top: float) -> list[str]:
    """Return the warning about a survey above the top of the measured grid, if it is."""
    return [
        f"a measured stock of {measured:g} is above the top of the grid, and gets the quota of that top ({top:g}). "
        "Solve again with a higher grid.max."
    ] * bool(measured > top * (1 + 1e-9))


def load_result(path: PathLike) -> Result:
    """Read one stock's result from its file. Tables of over a million states are mapped into memory."""
    return Result(**read_fields(path))


def as_result(given: Result | PathLike) -> Result:
    """Return a result, or the one in a file, with a warning if that is not to be trusted."""
    if isinstance(given, Result):
        return given
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise InputError(f"a Result or the path of one is needed, and {type(given).__name__} was given.")
    result = load_result(given)
    if result.status != "converged":
        logging.getLogger("hpcsdp").warning("%s did not converge: its policy may not be the best.", given)
    return result


def shared_result(given: Result | PathLike, comm: Communicator) -> Result:
    """Return the result on every rank.

    Rank 0 reads a file for all, unless its tables are so large that each rank maps them.
    """

    def read() -> Result | None:
        result = as_result(given)
        return result if comm.size == 1 or result.quota.size <= _MOST_SENT else None

    return given if isinstance(given, Result) else comm.bcast(read) or load_result(given)


def policy_of(result: ResultRecord) -> QuotaTable:
    """Return a result's quotas as a table of shape (year, last_quota, measured), with 1 for an absent axis."""
    by_year = result.quota[None] if result.quota_by_year is None else result.quota_by_year
    quota = by_year[:, None] if result.last_quota is None else by_year
    return QuotaTable(quota, grids_of(result.config)["measured"], ChangeRules.from_config(result.config))


def sketch_of(result: Result) -> Scenario:
    """Return the result's scenario as far as it can be known without running the user's code.

    A user's growth is interpolated from its stored samples, and a user's profit is left out. That is enough to see
    where the policy takes the stock.
    """
    functions: dict[str, Any] = {}
    if (samples := result._samples.get("growth.function")) is not None:
        escapement = np.linspace(0, grids_of(result.config)["stock"].top, len(samples))
        functions["growth.function"] = lambda values: np.interp(values, escapement, samples)
    return Scenario(result.config, functions)


def with_functions(result: Result, scenario: Scenario) -> Result:
    """Return the result, remembering the user's functions so that it can be evaluated without a configuration."""
    return replace(result, _functions=scenario.user_functions)
