"""A solved policy."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hpcsdp.arrays import Floats
from hpcsdp.config.schema import Config
from hpcsdp.version import __version__

if TYPE_CHECKING:
    from hpcsdp.model.functions import UserFunction


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """What `refine` achieved. All values are from the true stock `start`."""

    start: float
    true_value: float
    previous_true_value: float
    ceiling: float
    """What perfect measurement would earn, which no policy can beat."""

    @property
    def gain(self) -> float:
        return self.true_value - self.previous_true_value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best quota for each measured stock. Arrays run over `measured`; by year, first year first.

    `value` is what the manager's model promises, which is not what the policy earns: see `evaluate`.
    """

    config: Config
    measured: Floats
    value: Floats
    quota: Floats
    expected_escapement: Floats
    value_by_year: Floats | None
    quota_by_year: Floats | None
    status: str
    error_bound: float
    residuals: Floats
    seconds: Floats
    ranks: int
    mpi_library: str
    version: str = __version__
    warnings: tuple[str, ...] = ()
    refinement: Refinement | None = None
    _samples: Mapping[str, Floats] = field(default_factory=dict)
    _functions: Mapping[str, UserFunction] = field(default_factory=dict)

    @property
    def escapement(self) -> Floats:
        return self.measured - self.quota

    @property
    def iterations(self) -> int:
        return len(self.residuals)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write an HDF5 result. Under MPI, call this on one rank."""
        from hpcsdp.storage.results import save_result

        save_result(self, path, force=force)

    def __repr__(self) -> str:
        kind = "refined" if self.refinement else self.status
        return (
            f"<hpcsdp.Result: {len(self.measured):,} measured stocks, horizon {self.config.time.horizon}, "
            f"{kind} after {self.iterations} iterations, error bound {self.error_bound:.1e}>"
        )


def policy_table(result: Result) -> Floats:
    """The quotas with a row for each year: one row for all years if the horizon is infinite."""
    return result.quota[None] if result.quota_by_year is None else result.quota_by_year
