"""This module holds what `evaluate`, `simulate` and `compare` do for a model with several states."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count, percent, table
from hpcsdp.fishery.model.functions import find
from hpcsdp.multistate.analysis.comparison import MultistateComparison, compare_case
from hpcsdp.multistate.analysis.evaluation import REPLICATES, MultistateEvaluation, evaluate_case
from hpcsdp.multistate.analysis.trajectories import simulate_case
from hpcsdp.multistate.analysis.worlds import Case, make_case
from hpcsdp.multistate.model.wiring import describe
from hpcsdp.multistate.recognising import refuse_unused
from hpcsdp.multistate.simulation.path_values import estimate
from hpcsdp.runtime.numerals import figure_text, with_error
from hpcsdp.runtime.records import as_json


def _case(args: Namespace) -> Case:
    return make_case(args.result, args.config, args.truth, flags.overrides(args))


def _replicates(args: Namespace) -> int:
    return REPLICATES if args.replicates is None else args.replicates


def evaluate_model(args: Namespace, session: Session) -> int:
    refuse_unused(**flags.named(args, "last_quota", "below", "exact"))
    case = _case(args)
    found = evaluate_case(case, args.start, args.years, _replicates(args), args.seed or 0, None, session.comm)
    session.print(as_json(asdict(found)) if args.json else _evaluation_text(found, case))
    return 0


def _evaluation_text(found: MultistateEvaluation, case: Case) -> str:
    what, world = "profit a year" if case.world.is_average else "value", case.world
    rows: list[list[Any]] = [
        ["", "", "standard error"],
        [f"true {what}", found.true_value, figure_text(found.true_value_error, 2)],
        [f"promised {what}", found.promised_value, ""],
    ]
    if world.ending:
        rows.append(
            [
                f"ended within {count(found.years, 'year')}",
                percent(found.end_probability),
                percent(found.end_probability_error),
            ]
        )
        if world.years and world.years > found.years:
            rows.append([f"ended within {count(world.years, 'year')}", percent(found.horizon_end_probability), ""])
    span = "mean" if world.years else "long-run mean"
    rows += [
        [f"{span} {name}", mean, figure_text(found.long_run_errors[name], 2)]
        for name, mean in found.long_run_means.items()
    ]
    return f"From {describe(found.start)}, on {count(found.replicates, 'simulated path')}:\n{table(rows)}"


def simulate_model(args: Namespace, session: Session) -> int:
    refuse_unused(last_quota=args.last_quota)
    case, done = _case(args), []

    def write(path: Path) -> None:
        done.append(simulate_case(case, args.start, args.history, args.years, args.replicates, args.seed, None))
        done[0].save(path, force=args.force)

    session.write(args.output, [args.result, args.config, args.truth], write, force=args.force)
    (replicates, years), total = done[0].profit.shape, estimate(done[0].discounted_profit)
    what = "profit" if case.world.discount == 1 else "discounted profit"
    lines = [f"Mean {what} over {count(years, 'year')}: {with_error(*total)} (standard error)."]
    if years != case.world.years:
        lines.append("The simulation stops there. `hpcsdp evaluate` also counts the later years.")
    if case.world.ending:
        lines.append(f"The fishery ended in {done[0].ended.mean():.1%} of {count(replicates, 'replicate')}.")
    session.print("\n".join([*lines, f"Trajectories: {args.output}"]))
    return 0


def compare_model(args: Namespace, session: Session) -> tuple[MultistateComparison, str]:
    """Return the comparison and its text. A rule's module is looked for beside the configuration, and then here."""
    refuse_unused(**flags.named(args, "last_quota", "below"))
    folders = [*([Path(args.config).parent] if args.config else []), Path()]
    rules = {name: find("--rule", name, folders) for name in args.rule or ()}
    case = make_case(args.result, args.config)
    found = compare_case(case, args.start, args.years, _replicates(args), args.seed, rules, session.comm)
    heading = (
        f"From {describe(found.start)}, on the same {count(found.replicates, 'simulated path')}, with standard errors:"
    )
    return found, f"{heading}\n\n{table(found._glance().rows)}\n\n{found.verdict}"
