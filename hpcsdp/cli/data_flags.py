"""Flags of the commands that fit a stock's data."""

import argparse
from typing import Any

from hpcsdp.assessment.fitting.priors import BASIC, FULL, MEANINGS
from hpcsdp.assessment.tables.choices import ERROR_KINDS
from hpcsdp.assessment.tables.ranges import YEAR
from hpcsdp.assessment.tables.series import EXAMPLE
from hpcsdp.cli import flags
from hpcsdp.runtime.errors import InputError


def _named(text: str) -> tuple[str, str]:
    """Read NAME=VALUE, or a value for all names."""
    name, _, value = text.rpartition("=")
    return name.strip(), value.strip()


def _named_number(text: str) -> tuple[str, float]:
    name, value = _named(text)
    return name, flags.number(value)


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.rpartition("=")
    if len(pair := numbers.split(",")) != 2:
        raise argparse.ArgumentTypeError(f'"{text}" must be NAME=MEDIAN,SD, as in r=0.4,0.3')
    return name.strip(), (flags.number(pair[0]), flags.number(pair[1]))


def add_data(parser: flags.Parser, what: str) -> None:
    """Add the data's files, and the flags that say how they are read."""
    about = f"{what}: text files or workbooks, joined on the year; or the example {EXAMPLE}"
    parser.add_argument("data", metavar="DATA", nargs="+", help=about)
    reading = parser.add_argument_group("reading the tables, where their names do not say")

    def add(flag: str, metavar: str, about: str, **options: Any) -> None:
        reading.add_argument(flag, metavar=metavar, help=about, **options)

    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--catch", "COLUMN", "the column of catches; several are added up", **repeated)
    add("--index", "COLUMN", "once for each index to fit", **repeated)
    add("--effort", "COLUMN", "fishing effort, to be fitted as in proportion to the rate of fishing")
    add("--stock", "NAME", "which stock, in a table of several")
    add("--sheet", "NAME", "once for each sheet to read (default: all that are not hidden)", **repeated)
    add("--errors", "[INDEX=]KIND", f"what an index's errors are: {', '.join(ERROR_KINDS)}", type=_named, **repeated)
    add(
        "--timing", "[INDEX=]FRACTION", "when in its year a survey is made, from 0 to 1", type=_named_number, **repeated
    )
    about = "the standard error of the log catch, as in 1990-1999=0.3"
    add("--catch-error", "[YEARS=]SE", about, type=_named_number, **repeated)
    add("--blanks", "zero|unknown", "what a blank in one fleet's or season's catch means")
    add("--decimal", "point|comma", "the decimal mark")
    add("--encoding", "NAME", "of text that is not Unicode, such as cp1250 or gbk")
    add("--year", "COLUMN", "the column of years, where there are several")
    add("--split", "COLUMN", "a column whose labels tell one index from another", **repeated)
    add("--ignore", "COLUMN|RANGE", "a column, or cells such as A32:C32, to pass over", **repeated)
    about = "the column of an index's errors; twice for the lower and the upper end of an interval"
    add("--error-column", "[INDEX=]COLUMN", about, type=_named, **repeated)
    about = "read only these cells, as in year=A2:A31 catch=B2:B31; each year= starts another table"
    add("--cells", "NAME=RANGE", about, type=_named, **repeated)
    model = parser.add_argument_group("the model")
    model.add_argument("--model", choices=[FULL, BASIC], help=f"{BASIC} takes each catch as given (default {FULL})")
    model.add_argument("--shape", metavar="N", type=flags.number, help="fix the shape of growth; 2 is the logistic")
    about = f"a lognormal prior's median and the sd of its log, for {', '.join(MEANINGS)} or tau:INDEX"
    model.add_argument("--prior", metavar="NAME=MEDIAN,SD", type=_prior, action="append", default=[], help=about)
    about = "let an index's standard errors only weight its years, and fit their size"
    model.add_argument("--relative-errors", action="store_true", help=about)
    flags.add_seed(parser)
    flags.add_json(parser)


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Return what the flags say about how the tables are read and fitted, as keyword arguments of `fit`."""
    error_columns: dict[str, list[str]] = {}
    for index, column in args.error_column:
        error_columns.setdefault(index, []).append(column)
    cells: list[dict[str, str]] = []
    for name, text in args.cells:
        if not name or (cells and name != YEAR and name in cells[-1]):
            raise InputError(f'--cells "{text}" needs a name of its own, as in catch={text}.')
        cells += [{}] * (not cells or (name == YEAR and YEAR in cells[-1]))
        cells[-1][name] = text
    return {
        **flags.named(args, "catch", "index", "stock", "effort", "sheet", "blanks", "decimal", "encoding", "year"),
        **flags.named(args, "split", "ignore", "model", "shape", "relative_errors"),
        "errors": dict(args.errors),
        "timing": dict(args.timing),
        "catch_errors": dict(args.catch_error),
        "error_columns": error_columns,
        "cells": cells,
        "priors": dict(args.prior),
    }
