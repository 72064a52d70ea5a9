"""The commands that all ranks carry out together. Each imports only what it uses."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcsdp import job
from hpcsdp.analysis.setting import check_count, own_world, true_world
from hpcsdp.analysis.summary import summarise
from hpcsdp.cli import text
from hpcsdp.cli.console import Console
from hpcsdp.config.read import parse_value
from hpcsdp.errors import HpcsdpError, InputError, Stopped
from hpcsdp.model.fishery import Fishery, make_fishery
from hpcsdp.parallel.machine import size
from hpcsdp.parallel.reporting import duration, log
from hpcsdp.parallel.start import teamwork
from hpcsdp.parallel.stopping import Stopper
from hpcsdp.parallel.team import Team
from hpcsdp.storage.files import check_output
from hpcsdp.storage.results import load_for_use

_NOT_CONVERGED = 3


def perform(args: Namespace, stopper: Stopper, console: Console) -> int:
    resumable = args.command in ("run", "sweep")
    if resumable:
        stopper.limit(args.walltime or float("inf"))
        args.checkpoint_every = job.CHECKPOINT_EVERY if args.checkpoint_every is None else args.checkpoint_every
    try:
        with teamwork() as team:
            console.speaks = team.is_root
            team.stop_reason = stopper
            status = _COMMANDS[args.command](args, team, console)
            return team.on_root(lambda: status)  # launchers combine the ranks' statuses, so all must agree
    except Stopped as stop:
        if resumable:
            raise
        raise HpcsdpError(f"{stop}. `{args.command}` keeps no checkpoint, so nothing was written.") from None


def _status(*statuses: str) -> int:
    return 0 if set(statuses) == {"converged"} else _NOT_CONVERGED


def _run(args: Namespace, team: Team, console: Console) -> int:
    fishery = make_fishery(args.config, args.set, team.on_root)
    if args.dry_run:
        return _dry_run(fishery, team.size if args.ranks is None else args.ranks, team, console)
    if args.ranks is not None:
        raise InputError("--ranks only sizes a --dry-run. To use more ranks, start hpcsdp with mpirun -n N.")
    result = job.run(fishery, team, args.output, force=args.force, checkpoint_every=args.checkpoint_every)
    if result is None:
        return 0
    console.result(text.result_text(summarise(result), args.output))
    if result.status != "converged":
        log.warning("not converged after %s.", text.count(result.iterations, "iteration"))
    return _status(result.status)


def _dry_run(fishery: Fishery, ranks: int, team: Team, console: Console) -> int:
    from hpcsdp.analysis.sizing import size_up
    from hpcsdp.diagnostics import setting_warnings
    from hpcsdp.problems.by_measurement.memory import check_memory

    check_count("--ranks", ranks, 1, 10**6)
    for warning in setting_warnings(fishery):
        log.warning("%s", warning)
    sizing = team.on_root(lambda: size_up(fishery, ranks))
    root = f" ({size(sizing.root_bytes)} on rank 0, which keeps every year)" if fishery.years else ""
    console.result(
        f"{fishery.measured.points:,} measured stocks and {fishery.quota.points:,} quotas on "
        f"{text.count(ranks, 'rank')}.\nMemory: about {size(sizing.rank_bytes)} a rank{root}.\n"
        f"Time: roughly {duration(sizing.seconds)}, if each rank has a core like this one."
    )
    try:
        with team.together():
            check_memory(fishery, team)
    except InputError as error:
        log.warning("it would not run here: %s", error)
    return 0


def _evaluate(args: Namespace, team: Team, console: Console) -> int:
    from hpcsdp.analysis.evaluate import evaluate_policy

    result = team.on_root(lambda: load_for_use(args.result))
    world = true_world(result, args.truth, args.config, args.set, team)
    found = evaluate_policy(result, world, args.start, args.years, args.below, team)
    refined = result.refinement is not None
    console.result(text.as_json(asdict(found)) if args.json else text.evaluation_text(found, refined=refined))
    return 0


def _refine(args: Namespace, team: Team, console: Console) -> int:
    from hpcsdp.analysis.refine import refine_policy

    result = team.on_root(lambda: load_for_use(args.result))
    world = own_world(result, args.config, team)
    team.on_root(lambda: check_output(args.output, replace=args.force))
    refined = refine_policy(result, world, args.start, team)
    team.on_root(lambda: refined.save(args.output, force=args.force))
    for warning in refined.warnings:
        log.warning("%s", warning)
    figures = summarise(refined)
    console.result(text.as_json(figures) if args.json else text.result_text(figures, args.output))
    return _status(refined.status)


def _sweep(args: Namespace, team: Team, console: Console) -> int:
    from hpcsdp.analysis.sweep import INFORMATION, SUMMARY, run_sweep

    vary: dict[str, list[Any]] = {}
    for key, values in args.vary:
        vary.setdefault(key, []).extend(map(parse_value, values.split(",")))
    done = run_sweep(
        *(args.config, vary, args.output, team),
        overrides=args.set,
        information=args.value_of_information,
        start=args.start,
        force=args.force,
        checkpoint_every=args.checkpoint_every,
    )
    tables = [SUMMARY, INFORMATION] if done.value_of_information else [SUMMARY]
    console.result(text.sweep_text(done.summary, list(vary), done.value_of_information))
    console.result("\n" + "\n".join(f"Table: {Path(args.output, name)}" for name in tables))
    return _status(*(row["status"] for row in done.summary))


_COMMANDS = {"run": _run, "evaluate": _evaluate, "refine": _refine, "sweep": _sweep}
