"""The commands and their flags."""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from hpcsdp.config.examples import DEFAULT_EXAMPLE
from hpcsdp.errors import InputError
from hpcsdp.parallel.stopping import parse_walltime
from hpcsdp.version import __version__

PLOT_KINDS = ("policy", "value", "convergence", "fan", "information")
_STATUSES = "exit status: 0 done, 2 bad input, 3 not converged, 75 stopped early with a checkpoint, 1 anything else"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later flag must not break a short spelling

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise argparse.ArgumentTypeError(f'"{text}" must be KEY=VALUE, as in grid.points=2001')
    return key.strip(), value


def _seconds(text: str) -> float:
    if not (seconds := _number(text)) >= 0:
        raise argparse.ArgumentTypeError(f"{text} is not allowed: it must be 0 seconds or more")
    return seconds


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a number') from None


def _whole(text: str) -> int:
    if not (math.isfinite(number := _number(text)) and number.is_integer()):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number")
    return int(text) if text.isdigit() else int(number)


def _output(parser: _Parser, what: str, default: str | None = None, metavar: str = "FILE") -> None:
    parser.add_argument("-o", "--output", metavar=metavar, default=default, required=not default, help=what)
    parser.add_argument("--force", action="store_true", help="overwrite what is there")


def _set(parser: _Parser, what: str) -> None:
    parser.add_argument("--set", metavar="KEY=VALUE", type=_assignment, action="append", default=[], help=what)


def _solving(parser: _Parser) -> None:
    _set(parser, "change one key, as in --set grid.points=20001")
    parser.add_argument("--walltime", metavar="TIME", help="stop and checkpoint before this, in SLURM's formats")
    parser.add_argument(
        "--checkpoint-every",
        metavar="SECONDS",
        type=_seconds,
        help="0 is after every iteration (default 300)",
    )


def _following(parser: _Parser, *, other_worlds: bool) -> None:
    parser.add_argument("result", metavar="RESULT")
    parser.add_argument("--start", metavar="X", type=_number, required=True, help="the true stock in year 1")
    parser.add_argument("--config", help="the result's configuration, if it was solved with your own function")
    if other_worlds:
        parser.add_argument("--truth", metavar="CONFIG", help="take growth, noise and profit from this instead")
        _set(parser, "change one key of the true world")


def _build() -> _Parser:
    about = "Optimal fishing quotas under growth, measurement and implementation uncertainty."
    main = _Parser(prog="hpcsdp", description=about, epilog=_STATUSES)
    main.add_argument("--version", action="version", version=f"hpcsdp {__version__}")
    commands = main.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, what: str) -> _Parser:
        return commands.add_parser(name, help=what, description=what)

    run = command("run", "solve a problem, or resume it from its checkpoint")
    run.add_argument("config", metavar="CONFIG", nargs="?", default=DEFAULT_EXAMPLE, help="a TOML file or an example")
    _output(run, "the result (default hpcsdp.h5)", "hpcsdp.h5")
    _solving(run)
    run.add_argument("--dry-run", action="store_true", help="print the memory and time needed, and stop")
    run.add_argument("--ranks", metavar="N", type=_whole, help="with --dry-run: size the job for N ranks")

    init = command("init", "print a commented configuration")
    init.add_argument("example", metavar="EXAMPLE", nargs="?", default=DEFAULT_EXAMPLE)
    init.add_argument("--list", action="store_true", help="name the examples")

    show = command("show", "summarise a result or a checkpoint")
    show.add_argument("result", metavar="RESULT")

    export = command("export", "write the policy table as CSV")
    export.add_argument("result", metavar="RESULT")
    _output(export, "a .csv file")
    export.add_argument("--by-year", action="store_true", help="every year of a finite horizon")

    plot = command("plot", "draw results, a simulation, or a sweep's value of information")
    plot.add_argument("inputs", metavar="RESULT", nargs="+", help="results, a simulation, or a sweep's directory")
    _output(plot, "a .png, .svg or .pdf file")
    plot.add_argument("--kind", choices=PLOT_KINDS, help="by default, what suits the input")
    plot.add_argument("--label", metavar="TEXT", action="append", help="once for each result, for the legend")
    plot.add_argument("--title", metavar="TEXT")

    evaluate = command("evaluate", "what a policy truly earns, and its risks")
    _following(evaluate, other_worlds=True)
    evaluate.add_argument("--years", metavar="N", type=_whole, default=50, help="the span of the risks (default 50)")
    evaluate.add_argument("--below", metavar="LEVEL", type=_number, help="also the risk of a stock below this")

    simulate = command("simulate", "draw trajectories under a policy")
    _following(simulate, other_worlds=True)
    _output(simulate, "a .h5 or .csv file")
    simulate.add_argument("--years", metavar="T", type=_whole, help="default: the horizon, or 50")
    simulate.add_argument("--replicates", metavar="N", type=_whole, default=1000, help="default 1000")
    simulate.add_argument("--seed", metavar="S", type=_whole, default=0, help="default 0")

    refine = command("refine", "improve what a policy truly earns from one starting stock")
    _following(refine, other_worlds=False)
    _output(refine, "the refined result")

    sweep = command("sweep", "solve every combination of some keys")
    sweep.add_argument("config", metavar="CONFIG", help="a TOML file or an example")
    sweep.add_argument("--vary", metavar="KEY=A,B", type=_assignment, action="extend", nargs="+", required=True)
    _output(sweep, "a directory for the results and tables", metavar="DIR")
    _solving(sweep)
    sweep.add_argument("--value-of-information", action="store_true", help="follow each policy in each world")
    sweep.add_argument("--start", metavar="X", type=_number, help="the true stock in year 1 for that (default K)")

    for parser in (show, evaluate, refine):
        parser.add_argument("--json", action="store_true", help="print JSON")
    return main


def parse(argv: Sequence[str], *, speaks: bool) -> argparse.Namespace:
    if not speaks and {"-h", "--help"} & set(argv):
        sys.exit(0)
    args = _build().parse_args(argv)
    if getattr(args, "walltime", None) is not None:
        args.walltime = parse_walltime(args.walltime)
    if hasattr(args, "set"):
        from hpcsdp.config.read import parse_value

        args.set = {key: parse_value(value) for key, value in args.set}
    return args
