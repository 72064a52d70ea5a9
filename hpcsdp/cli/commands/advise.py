"""`hpcsdp advise`."""

import shlex
from argparse import Namespace

from hpcsdp.advice.run import Request
from hpcsdp.advice.setting import MAX_RISK, MAX_VARIABILITY
from hpcsdp.analysis.targets import Targets
from hpcsdp.cli import data_flags, flags
from hpcsdp.cli.fit_text import advice_text
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import as_json
from hpcsdp.parallel.reporting import warn
from hpcsdp.report.advising import advise_and_report


def add_arguments(parser: flags.Parser) -> None:
    data_flags.add_data(parser, "a fit, or tables to fit")
    flags.add_output(parser, "the report, an .html file", metavar="REPORT", required=False)
    parser.add_argument("--survey", metavar="Y", type=flags.number, help="this year's index, if it is known")
    about = "the index that the policy follows (default: the most precise current one)"
    parser.add_argument("--survey-index", metavar="COLUMN", help=about)
    about = f"the mean yearly change of quota, as a share (default {MAX_VARIABILITY})"
    parser.add_argument("--max-variability", metavar="V", type=flags.number, default=MAX_VARIABILITY, help=about)
    about = f"the worst year's probability of a stock under the limit (default {MAX_RISK})"
    parser.add_argument("--max-risk", metavar="P", type=flags.number, default=MAX_RISK, help=about)
    flags.add_set(parser, "change one of the manager's keys, as in --set quota_change.max_increase=0.2")


def perform(args: Namespace, session: Session) -> int:
    team, choices, priors = session.team, data_flags.choices(args), dict(args.prior)
    targets = Targets(args.max_variability, args.max_risk)
    request = Request(targets, args.survey, args.survey_index, flags.overrides(args), args.seed)
    command = shlex.join(["hpcsdp", *session.argv])
    advice = advise_and_report(
        args.data, args.output or None, choices, priors, request, team, command=command, force=args.force
    )
    if args.json:
        warn(team, advice.alerts)
    text = advice_text(advice) + f"\n\nReport: {args.output}" * bool(args.output)
    session.print(as_json(advice.summary) if args.json else text)
    return 0
