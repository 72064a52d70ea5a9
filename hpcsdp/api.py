"""The functions that users call. Those that take `comm` must be called by all of its ranks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hpcsdp import job
from hpcsdp.analysis.evaluate import Evaluation, evaluate_policy
from hpcsdp.analysis.refine import refine_policy
from hpcsdp.analysis.setting import own_world, true_world
from hpcsdp.analysis.simulate import simulate_policy
from hpcsdp.analysis.sweep import Sweep, run_sweep
from hpcsdp.config.examples import DEFAULT_EXAMPLE
from hpcsdp.config.read import Source
from hpcsdp.model.fishery import make_fishery
from hpcsdp.parallel.reporting import log
from hpcsdp.parallel.start import teamwork
from hpcsdp.parallel.stopping import Stopper
from hpcsdp.parallel.team import Team
from hpcsdp.result import Result
from hpcsdp.simulation import Simulation
from hpcsdp.storage.files import PathLike

Overrides = Mapping[str, Any] | None


def solve(
    config: Source = DEFAULT_EXAMPLE,
    overrides: Overrides = None,
    *,
    comm: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float = job.CHECKPOINT_EVERY,
    walltime: float | None = None,
) -> Result:
    """Find the best quota for each measured stock. Every rank gets the result.

    `config` and `overrides` are as for `load_config`, except that `growth.function` and `profit.function` may be
    callables. `comm` is an mpi4py communicator, by default all ranks. With `output`, this checkpoints, resumes
    and writes its result as the `run` command does. It raises `Stopped` shortly before `walltime` seconds pass.
    """
    with teamwork(comm) as team:
        if walltime is not None:
            team.stop_reason = stopper = Stopper()
            stopper.limit(walltime)
        fishery = make_fishery(config, overrides, team.on_root)
        found = job.run(fishery, team, output, force=force, checkpoint_every=checkpoint_every)
        result = team.on_root(lambda: found)
        assert result
        if result.status != "converged" and team.is_root:
            log.warning("not converged after %d iterations: raise solver.max_iterations.", result.iterations)
        return replace(result, _functions=fishery.own)


def evaluate(
    result: Result,
    start: float,
    *,
    years: int = 50,
    below: float | None = None,
    truth: Source | None = None,
    overrides: Overrides = None,
    config: Source | None = None,
    comm: Any = None,
) -> Evaluation:
    """What a policy truly earns from the stock `start`, and its risk of extinction or of going `below` a level.

    `truth` is another world to follow it in, and `overrides` changes keys of the true world. `config` is the
    result's own configuration, needed when a loaded result was solved with a user's function.
    """
    with teamwork(comm) as team:
        return evaluate_policy(result, true_world(result, truth, config, overrides, team), start, years, below, team)


def refine(result: Result, start: float, *, config: Source | None = None, comm: Any = None) -> Result:
    """A result whose policy truly earns at least as much from the stock `start`. See its `refinement`."""
    with teamwork(comm) as team:
        return refine_policy(result, own_world(result, config, team), start, team)


def simulate(
    result: Result,
    start: float,
    *,
    years: int | None = None,
    replicates: int = 1000,
    seed: int = 0,
    truth: Source | None = None,
    overrides: Overrides = None,
    config: Source | None = None,
) -> Simulation:
    """Trajectories under a policy, for `years` (by default its horizon, or 50). Other arguments as `evaluate`."""
    return simulate_policy(result, true_world(result, truth, config, overrides, Team()), start, years, replicates, seed)


def sweep(
    config: Source,
    vary: Mapping[str, Sequence[Any]],
    output: PathLike,
    *,
    overrides: Overrides = None,
    value_of_information: bool = False,
    start: float | None = None,
    force: bool = False,
    comm: Any = None,
) -> Sweep:
    """Solve every combination of the values in `vary` into the directory `output`, skipping those already there.

    With `value_of_information`, also follow each policy in each world from the stock `start` (by default K).
    """
    with teamwork(comm) as team:
        return run_sweep(
            *(config, vary, output, team),
            overrides=overrides or {},
            information=value_of_information,
            start=start,
            force=force,
            checkpoint_every=job.CHECKPOINT_EVERY,
        )
