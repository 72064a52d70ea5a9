"""The report of `trial`."""

import hashlib
from pathlib import Path

from hpcsdp.plots import trials
from hpcsdp.report.page import picture, write_page
from hpcsdp.storage.files import PathLike
from hpcsdp.trials.record import Trial

_HEAD = 2048
"""A page's mark is within so many first bytes."""


def write_trial_report(trial: Trial, output: PathLike, command: str, *, force: bool) -> None:
    """`command` is what made it, for the reader to repeat."""
    pictures = {name: picture(getattr(trials, name), trial) for name in ("trade_offs", "over_time", "kinds")}
    if len(trial.stresses) > 1:
        pictures["stresses"] = picture(trials.stresses, trial)
    values = {"trial": trial, "found": trial.summary, "command": command, "mark": _mark(trial)}
    write_page("trial.html", output, force=force, pictures=pictures, **values)


def is_report_of(trial: Trial, path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        return _mark(trial).encode() in file.read(_HEAD)


def _mark(trial: Trial) -> str:
    return hashlib.sha256(repr(trial.names).encode() + trial.quota.tobytes()).hexdigest()
