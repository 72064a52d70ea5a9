"""The flags of the commands that fit a stock's data."""

import argparse

from hpcsdp.cli import flags
from hpcsdp.stockdata.example import EXAMPLE
from hpcsdp.stockdata.reading import Choices


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.partition("=")
    if len(pair := numbers.split(",")) != 2:
        raise argparse.ArgumentTypeError(f'"{text}" must be NAME=MEDIAN,SD, as in r=0.4,0.3')
    return name.strip(), (flags.number(pair[0]), flags.number(pair[1]))


def add_data(parser: flags.Parser, what: str) -> None:
    about = f"{what}: text files or workbooks, joined on the year; or the example {EXAMPLE}"
    parser.add_argument("data", metavar="DATA", nargs="+", help=about)
    parser.add_argument("--catch", metavar="COLUMN", help="the column of catches, if its name does not say so")
    parser.add_argument("--index", metavar="COLUMN", action="append", default=[], help="once for each index to fit")
    parser.add_argument("--stock", metavar="NAME", help="which stock, in a table of several")
    about = "a lognormal prior's median and the sd of its log, for r, msy, sigma, tau or initial"
    parser.add_argument("--prior", metavar="NAME=MEDIAN,SD", type=_prior, action="append", default=[], help=about)
    flags.add_seed(parser)
    flags.add_json(parser)


def choices(args: argparse.Namespace) -> Choices:
    return Choices(args.catch, args.index, args.stock)
