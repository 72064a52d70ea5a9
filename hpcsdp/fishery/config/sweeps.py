"""What every sweep shares: the combinations of some keys' values, and the files that they go to."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsdp.fishery.config.keys import flatten
from hpcsdp.runtime.errors import ARG, InputError, Stopped
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log
from hpcsdp.runtime.storage.csv_files import write_table
from hpcsdp.runtime.storage.files import unused_name

SUMMARY = "summary.csv"
INFORMATION = "value-of-information.csv"
_MAX_CASES = 10_000
"""Most cases in a sweep. More are surely a mistake."""
_LONGEST_NAME = 150
"""Longest stem of a file's name. With its suffixes, it must stay under the usual limit of 255 bytes."""


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Rows of the tables that `sweep` wrote.

    Attributes
    ----------
    summary : list of dict
        The rows of summary.csv, one for each combination of the values.
    value_of_information : list of dict, or None
        The rows of value-of-information.csv, if that was asked for.
    """

    summary: list[dict[str, Any]]
    value_of_information: list[dict[str, Any]] | None


def combinations(vary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return every combination of the keys' values. A lone value counts as a list of one."""
    given = flatten(vary) if isinstance(vary, Mapping) else {}
    lists = {key: list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [v] for key, v in given.items()}
    if not lists or not all(lists.values()):
        raise InputError(f"a sweep needs keys to vary, each with a list of values: give them with {ARG.vary}.")
    if (count := math.prod(map(len, lists.values()))) > _MAX_CASES:
        raise InputError(f"this sweep has {count:,} combinations, and at most {_MAX_CASES:,} are allowed.")
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def file_name(values: Mapping[str, Any], taken: Iterable[str]) -> str:
    """Return a name that depends on the values alone, so that a sweep can be widened later."""
    plain = "_".join(f"{key.removeprefix('noise.')}-{value}" for key, value in values.items())
    safe = re.sub(r"[^A-Za-z0-9._+-]", "-", plain)[:_LONGEST_NAME]
    name = f"{safe}.h5" if safe == plain else f"{safe}-{hashlib.sha256(plain.encode()).hexdigest()[:8]}.h5"
    if name in taken:
        raise InputError(f"the sweep holds the combination {values} twice.")
    return name


def idle_keys(values: list[dict[str, Any]], digests: list[int]) -> list[str]:
    """Return each varied key that changed no result, whatever the other keys were.

    Each case has its keys in `values`, and a hash of its result in `digests`.
    """
    idle = []
    for key in (key for key in values[0] if not key.startswith("solver.")):
        others = [repr([value for name, value in own.items() if name != key]) for own in values]
        if len(values) > len(set(others)) == len(set(zip(others, digests, strict=True))):
            idle.append(key)
    return idle


@contextmanager
def sweeping(folder: Path, comm: Communicator) -> Iterator[None]:
    """Make the folder, and have any stop within this block say how to resume."""
    comm.bcast(lambda: _make_folder(folder))
    try:
        with comm.together():
            yield
    except Stopped as stop:
        if "to resume" in str(stop):
            raise
        raise Stopped(f"{stop}. The work so far is in {folder}: run the same command to resume.") from None


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {folder}: {error.strerror}.") from None


def write_summary(folder: Path, rows: list[dict[str, Any]], *, information_follows: bool) -> None:
    """Write the summary, and move an earlier sweep's value of information out of the way.

    That table must not be taken for this sweep's. It is kept unless a new one is on its way.
    """
    if (table := folder / INFORMATION).exists() and not information_follows:
        log.info("the earlier sweep's table is kept as %s", table.rename(unused_name(table, "previous")).name)
    table.unlink(missing_ok=True)
    write_rows(folder / SUMMARY, rows)


def write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows that have the same keys as CSV, in place of any file that is there."""
    write_table(path, list(rows[0]), [list(row.values()) for row in rows], replace=True)


def start_text(start: float | str) -> str:
    """Describe the `start` of a table of the value of information, which is one stock's size or several states."""
    return start if "=" in str(start) and isinstance(start, str) else f"a stock of {float(start):g}"
