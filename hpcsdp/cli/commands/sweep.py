"""`hpcsdp sweep`: many solves, into one directory."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from hpcsdp.api.solves import sweep
from hpcsdp.cli import flags
from hpcsdp.cli.session import Session, exit_status
from hpcsdp.cli.text import table
from hpcsdp.fishery.config.read import parse_value
from hpcsdp.fishery.sweeps import INFORMATION, SUMMARY, Sweep, start_text
from hpcsdp.mdp.solve_job import CHECKPOINT_EVERY
from hpcsdp.multistate.analysis.multistate_sweep import CONTROL

_SHOWN = "harvest_starts", "measured", "quota"
"""Columns of one stock's summary that are printed."""


def add_arguments(parser: flags.Parser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("config", metavar="CONFIG", help="a TOML file or an example")
    about = "a key and its values, as in growth.r=0.2,0.4; every combination of the keys given is solved"
    parser.add_argument(
        "--vary", metavar="KEY=A,B", type=flags.assignment, action="extend", nargs="+", required=True, help=about
    )
    flags.add_output(parser, "a directory for the results and tables", metavar="DIR")
    flags.add_solving(parser, CHECKPOINT_EVERY)
    parser.add_argument(
        "--value-of-information", action="store_true", help="evaluate each policy with each case as the operating model"
    )
    flags.add_start(parser, "the true stock in year 1 for that, or else where to summarise (default K)")
    flags.add_last_quota(parser)


def perform(args: Namespace, session: Session) -> int:
    """Solve the cases, and print their tables."""
    vary: dict[str, list[Any]] = {}
    for key, values in args.vary:
        vary.setdefault(key, []).extend(map(parse_value, values.split(",")))
    options = flags.named(args, "value_of_information", "start", "last_quota", "force", "checkpoint_every")
    done = sweep(args.config, vary, args.output, overrides=flags.overrides(args), comm=session.comm, **options)
    first = done.summary[0]
    shown = [name for name in first if name not in vary and (name.startswith(CONTROL) or name in _SHOWN)]
    heading = f"At {first['start']}:\n" if "start" in first else ""
    tables = [SUMMARY, INFORMATION] if done.value_of_information else [SUMMARY]
    paths = "\n".join(f"Table: {Path(args.output, name)}" for name in tables)
    session.print(f"{heading}{_text(done, [*vary, 'status', *shown, 'value'])}\n\n{paths}")
    return exit_status(row["status"] for row in done.summary)


def _text(done: Sweep, shown: list[str]) -> str:
    information = done.value_of_information
    header = ["", *(name.removeprefix("noise.") for name in shown[:-1]), "model's value"]
    text = table([header, *([number, *(row[name] for name in shown)] for number, row in enumerate(done.summary, 1))])
    if not information:
        return text
    size = len(done.summary)
    earned = [float(f"{row['true_value']:.5g}") for row in information]
    rows = [[f"policy {k + 1}", *earned[k * size : (k + 1) * size]] for k in range(size)]
    worlds = table([["", *(f"model {k + 1}" for k in range(size))], *rows])
    return f"{text}\n\nTrue value from {start_text(information[0]['start'])}:\n{worlds}"
