"""Child process that is spoken to line by line, and that cannot outlive the rank that started it."""

import fcntl
import os
import select
import signal
import struct
import subprocess
import termios
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from hpcsdp.runtime.parallel.launcher import outside_the_job

_LONGEST_LINE = 1 << 16
"""Bytes after which output counts as a line, so that it cannot fill the memory."""
_POLL_INTERVAL = 0.1
"""Seconds after which a wait is broken off, to see whether the job should stop."""
_WATCHDOG = ["/bin/sh", "-c", "trap '' HUP INT TERM USR1; read line; kill -s KILL 0"]
"""Leader of the child's process group, which kills the group when its own input closes.

The kernel closes that input however the rank ends, so even SIGKILL leaves no child behind.
"""


class Ended(Exception):
    """End of the child's output, with no line left to read."""


class Child:
    """Running program, started from `words` with no shell.

    Neither writing nor reading ever blocks, since the program may have stopped doing either. `poll` is called during
    every wait.
    """

    def __init__(self, words: Sequence[str], poll: Callable[[], None]) -> None:
        self._poll, self._unsent, self._heard, self._is_deaf = poll, b"", b"", False
        self._watchdog = subprocess.Popen(_WATCHDOG, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0)
        try:
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                env=outside_the_job(),
                process_group=self._watchdog.pid,
            )
        except OSError:
            self._watchdog.communicate()
            raise
        assert self._process.stdin
        assert self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        os.set_blocking(self._input.fileno(), False)

    def send(self, line: str) -> None:
        """Queue a line, and write as much of it as the pipe takes."""
        self._unsent += f"{line}\n".encode()
        self._write()

    @property
    def has_read_everything(self) -> bool:
        """Whether it has read all that was sent, but perhaps for the last end of line."""
        waiting = struct.unpack("i", fcntl.ioctl(self._input.fileno(), termios.FIONREAD, bytes(4)))[0]
        return not self._is_deaf and waiting + len(self._unsent) <= 1

    @property
    def unfinished_line(self) -> str:
        """Text that it has written since its last end of line, which would run on into its next answer."""
        return self._heard.decode(errors="replace").strip()

    def next_line(self, seconds: float) -> str | None:
        """Return its next line that is not blank, or None if there is none within `seconds`. It may raise `Ended`."""
        deadline = time.monotonic() + seconds
        while b"\n" not in (heard := self._heard.lstrip()) and len(heard) < _LONGEST_LINE:
            wait = min(max(deadline - time.monotonic(), 0.0), _POLL_INTERVAL)
            readable, writable, _ = select.select([self._output], [self._input] * bool(self._unsent), [], wait)
            more = os.read(self._output.fileno(), _LONGEST_LINE) if readable else b""
            if readable and not (more or heard):
                raise Ended
            self._heard = heard + (more or b"\n" * bool(readable))
            if writable:
                self._write()
            if not more.strip():
                self._poll()
            if time.monotonic() >= deadline and b"\n" not in self._heard.lstrip():
                return None
        line, _, self._heard = heard.partition(b"\n")
        return line.decode(errors="replace").strip()

    def _write(self) -> None:
        try:
            self._unsent = self._unsent[os.write(self._input.fileno(), self._unsent) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:
            self._unsent, self._is_deaf = b"", True

    def end_input(self) -> None:
        """Close its input, and drop whatever is unsent."""
        self._unsent = b""
        self._input.close()

    def close(self, patience: float) -> int:
        """Close its input, kill what is left of it and its children after `patience` seconds, and return its status."""
        with self._process, self._watchdog:
            self.end_input()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(patience)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._watchdog.pid, signal.SIGKILL)
            self._process.kill()  # it may have left the group
        return self._process.returncode
