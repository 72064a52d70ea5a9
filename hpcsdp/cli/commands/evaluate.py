"""`hpcsdp evaluate` works out what a policy truly earns and risks."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count, horizon_note, percent, table
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.multistate.recognising import has_several_states, require_several_states
from hpcsdp.runtime.records import as_json
from hpcsdp.single_stock.analysis.preparation import DEFAULT_YEARS
from hpcsdp.single_stock.analysis.true_value import Evaluation, evaluate_policy
from hpcsdp.single_stock.analysis.truth import in_its_true_world


def add_arguments(parser: flags.Parser) -> None:
    flags.add_following(parser, other_worlds=True)
    flags.add_years(parser, DEFAULT_YEARS)
    about = "also the risk of a stock below this (default: risk.limit)"
    parser.add_argument("--below", metavar="LEVEL", type=flags.number, help=about)
    about = "evaluate a large table on its own grids, however long it takes"
    parser.add_argument("--exact", action="store_true", help=about)
    flags.add_replicates(parser)
    parser.add_argument("--seed", metavar="S", type=flags.whole, help="with several states, of those paths (default 0)")
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    if session.comm.bcast(lambda: has_several_states(args.result)):
        from hpcsdp.cli.multistate.questions import evaluate_model

        return evaluate_model(args, session)
    require_several_states(**flags.named(args, "replicates", "seed"))
    world = {"truth": args.truth, "overrides": flags.overrides(args), "config": args.config}
    result, scenario, start = in_its_true_world(args.result, Start(args.start, args.last_quota), session.comm, **world)
    found = evaluate_policy(result, scenario, start, args.years, args.below, session.comm, exact=args.exact)
    note = horizon_note(result.config, found.years, found.extinction_probability)
    session.print(as_json(asdict(found)) if args.json else _text(found, refined=result.refinement is not None) + note)
    return 0


def _text(found: Evaluation, *, refined: bool) -> str:
    within = f"within {count(found.years, 'year')}"
    rows: list[list[Any]] = [
        [
            f"From a true stock of {found.start:g}",
            "this policy",
            f"constant escapement {found.best_constant_escapement:g}",
        ],
        ["true value", found.true_value, found.best_constant_value],
        ["the result's value at that measurement" if refined else "the model's value", found.promised_value, ""],
        [
            f"extinct {within}",
            percent(found.extinction_probability),
            percent(found.best_constant_extinction_probability),
        ],
    ]
    if found.below is not None:
        rows.append(
            [
                f"below {found.below:g} {within}",
                percent(found.below_probability),
                percent(found.best_constant_below_probability),
            ]
        )
    if found.last_quota is not None:
        rows += [
            ["true profit, before costs and penalties", found.true_profit, ""],
            ["variability of the quota", percent(found.variability), ""],
            ["years closed", percent(found.closed_share), ""],
            [f"worst year's risk of being below {found.risk_limit:.4g}", percent(found.worst_year_risk), ""],
        ]
    if not any((errors := found.grid_errors).values()):
        return table(rows)
    shares = max(error for name, error in errors.items() if not name.endswith(("value", "profit")))
    return (
        f"{table(rows)}\nThis was evaluated on coarser grids. The true value is within {errors['true_value']:.2g} of "
        f"the exact one, and each percentage within {100 * shares:.2g} points. --exact uses the table's own."
    )
