"""`hpcsdp fit`, which fits a production model to a stock's data."""

from argparse import Namespace

from hpcsdp.api import advising
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.tables.arguments import choices_of
from hpcsdp.assessment.tables.reading import read_stock
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.cli import data_flags, flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import table
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.records import as_json


def add_arguments(parser: flags.Parser) -> None:
    """Add the command's arguments."""
    data_flags.add_data(parser, "tables of catches and indices")
    flags.add_output(parser, "the fit, an HDF5 file", required=False)
    parser.add_argument("--dry-run", action="store_true", help="print the table as it was understood, and stop")


def perform(args: Namespace, session: Session) -> int:
    """Fit the data and print the result, or with --dry-run print the data as read. Return the exit status."""
    comm = session.comm
    arguments = data_flags.arguments(args)
    if args.dry_run:
        data = read_stock(args.data, choices_of(arguments))
        warn(comm, data.warnings)
        session.print(as_json(data.summary) if args.json else data_text(data))
        return 0
    fit = advising.fit(args.data, args.output or None, **arguments, seed=args.seed, force=args.force, comm=comm)
    if args.json:
        warn(comm, fit.warnings)
        warn(comm, [f"the check {check.name} failed. {check.finding}" for check in fit.checklist if not check.passed])
    session.print(as_json(fit.summary) if args.json else fit_text(fit) + f"\nFit: {args.output}" * bool(args.output))
    return 0


def data_text(data: StockData) -> str:
    """Format the data as a table, followed by the account of how they were read."""
    return "\n".join([f"{data.name}, as it was understood:", "", table(data.as_understood), "", *data.notes])


def fit_text(fit: Fit) -> str:
    """Describe a fit in words, with its failed checks first."""
    found, failed = fit.summary, [check for check in fit.checklist if not check.passed]
    year = found["last_year"]
    titles = {"msy": "MSY", "b_over_bmsy": f"B/B_MSY in {year + 1}", "f_over_fmsy": f"F/F_MSY in {year}"}
    titles |= {"b_msy": "B_MSY", "f_msy": "F_MSY", "r": "r", "K": "K", "sigma": "sigma", "shape": "shape"}
    rows = [[title, *map(figure_text, found[name].values())] for name, title in titles.items()]
    others = [f"{figure_text(row['b_over_bmsy'], 2)} from {row['initial']:.0%}" for row in found["sensitivity"]]
    wider = {
        name: f"{figure_text(ends['low'], 2)} to {figure_text(ends['high'], 2)}"
        for name, ends in found["with_model_error"].items()
    }
    return "\n".join(
        [
            *(f"FAILED CHECK {check.name}: {check.finding}" for check in failed),
            *(f"NOTE: {warning}" for warning in fit.warnings),
            f"{fit.data.name}, {found['first_year']} to {year}: {len(fit.checklist) - len(failed)} of "
            f"{len(fit.checklist)} checks passed.",
            *(f"  {note}" for note in fit.data.notes),
            "",
            table([["", "median", "2.5%", "97.5%"], *rows]),
            "",
            f"Allowing for the model being wrong, B/B_MSY is {wider['b_over_bmsy']}, "
            f"and the catch at F_MSY is {wider['catch_at_f_msy']}.",
            f"The best fit's B/B_MSY, by the first year's stock as a share of K: {', '.join(others)}.",
        ]
    )
