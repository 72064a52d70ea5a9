"""`hpcsdp export`: a result as CSV."""

from argparse import Namespace
from functools import partial

from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.output.exporting import export_table


def add_arguments(parser: flags.Parser) -> None:
    """Declare the command's arguments."""
    about = "an HDF5 file from `run`, `refine`, `simulate`, `fit` or `trial`"
    parser.add_argument("result", metavar="RESULT", help=about)
    flags.add_output(parser, "a .csv file")
    parser.add_argument("--by-year", action="store_true", help="every year of a finite horizon, or of a trial")


def perform(args: Namespace, session: Session) -> int:
    """Write the table."""
    write = partial(export_table, args.result, by_year=args.by_year, force=args.force)
    session.write(args.output, [args.result], write, force=args.force)
    session.print(f"Table: {args.output}")
    return 0
