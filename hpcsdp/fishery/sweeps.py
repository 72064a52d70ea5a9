"""Sweep of any problem over every combination of some keys' values, into one directory."""

import hashlib
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hpcsdp.fishery.config.keys import flatten
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError, Stopped
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter, log, warn
from hpcsdp.runtime.storage.csv_files import write_table
from hpcsdp.runtime.storage.files import PathLike, as_path, unused_name

SUMMARY = "summary.csv"
INFORMATION = "value-of-information.csv"
_MAX_CASES = 10_000
"""Most cases in a sweep. More are surely a mistake."""
_LONGEST_NAME = 150
"""Longest stem of a file's name. With its suffixes, it must stay under the usual limit of 255 bytes."""

T = TypeVar("T")
Row = dict[str, Any]


class Case(NamedTuple, Generic[T]):
    """One combination of the varied keys, with its problem and the file of its result."""

    problem: T
    values: Row
    path: Path


@dataclass(frozen=True, kw_only=True, repr=False)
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

    def __repr__(self) -> str:
        more = ", with the value of information" if self.value_of_information else ""
        return f"<hpcsdp.Sweep of {len(self.summary)} cases{more}>"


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


def make_cases(vary: Mapping[str, Any], folder: PathLike, make: Callable[[Row], tuple[T, Row]]) -> list[Case[T]]:
    """Return every combination, all checked before any is solved. `make` gives one's problem and its keys' values."""
    cases: dict[str, Case[T]] = {}
    for problem, values in map(make, combinations(vary)):
        name = file_name(values, cases)
        cases[name] = Case(problem, values, as_path(folder) / name)
    return list(cases.values())


def run_sweep(
    cases: list[Case[T]],
    solve: Callable[[Case[T]], tuple[Row, Floats] | None],
    information: Callable[[], list[Row]] | None,
    comm: Communicator,
    why_idle: Callable[[str], str] = lambda key: "",
) -> Sweep:
    """Solve every case, and write the tables. All ranks must call this.

    `solve` gives rank 0 a case's figures and its table of values. `information` gives the figures of each policy in
    each case, in that order. `why_idle` adds to the warning about a key that changed nothing.
    """
    folder, summary, hashes, rows = cases[0].path.parent, list[Row](), [], None
    comm.bcast(lambda: _make_folder(folder))
    try:
        with comm.together():
            counter = Counter("solved", len(cases), comm)
            for number, case in enumerate(cases, 1):
                if comm.speaks:
                    log.info("%d of %d: %s", number, len(cases), case.path.name)
                if found := solve(case):
                    summary.append({"file": case.path.name} | case.values | found[0])
                    hashes.append(zlib.crc32(np.ascontiguousarray(found[1]).data, found[1].size))
                counter.tick()
            idle = idle_keys([case.values for case in cases], hashes) if hashes else []
            for key in idle:
                warn(comm, [f"{key} has no effect here: each of its values gave the same result.{why_idle(key)}"])
            summary = comm.bcast(lambda: summary)
            comm.bcast(lambda: write_summary(folder, summary, information_follows=information is not None))
            if information:
                pairs = itertools.starmap(_pair, itertools.product(cases, cases))
                rows = [pair | figures for pair, figures in zip(pairs, information(), strict=True)]
                comm.bcast(lambda: write_rows(folder / INFORMATION, rows or []))
    except Stopped as stop:
        if "to resume" in str(stop):
            raise
        raise Stopped(f"{stop}. The work so far is in {folder}: run the same command to resume.") from None
    return Sweep(summary=summary, value_of_information=rows)


def _pair(policy: Case[T], world: Case[T]) -> Row:
    """Return the columns that name a policy and the operating model in which it is followed."""
    sides = {"policy": policy, "world": world}
    values = {f"{side}.{key}": own for side, case in sides.items() for key, own in case.values.items()}
    return {side: case.path.name for side, case in sides.items()} | values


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
