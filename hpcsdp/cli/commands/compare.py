"""`hpcsdp compare`: a policy beside tuned harvest control rules."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcsdp.api.evaluating import compare
from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count, table
from hpcsdp.fishery.model.functions import find
from hpcsdp.multistate.analysis.comparison import MultistateComparison
from hpcsdp.output.plots.figure import check_figure_output, make_figure
from hpcsdp.runtime.numerals import describe
from hpcsdp.runtime.records import as_json
from hpcsdp.runtime.storage.files import protect_inputs
from hpcsdp.simulation.evaluation import DEFAULT_YEARS
from hpcsdp.single_stock.analysis.stock_comparison import Comparison


def add_arguments(parser: flags.Parser) -> None:
    """Declare the command's arguments."""
    flags.add_following(parser, other_worlds=False)
    flags.add_output(parser, "also draw it, into a .png, .svg or .pdf file", metavar="FIGURE", required=False)
    flags.add_years(parser, DEFAULT_YEARS)
    flags.add_below(parser, "the limit for the risk (default: risk.limit, or else a fifth of K)")
    about = "a harvest control rule of your own, whose constants are tuned; give it once for each"
    parser.add_argument("--rule", metavar="MODULE:NAME", action="append", help=about)
    flags.add_replicates(parser)
    flags.add_seed(parser)
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    """Compare the policies. A rule's module is looked for beside the configuration, and then here."""
    comm, folders = session.comm, [*([Path(args.config).parent] if args.config else []), Path()]
    if args.output:
        comm.bcast(lambda: protect_inputs(args.output, [args.result, args.config]))
        comm.bcast(lambda: check_figure_output(args.output, force=args.force))
    rules = {}
    for name in args.rule or ():
        file, _, function = name.rpartition(".py:")  # as `trial` spells a procedure
        rules[name] = (
            find("--rule", f"{Path(file).name}:{function}", [Path(file).parent])
            if file
            else find("--rule", name, folders)
        )
    options = flags.named(args, "last_quota", "years", "below", "seed", "config", "replicates")
    found: Any = compare(args.result, args.start, rules=rules, comm=comm, **options)
    if args.output and comm.is_root:
        make_figure(found, args.output, force=args.force)
    text = _text(found) if isinstance(found, Comparison) else _multistate_text(found)
    session.print(as_json(asdict(found)) if args.json else text + (f"\nFigure: {args.output}" if args.output else ""))
    return 0


def _multistate_text(found: MultistateComparison) -> str:
    heading = (
        f"From {describe(found.start)}, on the same {count(found.replicates, 'simulated path')}, with standard errors:"
    )
    return f"{heading}\n\n{table(found._glance().rows)}\n\n{found.verdict}"


def _text(found: Comparison) -> str:
    lines = [
        f"From a true stock of {found.start:g} and a last quota of {found.last_quota:g}. The shares are over "
        f"{count(found.years, 'year')}, and the risk is of a stock under {found.risk_limit:.4g}.",
        "",
        table(found._glance().rows),
        "",
        f"No policy can exceed a true value of {'about ' * (found.ceiling_points < found.points)}{found.ceiling:.6g}."
        + " That is an estimate, and no bound." * (found.ceiling_points < found.points),
        "The belief-state policy's figures are simulated. Its true value has a standard error of "
        f"{found.policies['history']['standard_error']:.2g}.",
    ]
    for what, points in (("ceiling", found.ceiling_points), ("belief-state policy", found.history_points)):
        if points < found.points:
            lines.append(f"The {what} was worked out on grids of at most {points} points.")
    return "\n".join(lines)
