"""`hpcsdp trial` tries procedures against simulated stocks."""

from argparse import Namespace

from hpcsdp.cli import flags
from hpcsdp.cli.commands.advise import catch_or_same_f
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import as_json, count, table
from hpcsdp.management.procedures.built_in import BUILT_IN
from hpcsdp.management.stocks.stresses import STRESSES
from hpcsdp.management.trials import findings
from hpcsdp.management.trials.design import DEFAULT_PROCEDURES, STOCKS, TIMEOUT, YEARS
from hpcsdp.management.trials.titles import score_text, titles_of
from hpcsdp.management.trials.trial_job import CHECKPOINT_EVERY
from hpcsdp.management.trials.trial_record import Trial
from hpcsdp.output.workflows import Asked, try_procedures


def add_arguments(parser: flags.Parser) -> None:
    about = "a plan's .toml file, or a fit whose draws are the true stocks (default: stocks with ages)"
    parser.add_argument("fit", metavar="PLAN|FIT", nargs="?", help=about)
    about = f"once for each: {', '.join(BUILT_IN)}, FILE.py:FUNCTION or exec:COMMAND"
    about += f" (default: {' and '.join(DEFAULT_PROCEDURES)})"
    parser.add_argument("--procedure", metavar="P", action="append", default=[], help=about)
    flags.add_output(
        parser, "the trial, an HDF5 file; with it, a stopped trial resumes", metavar="TRIAL", required=False
    )
    parser.add_argument("--report", metavar="FILE", help="a report, an .html file")
    counts = {
        "--stocks": (STOCKS, "true stocks"),
        "--years": (YEARS, "of management"),
        "--every": (1, "years between new quotas"),
        "--lag": (0, "further years by which data are late"),
    }
    for flag, (default, about) in counts.items():
        parser.add_argument(flag, metavar="N", type=flags.whole, help=f"{about} (default {default})")
    about = f"once for each to run: {', '.join(STRESSES)}, or all (default none)"
    parser.add_argument("--stress", metavar="NAME", action="append", default=[], help=about)
    about = f"for one answer of your own procedure (default {TIMEOUT:g})"
    parser.add_argument("--timeout", metavar="SECONDS", type=flags.number, help=about)
    parser.add_argument(
        "--last-quota", metavar="Q", type=flags.number, help="the quota in force (default: the last catch)"
    )
    about = "a catch between the data and the first new quota, or same-f, once for each year"
    parser.add_argument("--interim-catch", metavar="C", type=catch_or_same_f, action="append", help=about)
    about = "the share of the stock at MSY under which it is at risk (default 0.3)"
    parser.add_argument("--limit", metavar="X", type=flags.number, help=about)
    flags.add_checkpoints(parser, CHECKPOINT_EVERY)
    flags.add_seed(parser)
    parser.set_defaults(seed=None)  # a plan may have its own
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    plan = args.fit if args.fit and args.fit.lower().endswith(".toml") else None
    procedures = {name: name for name in args.procedure} or None
    counts = flags.named(args, "stocks", "years", "seed", "every", "lag", "timeout")
    asked = Asked(
        plan,
        procedures,
        None if plan else args.fit,
        args.stress,
        counts,
        args.last_quota,
        args.interim_catch,
        args.limit,
    )
    trial = try_procedures(
        asked, session.comm, args.output or None, session.command, args.report, args.force, args.checkpoint_every
    )
    files = [f"{title}: {path}" for title, path in (("Trial", args.output), ("Report", args.report)) if path]
    paragraphs = filter(None, [trial_text(trial), "\n".join(files)])
    session.print(as_json(trial.summary) if args.json else "\n\n".join(paragraphs))
    return 0


def trial_text(trial: Trial) -> str:
    """Describe a trial in words, with its failures first."""
    lines = [f"NOTE: {warning}" for warning in trial.warnings]
    if trial.truths:
        return "\n".join(lines + _plan_lines(trial))
    lines.append(
        f"{count(trial.design.stocks, 'stock')} for {count(trial.design.years, 'year')}: {trial.truth}. Catches are "
        "over the true MSY, B is the true stock, and ± is one standard error."
    )
    lines += trial.assumptions
    if (every := trial.design.every) > 1:
        lines.append(f"Variability is a mean over all years, so each new quota changes by about {every} times as much.")
    for stress in trial.stresses:
        found = trial.scores(stress)
        scores = list(titles_of(found["procedures"]))
        columns = [
            [name, *(score_text(own, score) for score in scores), f"{own['failures']:,}"]
            for name, own in found["procedures"].items()
        ]
        differences = [
            [f"{name} less {trial.reference}", *(score_text(own, score, signed=True) for score in scores)]
            for name, own in found["differences"].items()
        ]
        titles = ["", *map(trial._scope.title, scores)]
        lines += ["", f"Stress: {stress} ({trial.stress_text(stress)})", _by_column([[*titles, "failures"], *columns])]
        lines += ["", _by_column([titles, *differences])] if differences else []
    return "\n".join(lines)


def _by_column(columns: list[list[str]]) -> str:
    return table(list(zip(*columns, strict=True)))


def _plan_lines(trial: Trial) -> list[str]:
    weights = ", ".join(f"{name} {own['weight']:.0%}" for name, own in trial.truths.items())
    lines = [
        f"{count(trial.design.stocks, 'stock')} in {trial.span_text()}, weighted by truth: {weights}. Risk is of a "
        f"stock under {trial.limit:g} of its size at MSY, and ± is one standard error.",
        *trial.assumptions,
        *(findings.tuning_text(name, own, trial._scope) for name, own in trial.tuning.items()),
    ]
    for stress in trial.stresses:
        lines += ["", f"Stress: {stress} ({trial.stress_text(stress)})", _by_column(trial.deciding_rows(stress))]
    return lines
