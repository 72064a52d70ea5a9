"""Printing of messages to standard error and of results to standard output, from one rank."""

import logging
import shutil
import sys
import time

_LOG_INTERVAL = 10.0
"""Seconds between lines of progress in a log."""
_TERMINAL_INTERVAL = 0.1
"""Seconds between them in a terminal."""


class Console(logging.Handler):
    """Logging handler that shows warnings, progress and results.

    In a terminal, progress overwrites one line. In a log, it is a dated line every few seconds.
    """

    def __init__(self, *, speaks: bool) -> None:
        super().__init__()
        self.speaks = speaks
        self._terminal = sys.stderr.isatty()
        self._next_progress = 0.0
        self._logger = logging.getLogger("hpcsdp")
        self._logger.addHandler(self)
        self._logger.setLevel(logging.INFO)
        self._logger.propagate = False

    def emit(self, record: logging.LogRecord) -> None:
        """Print a message, unless it is progress that comes too soon after the last."""
        message, end = self.format(record), "\n"
        if getattr(record, "progress", False):
            if time.monotonic() < self._next_progress:
                return
            self._next_progress = time.monotonic() + (_TERMINAL_INTERVAL if self._terminal else _LOG_INTERVAL)
            if self._terminal:
                message, end = message[: shutil.get_terminal_size().columns - 1], ""
        if record.levelno >= logging.WARNING:
            message = f"hpcsdp: {record.levelname.lower()}: {message}"
        elif not self._terminal:
            message = f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {message}"
        self._write(message + end)

    def result(self, text: str) -> None:
        """Clear any line of progress, and print `text` to standard output."""
        self._write("")
        if self.speaks:
            print(text, flush=True)

    def close(self) -> None:
        """Stop handling hpcsdp's messages."""
        self._logger.removeHandler(self)
        super().close()

    def _write(self, text: str) -> None:
        if self.speaks:
            try:
                print("\r\x1b[K" * self._terminal + text, end="", file=sys.stderr, flush=True)
            except OSError:
                self._terminal = False  # a lost terminal or a full log must not end a solve
