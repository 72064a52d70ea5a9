"""`hpcsdp run` solves one problem."""

import os
import sys
from argparse import Namespace
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from hpcsdp.cli import flags
from hpcsdp.cli.result_text import result_text
from hpcsdp.cli.run_report import Report, sizing
from hpcsdp.cli.session import Session, exit_status
from hpcsdp.cli.text import count
from hpcsdp.fishery.config.examples import DEFAULT_EXAMPLE
from hpcsdp.fishery.config.read import multistate_keys
from hpcsdp.fishery.model.scenario import Scenario, make_scenario
from hpcsdp.mdp.solve_job import CHECKPOINT_EVERY
from hpcsdp.runtime.checks import check_count
from hpcsdp.runtime.errors import ARG, InputError, Stopped
from hpcsdp.runtime.parallel.machine import size
from hpcsdp.runtime.parallel.reporting import duration, warn
from hpcsdp.runtime.records import as_json
from hpcsdp.runtime.storage.checkpoint_file import CheckpointFiles
from hpcsdp.runtime.storage.files import protect_inputs
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.results.summary import summarise
from hpcsdp.single_stock.solve_warnings import low_top_warnings, setting_warnings
from hpcsdp.single_stock.solving import run

_START_SECONDS = 1.0
"""Starting Python and loading numpy, scipy, h5py and MPI takes about this long."""


def add_arguments(parser: flags.Parser) -> None:
    about = "a TOML file or an example"
    parser.add_argument("config", metavar="CONFIG", nargs="?", default=DEFAULT_EXAMPLE, help=about)
    flags.add_output(parser, "the result (default hpcsdp.h5)", default="hpcsdp.h5")
    flags.add_solving(parser, CHECKPOINT_EVERY)
    parser.add_argument("--dry-run", action="store_true", help="print the memory and time needed, and stop")
    parser.add_argument("--ranks", metavar="N", type=flags.whole, help="with --dry-run: size the job for N ranks")
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    try:
        # What a user's function prints must not spoil the JSON.
        with redirect_stdout(sys.stderr) if args.json else nullcontext():
            report = _run(args, session)
    except Stopped as stop:
        if args.json:
            checkpoint = CheckpointFiles(Path(os.path.realpath(args.output))).latest
            kept = str(checkpoint) if checkpoint.exists() else None
            session.print(as_json({"status": "stopped", "message": str(stop), "checkpoint": kept}))
        raise
    if report is None:
        return 0
    figures, words = report
    session.print(as_json(figures) if args.json else words)
    return 0 if args.dry_run else exit_status([figures["status"]])


def _run(args: Namespace, session: Session) -> Report | None:
    """Solve or size the problem. Only rank 0 gets a report."""
    comm = session.comm
    ranks = session.tasks if args.ranks is None else args.ranks
    if args.dry_run:
        check_count(ARG.ranks, ranks, 1, 10**6)
    elif args.ranks is not None:
        raise InputError("--ranks only sizes a --dry-run. To use more ranks, start hpcsdp with mpirun -n N.")
    else:
        comm.bcast(lambda: protect_inputs(args.output, [args.config]))
    if keys := multistate_keys(args.config, flags.overrides(args), comm.bcast):
        from hpcsdp.cli.multistate.running import run_model  # one stock's run starts sooner without it

        return run_model(keys, ranks, args, session)
    scenario = make_scenario(args.config, flags.overrides(args), comm.bcast)
    if args.dry_run:
        return _dry_run(scenario, ranks, session)
    result = run(scenario, comm, args.output, force=args.force, checkpoint_every=args.checkpoint_every)
    if result is None:
        return None
    if result.status != "converged":
        warn(comm, [f"not converged after {count(result.iterations, 'iteration')}."])
    figures = summarise(result)
    return figures, result_text(figures, args.output)


def _dry_run(scenario: Scenario, ranks: int, session: Session) -> Report:
    warn(session.comm, warnings := setting_warnings(scenario) + low_top_warnings(scenario))
    problem = make_problem(scenario, session.comm)
    figures = sizing(problem, ranks, _START_SECONDS + problem.seconds(ranks), warnings)
    each, on_root = figures["memory"], figures["memory_on_rank_0"]
    root = f" ({size(on_root)} on rank 0, which keeps every year)" if on_root > each else ""
    return figures, (
        f"{problem.description} on {count(ranks, 'rank')}.\nMemory: about {size(each)} a rank{root}.\n"
        f"Time: roughly {duration(figures['seconds'])}, if each rank has a core like this one."
    )
