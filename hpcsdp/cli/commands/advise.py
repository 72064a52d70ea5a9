"""`hpcsdp advise`, which sets next year's quota from a stock's data."""

from argparse import Namespace

from hpcsdp.assessment.fitting.inputs import Inputs
from hpcsdp.cli import data_flags, flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import table
from hpcsdp.management.advice.advice_record import Advice
from hpcsdp.management.advice.request import SAME_F, Request
from hpcsdp.management.procedures.adviser import MAX_RISK, MAX_VARIABILITY
from hpcsdp.management.procedures.control_rules import ICES_PERCENTILE
from hpcsdp.management.trials.titles import Scope, general_statistics, statistic_text
from hpcsdp.output.workflows import advise_and_report
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.records import as_json


def add_interim_flags(parser: flags.Parser) -> None:
    """Add the flags for what has happened since the data, which `trial` takes too."""
    about = "the quota in force (default: the last interim catch, or else the last catch)"
    parser.add_argument("--last-quota", metavar="Q", type=flags.number, help=about)
    about = f"the catch, or {SAME_F}, of a year between the data and the first new quota; once for each year"
    parser.add_argument("--interim-catch", metavar="C", type=_catch_or_same_f, action="append", help=about)


def _catch_or_same_f(text: str) -> float | str:
    return text if text == SAME_F else flags.number(text)


def add_arguments(parser: flags.Parser) -> None:
    """Add the command's arguments."""
    data_flags.add_data(parser, "a fit, or tables to fit")
    flags.add_output(parser, "the report, an .html file", metavar="REPORT", required=False)
    parser.add_argument("--survey", metavar="Y", type=flags.number, help="this year's index, if it is known")
    about = "the index that the tables follow (default: the most precise current one)"
    parser.add_argument("--survey-index", metavar="COLUMN", help=about)
    about = f"the mean yearly change of quota, as a share (default {MAX_VARIABILITY})"
    parser.add_argument("--max-variability", metavar="V", type=flags.number, default=MAX_VARIABILITY, help=about)
    about = f"the worst year's probability of a stock under the limit (default {MAX_RISK})"
    parser.add_argument("--max-risk", metavar="P", type=flags.number, default=MAX_RISK, help=about)
    add_interim_flags(parser)
    about = f"of the catch in the ICES option (default {ICES_PERCENTILE:g})"
    parser.add_argument("--percentile", metavar="P", type=flags.number, default=ICES_PERCENTILE, help=about)
    parser.add_argument("--years", metavar="N", type=flags.whole, default=1, help="one quota for each of N years")
    about = "the quota is at most X times the median catch at F_MSY (default 1)"
    parser.add_argument("--max-f", metavar="X", type=flags.number, default=1.0, help=about)
    flags.add_set(parser, "change one of the manager's keys, as in --set quota_change.max_increase=0.2")


def perform(args: Namespace, session: Session) -> int:
    """Work out the advice, and print it."""
    comm, inputs = session.comm, Inputs.of(args.data, data_flags.arguments(args))
    request = Request.of(vars(args) | {"overrides": flags.overrides(args)})
    settings = {"command": session.command, "force": args.force, "in_full": args.json}
    advice = advise_and_report(inputs, args.output or None, request, comm, **settings)
    if args.json:
        warn(comm, advice.alerts)
    text = advice_text(advice) + f"\n\nReport: {args.output}" * bool(args.output)
    session.print(as_json(advice.summary) if args.json else text)
    return 0


def advice_text(advice: Advice) -> str:
    """Put the quota first, under the alerts that a manager can act on. The other alerts come last."""
    after, similar = advice.year + advice.years, advice.trial["similar"]
    span = f"each year from {advice.year} to {after - 1}" if advice.years > 1 else advice.year
    scope, procedures = Scope(advice.trial["years"]), similar["procedures"]
    shown = "catch", "variability", "worst_year"
    scores = [score for score in general_statistics(procedures) if score.startswith(shown)]
    tried = [[scope.title(score), *(statistic_text(own, score) for own in procedures.values())] for score in scores]
    return "\n".join(
        [
            *(f"NOTE: {alert}" for alert in advice.urgent_alerts),
            f"Advised quota for {advice.fit.data.name} in {span}: {advice.published}",
            f"The last quota was {figure_text(advice.last_quota)}. {advice.reasons[0]}",
            "",
            table(advice._glance().rows),
            "",
            f"In the stored trial, on {similar['stocks']:,} age-structured stocks that were also put "
            f"{similar['estimated_status']}"
            + " (with the default settings, not these)" * (not advice.trial["as_tried"])
            + ":",
            table([["", *procedures], *tried]),
            *[""] * bool(later := advice._known_alerts[len(advice.urgent_alerts) :]),
            *(f"For the assessor: {alert}" for alert in later),
        ]
    )
