"""`hpcsdp fit`."""

from argparse import Namespace

from hpcsdp.cli import data_flags, flags
from hpcsdp.cli.fit_text import data_text, fit_text
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import as_json
from hpcsdp.fitting.inputs import fit_to_file
from hpcsdp.parallel.reporting import warn
from hpcsdp.stockdata.reading import read_stock


def add_arguments(parser: flags.Parser) -> None:
    data_flags.add_data(parser, "tables of catches and indices")
    flags.add_output(parser, "the fit, an HDF5 file", required=False)
    parser.add_argument("--dry-run", action="store_true", help="print the table as it was understood, and stop")


def perform(args: Namespace, session: Session) -> int:
    team = session.team
    choices, assumptions = data_flags.choices(args), data_flags.assumptions(args)
    if args.dry_run:
        data = read_stock(args.data, choices)
        warn(team, data.warnings)
        session.print(as_json(data.summary) if args.json else data_text(data))
        return 0
    fit = fit_to_file(args.data, args.output or None, choices, assumptions, args.seed, team, force=args.force)
    if args.json:
        warn(team, fit.warnings)
        warn(team, [f"the check {check.name} failed. {check.finding}" for check in fit.checklist if not check.passed])
    session.print(as_json(fit.summary) if args.json else fit_text(fit) + f"\nFit: {args.output}" * bool(args.output))
    return 0
