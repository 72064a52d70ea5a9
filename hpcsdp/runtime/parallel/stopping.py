"""Decision to stop early: on a signal, or shortly before the wall time runs out."""

import re
import signal
import time
from types import FrameType

from hpcsdp.runtime.errors import ARG, InputError

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
"""Signals that ask a job to write a checkpoint and stop."""
_LONGEST_MARGIN = 60.0
"""Most seconds that are left for the checkpoint. It matches the job scripts' warning."""


def parse_walltime(text: str) -> float:
    """Return the seconds in a time that is written in one of SLURM's formats. As there, 0 means no limit."""
    text = text.strip()
    if text.upper() in ("UNLIMITED", "INFINITE"):
        return float("inf")
    match = re.fullmatch(r"(?:([0-9]+)-)?([0-9]+(?::[0-9]+){0,2})", text)
    if not match:
        raise InputError(
            f'{ARG.walltime} "{text}" is not allowed: it must be MINUTES, MINUTES:SECONDS, HOURS:MINUTES:SECONDS, '
            "DAYS-HOURS, DAYS-HOURS:MINUTES or DAYS-HOURS:MINUTES:SECONDS."
        )
    fields = [float(field) for field in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(fields) == 3 else (60, 1)
    seconds = 86_400 * float(match[1] or 0) + sum(f * unit for f, unit in zip(fields, units, strict=False))
    return seconds or float("inf")


class Stopper:
    """Watcher of the signals and the wall time."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._deadline = float("inf")
        self._signal: str | None = None

    def limit(self, walltime: float) -> None:
        """Stop a tenth of `walltime` early, or a minute if that is less, to leave time for the checkpoint."""
        self._deadline = self._began + walltime - min(walltime / 10, _LONGEST_MARGIN)

    def catch_signals(self) -> None:
        """Note the signals to stop, in place of dying of them."""
        for number in _SIGNALS:
            signal.signal(number, self._note)

    def ignore_signals(self) -> None:
        """Ignore signals for the last moments.

        Python restores the default handlers as it exits, and TERM may come again.
        """
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._signal = signal.Signals(number).name

    def __call__(self) -> str | None:
        """Return why the work should stop now, or None."""
        if self._signal:
            return f"stopped by {self._signal}"
        return "stopped before the wall time ran out" if time.monotonic() > self._deadline else None
