"""This module solves one problem, or many."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from hpcsdp.assessment.fitting.as_config import fitted_config
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.fishery.config import read
from hpcsdp.fishery.config.examples import DEFAULT_EXAMPLE
from hpcsdp.fishery.config.read import Source, multistate_keys
from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.config.sweeps import Sweep
from hpcsdp.fishery.model.scenario import make_scenario
from hpcsdp.mdp.solve_job import CHECKPOINT_EVERY
from hpcsdp.multistate.analysis.multistate_sweep import sweep_model
from hpcsdp.multistate.analysis.worlds import keys_of, make_case
from hpcsdp.multistate.model.model import make_model
from hpcsdp.multistate.multistate_job import solved_on_all_ranks
from hpcsdp.multistate.multistate_result import read_multistate_result
from hpcsdp.multistate.recognising import has_several_states, refuse_unused
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.parallel.start import all_ranks
from hpcsdp.runtime.parallel.stopping import Stopper, parse_walltime
from hpcsdp.runtime.storage.files import PathLike, protect_inputs
from hpcsdp.single_stock.analysis.stock_sweep import run_sweep
from hpcsdp.single_stock.analysis.truth import own_scenario
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.results.result import load_result as load_stock_result
from hpcsdp.single_stock.results.result import with_functions
from hpcsdp.single_stock.solving import run

Overrides = Mapping[str, Any] | None
Walltime = float | str | timedelta | None


def stopper_for(walltime: Walltime) -> Stopper:
    """Return the stopper that ends a job before its `walltime` runs out."""
    stopper = Stopper()
    if isinstance(walltime, str):
        walltime = parse_walltime(walltime)
    elif isinstance(walltime, timedelta):
        walltime = walltime.total_seconds()
    if walltime is not None and walltime != np.inf:
        check_number("walltime", walltime, 0, np.inf, " seconds")
        stopper.limit(walltime)
    return stopper


def load_config(source: Source = DEFAULT_EXAMPLE, overrides: Overrides = None) -> Config | dict[str, Any]:
    """Read and validate a configuration.

    Parameters
    ----------
    source
        A TOML file, a built-in example's name, a `Config`, or a mapping, which may be nested or use dotted keys.
    overrides
        Keys that replace those of `source`, such as `{"grid.points": 2001}`.

    Returns
    -------
    Config or dict
        For one stock, a `Config`, whose `grid.max` is by default twice `growth.K`. For a model with `[states]`, a dict
        of its dotted keys, with its functions imported. `solve` takes either.

    Examples
    --------
    >>> import hpcsdp
    >>> hpcsdp.load_config("reed", {"growth.K": 5000}).grid.max
    10000.0
    >>> hpcsdp.load_config("species")["states.prey.points"]
    41
    """
    keys = multistate_keys(source, overrides, lambda work: work())
    return keys_of(make_model(keys, source)) if keys else read.load_config(source, overrides)


def solve(
    config: Source | Fit = DEFAULT_EXAMPLE,
    overrides: Overrides = None,
    *,
    comm: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
    walltime: Walltime = None,
) -> Any:
    """Find the best quota for each measured stock y: the policy that attains V[y] = max over q of (B G Iᵀ)[y, q].

    That gives a `Result`. A configuration that has `[states]` is a model with several states, and gives a
    `MultistateResult`.

    Args:
        config: What `load_config` takes, except that `growth.function` and `profit.function` may be callables. A `Fit`
            stands for its stock, with each parameter at its median and taken as certain.
        overrides: Keys that replace those of `config`, such as `{"grid.points": 601}`.
        comm: An mpi4py communicator, by default all ranks. Every rank must make the call, and each gets the result.
        output: An HDF5 file. With it, this checkpoints, resumes and writes its result as the `run` command does.
        force: Whether other work that is already at the output may be replaced.
        checkpoint_every: The seconds between checkpoints, if there is an `output`.
        walltime: The time allowed, in seconds or as text in one of SLURM's formats. `Stopped` is raised shortly before
            it has passed.

    >>> import hpcsdp
    >>> result = hpcsdp.solve({"growth.r": 0.3, "growth.K": 500_000, "grid.points": 601})
    >>> print(result.status, round(result.escapement[300]), round(result.value[300]))
    converged 208333 1020833
    """
    with all_ranks(comm, stopper_for(walltime)) as comm:
        if output is not None:
            comm.bcast(lambda: protect_inputs(output, [config]))
        if keys := multistate_keys(config, overrides, comm.bcast):
            job = {"force": force, "checkpoint_every": checkpoint_every}
            return _with_any_warning(solved_on_all_ranks(make_model(keys, config), comm, output, **job), comm)
        scenario = make_scenario(fitted_config(config) if isinstance(config, Fit) else config, overrides, comm.bcast)
        found = run(scenario, comm, output, force=force, checkpoint_every=checkpoint_every)
        is_mapped = output is not None and make_problem(scenario, comm).is_large
        result = load_stock_result(output) if output and is_mapped else comm.bcast(lambda: found)
        return with_functions(_with_any_warning(result, comm), scenario)


def _with_any_warning(result: Any, comm: Communicator) -> Any:
    if result.status != "converged":
        warn(comm, [f"not converged after {result.iterations} iterations: raise solver.max_iterations."])
    return result


def load_result(path: PathLike, *, config: Source | None = None) -> Any:
    """Read a result file, as a `Result` or a `MultistateResult`.

    This needs no MPI, and never imports a function that the file names. Tables of over a million entries may be
    mapped into memory, and are read from the disk as they are used.

    Args:
        path: An HDF5 file that `solve`, `run` or `refine` wrote.
        config: The configuration of a result with several states. With its functions, `decide` looks one year ahead.

    >>> import hpcsdp
    >>> hpcsdp.solve("reed", {"grid.points": 41}).save("reed.h5")
    >>> hpcsdp.load_result("reed.h5").value.shape
    (41,)
    """
    if has_several_states(path):
        return read_multistate_result(path) if config is None else make_case(path, config).result
    result = load_stock_result(path)
    return result if config is None else with_functions(result, own_scenario(result, config, Communicator()))


def sweep(
    config: Source,
    vary: Mapping[str, Any],
    output: PathLike,
    *,
    overrides: Overrides = None,
    value_of_information: bool = False,
    start: Any = None,
    last_quota: float | None = None,
    force: bool = False,
    walltime: Walltime = None,
    comm: Any = None,
) -> Sweep:
    """Solve every combination of some keys' values, skipping those that are done already.

    Args:
        config: The configuration that all cases share, as for `solve`.
        vary: A list of values for each key that is varied.
        output: The directory for the results and their tables.
        overrides: Keys that replace those of `config` in every case.
        value_of_information: Whether each policy is also followed in each world. Each world has its own objective, so
            the policies in it are evaluated alike.
        start: The true stock from which they are followed, by default K. With several states it is a dict by name,
            by default the middle of the grid, and the summary is of that point.
        last_quota: The quota of the year before, where that matters.
        force: Whether other work that is already at the output may be replaced.
        walltime: The time allowed, in seconds or as text in one of SLURM's formats. `Stopped` is raised shortly before
            it has passed.
        comm: An mpi4py communicator, by default all ranks. Every rank must make the call, and each gets the result.

    >>> import hpcsdp
    >>> done = hpcsdp.sweep({"grid.points": 201}, {"time.discount_rate": [0.02, 0.1]}, "rates")
    >>> [row["escapement"] for row in done.summary]
    [49.0, 45.0]
    """
    with all_ranks(comm, stopper_for(walltime)) as comm:
        if keys := multistate_keys(config, overrides, comm.bcast):
            refuse_unused(last_quota=last_quota)
            return sweep_model(keys, config, vary, output, comm, value_of_information, start, force=force)
        return run_sweep(config, vary, output, comm, overrides, value_of_information, start, last_quota, force=force)
