"""This module works out what a policy truly earns and risks, by simulation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.multistate.analysis.case_policies import Strategy, own_or_users
from hpcsdp.multistate.analysis.worlds import Case
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States, checked_start
from hpcsdp.multistate.simulation.path_values import Values, estimate
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_count, check_seed
from hpcsdp.runtime.errors import ARG
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import require_memory
from hpcsdp.runtime.parallel.reporting import warn

REPLICATES = 1000
"""By default, a policy is evaluated on this many paths."""
_MOST_YEARS = 10_000
"""An infinite horizon is simulated for at most this many years."""
_BYTES_A_CORNER = 100
"""In a year, a path takes this much for each corner of its cell of the grid."""


@dataclass(frozen=True, kw_only=True)
class MultistateEvaluation:
    """This is what a policy truly earns from one start, in a model with several states.

    Attributes:
        true_value: The mean discounted profit of simulated paths, or under "average" their long-run profit a year.
        true_value_error: Its standard error.
        promised_value: The result's own value at the start, or its gain.
        end_probability: The chance that the fishery ends within `years`.
        horizon_end_probability: The chance that it ends within a finite horizon, or None if there is none.
        long_run_means: The mean of each state, each control and the profit, while the fishery goes on. A finite horizon
            counts all its years, and any other leaves out the years before they settle.
        long_run_errors: Their standard errors.
        forbidden_share: The share of years with a forbidden choice. With any, `true_value` is −inf.
    """

    start: dict[str, Any]
    years: int
    replicates: int
    seed: int
    true_value: float
    true_value_error: float
    promised_value: float
    end_probability: float
    end_probability_error: float
    horizon_end_probability: float | None
    long_run_means: dict[str, float]
    long_run_errors: dict[str, float]
    forbidden_share: float


def checked_paths(case: Case, start: Any, years: int, replicates: int, seed: int, bytes_a_path: float = 0) -> States:
    """Return each path's start, once the size of a simulation is found to be in order."""
    check_count(ARG.years, years, 1, MAX_YEARS)
    check_count(ARG.replicates, replicates, 1, np.inf)
    check_seed(seed)
    need = replicates * (bytes_a_path + _BYTES_A_CORNER * 2 ** len(case.world.states))
    require_memory(need, f"simulating {replicates:,} replicates", f"Lower {ARG.replicates} or {ARG.years}.")
    return checked_start(case.world.states, start, replicates)


def plain_start(start: Any) -> dict[str, Any]:
    return {name: np.asarray(own, float).tolist() for name, own in start.items()}


def scored(
    world: Model,
    strategy: Strategy,
    start: States,
    years: int,
    seed: int,
    comm: Communicator,
    averaged: Iterable[str] = (),
) -> tuple[Values, Floats]:
    """Follow a strategy for as long as its value needs. Return its paths' values, and their profit in `years` years."""
    paths = len(next(iter(start.values())))
    values, early = Values(world, paths, _MOST_YEARS, averaged), np.zeros(paths)
    for drawn in strategy.paths(world, start, world.years or max(_MOST_YEARS, years), seed, comm):
        values.add(drawn)
        if values.years <= years:
            early[:] = values.profits
        if values.years >= years and values.is_complete:
            break
    return values, early


def evaluate_case(
    case: Case,
    start: Any,
    years: int,
    replicates: int,
    seed: int,
    policy: Callable[..., Any] | None,
    comm: Communicator,
) -> MultistateEvaluation:
    """Simulate on rank 0, and give every rank the figures."""
    first, world = checked_paths(case, start, years, replicates, seed), case.world
    years, strategy = min(years, world.years or years), own_or_users(case, policy)

    def work() -> MultistateEvaluation:
        values, _ = scored(world, strategy, first, years, seed, comm, [*world.states, *world.controls, "profit"])
        long_run = values.long_run
        warn(comm, values.warnings())
        value, ends = estimate(values.values), estimate(values.lifetimes <= years)
        return MultistateEvaluation(
            start=plain_start(start),
            years=years,
            replicates=replicates,
            seed=seed,
            true_value=value.mean,
            true_value_error=value.error,
            promised_value=case.result._promise(first),
            end_probability=ends.mean,
            end_probability_error=ends.error,
            horizon_end_probability=float(np.isfinite(values.lifetimes).mean()) if world.years else None,
            long_run_means={name: own.mean for name, own in long_run.estimates.items()},
            long_run_errors={name: own.error for name, own in long_run.estimates.items()},
            forbidden_share=values.forbidden_share,
        )

    return comm.bcast(work)
