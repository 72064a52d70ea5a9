"""`hpcsdp compare` sets a policy beside the standard rules."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count, table
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.multistate.recognising import has_several_states, require_several_states
from hpcsdp.output.plots.figure import check_figure_output, make_figure
from hpcsdp.runtime.records import as_json
from hpcsdp.runtime.storage.files import protect_inputs
from hpcsdp.single_stock.analysis.preparation import DEFAULT_YEARS
from hpcsdp.single_stock.analysis.stock_comparison import Comparison, compare_policies
from hpcsdp.single_stock.analysis.truth import in_its_true_world


def add_arguments(parser: flags.Parser) -> None:
    flags.add_following(parser, other_worlds=False)
    flags.add_output(parser, "also draw it, into a .png, .svg or .pdf file", metavar="FIGURE", required=False)
    flags.add_years(parser, DEFAULT_YEARS)
    about = "the limit for the risk (default: risk.limit, or else a fifth of K)"
    parser.add_argument("--below", metavar="LEVEL", type=flags.number, help=about)
    about = "with several states, a policy of your own, whose constants are tuned; give it once for each"
    parser.add_argument("--rule", metavar="MODULE:NAME", action="append", help=about)
    flags.add_replicates(parser)
    flags.add_seed(parser)
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    comm = session.comm
    if args.output:
        comm.bcast(lambda: protect_inputs(args.output, [args.result, args.config]))
        comm.bcast(lambda: check_figure_output(args.output, force=args.force))
    found: Any
    if comm.bcast(lambda: has_several_states(args.result)):
        from hpcsdp.cli.multistate.questions import compare_model

        found, text = compare_model(args, session)
    else:
        require_several_states(rules=args.rule, replicates=args.replicates)
        case = in_its_true_world(args.result, Start(args.start, args.last_quota), comm, config=args.config)
        text = _text(found := compare_policies(*case, args.years, args.below, args.seed, comm))
    if args.output and comm.is_root:
        make_figure(found, args.output, force=args.force)
    session.print(as_json(asdict(found)) if args.json else text + (f"\nFigure: {args.output}" if args.output else ""))
    return 0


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
