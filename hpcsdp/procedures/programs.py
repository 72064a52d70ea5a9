"""A procedure in a process of its own. It is given one JSON object a line, and answers each with one line."""

import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from hpcsdp.parallel.launcher import ALONE
from hpcsdp.procedures.asking import Failure, Lost, checked_quota
from hpcsdp.procedures.observed import Observed

_LONGEST_LINE, _POLL_INTERVAL, _GRACE = 1 << 16, 0.1, 1.0
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
"""The program is no rank of the job, and must not take itself for one."""


class _Ended(Exception):
    """The program closed its output. This holds its exit status."""


class Program:
    """It is started with no shell when first asked, and again after it has failed to keep to the protocol."""

    def __init__(self, words: Sequence[str], timeout: float, poll: Callable[[], None]) -> None:
        self._words, self._timeout, self._poll = words, timeout, poll
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, seen: Observed, stock: int) -> float:
        line = self.exchange(json.dumps(seen.as_json() | {"stock": stock}))
        try:
            answer = json.loads(line)
        except (ValueError, RecursionError):
            with suppress(ValueError):
                return checked_quota(float(line.removeprefix("[1]")))  # as R prints a number
            self.close()  # its real answer may still follow, and would be taken for the next one
            raise Failure(f"it answered {line[:40]!r}, which is no quota") from None
        if isinstance(answer, dict) and "error" in answer:
            raise Failure(str(answer["error"])[:200])
        answer = answer.get("quota", answer) if isinstance(answer, dict) else answer
        return checked_quota(answer[0] if isinstance(answer, list) and len(answer) == 1 else answer)

    def exchange(self, question: str) -> str:
        """A program that ends after its answer, as one written for a single question does, is started again."""
        has_answered = self._process is not None
        try:
            heard = self._talk(self._process or self._start(), f"{question}\n".encode())
        except _Ended as ended:
            self._poll()  # a signal to the whole job may be what ended it
            if has_answered and ended.args == (0,):
                return self.exchange(question)
            raise Lost(f"it ended with the status {ended}, and gave no answer") from None
        if len(lines := heard.strip().splitlines()) != 1 or len(heard) >= _LONGEST_LINE:
            self.close(patience=0)
            raise Failure("it answered with more than one line")
        return lines[0].decode(errors="replace").strip()

    def _talk(self, process: subprocess.Popen[bytes], unsent: bytes) -> bytes:
        """Neither writing nor reading may block, since the program may have stopped doing either."""
        assert process.stdin
        assert process.stdout
        heard, deadline = b"", time.monotonic() + self._timeout
        while b"\n" not in heard.lstrip() and len(heard) < _LONGEST_LINE:
            if time.monotonic() > deadline:
                self.close(patience=0)
                raise Lost(f"it gave no answer within {self._timeout:g} s")
            readable, writable, _ = select.select([process.stdout], [process.stdin] * bool(unsent), [], _POLL_INTERVAL)
            if readable:
                if not (more := os.read(process.stdout.fileno(), _LONGEST_LINE)):
                    status = self.close()
                    if heard.strip():
                        return heard
                    raise _Ended(status)
                if unsent and more.strip():
                    self.close(patience=0)
                    raise Failure("it wrote a line that answers no question")
                heard += more
            elif writable:
                try:
                    unsent = unsent[os.write(process.stdin.fileno(), unsent) :]
                except BrokenPipeError:
                    unsent = b""
            else:
                self._poll()
        return heard

    def _start(self) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}
        try:
            process = subprocess.Popen(
                self._words,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                env=environment | {ALONE: "1"},
                start_new_session=True,
            )
        except OSError as error:
            raise Lost(f"it could not be started: {error.strerror}") from None
        assert process.stdin
        os.set_blocking(process.stdin.fileno(), False)
        self._process = process
        return process

    def close(self, patience: float = _GRACE) -> int | None:
        """End its input, and then whatever is left of it and of its children. It gives the exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        with process:
            assert process.stdin
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(patience)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        return process.returncode
