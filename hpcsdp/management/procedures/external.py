"""Management procedure in a process of its own, which gets one JSON object a line and answers with one line.

An answer may be a bare number, so nothing in it says which question it is for. One stray line would hand every later
stock another's quota. So the lines are counted, and a line too many ends the trial. It is looked for before each
question, after each batch of stocks, and by reading the program's output to its end before any result is kept. A
process that hangs or dies never writes the line that would give it away, so its last questions are put to a new one.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from hpcsdp.management.procedures.asking import Failure, Lost, checked_quota
from hpcsdp.management.procedures.child_process import Child, Ended
from hpcsdp.management.procedures.observed import Observed
from hpcsdp.runtime.errors import ARG, InputError

LOADING_TIME = 60.0
"""Seconds that each start of a program may take, beyond the time for an answer."""
_GRACE = 1.0
"""Seconds that a program is given to exit after closing its output, so that its own status is known."""
_LOOK_INTERVAL = 0.05
"""Seconds between looks at whether a loading program has read its first question."""
_LEAST_SILENCE = 0.005
"""Seconds for which a program must stay silent after a batch, beyond twice its slowest answer's time."""
_NO_VALUE = ("NA", "NA_real_", "NULL", "numeric(0)", "None", "missing", "nothing")
"""Words that R, Python and Julia print for a missing number."""


def _parsed(line: str) -> Any:
    """Return the answer that a line holds, or raise a ValueError if it is only words."""
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    bare = line.removeprefix("[1]").strip()  # as R prints a value
    return float("nan" if bare in _NO_VALUE else bare)


def _is_an_answer(line: str) -> bool:
    try:
        _parsed(line)
    except ValueError:
        return False
    return True


def _quota_in(line: str) -> float:
    if not _is_an_answer(line) or line.removeprefix("[1]").strip() in _NO_VALUE:
        raise Failure(f"it answered {line[:40]!r}, which is no quota")
    answer = _parsed(line)
    if isinstance(answer, dict) and answer.get("error") is not None:
        raise Failure(str(answer["error"])[:200])
    answer = answer.get("quota", answer) if isinstance(answer, dict) else answer
    return checked_quota(answer[0] if isinstance(answer, list) and len(answer) == 1 else answer)


class ExternalProgram:
    """Program that is started from `words` when it is first asked, and again after a hang or a crash.

    Several stocks take turns, and it may remember each. So a new process is first asked all that the old one answered
    in this batch. Messages call it `name`. `before_start` is called before each start. A `greeting` is a question that
    the program answers as soon as it has loaded.
    """

    def __init__(
        self,
        name: str,
        words: Sequence[str],
        timeout: float,
        poll: Callable[[], None],
        before_start: Callable[[], None],
        greeting: str | None = None,
    ) -> None:
        self._name, self._words, self._timeout, self._poll = name, words, timeout, poll
        self._before_start, self._greeting = before_start, greeting
        self._child: Child | None = None
        self._lines: list[str] = []
        """Lines that the present process has written."""
        self._answered: list[tuple[int, str]] = []
        """Stock and text of each question that was answered in this batch."""
        self._unconfirmed: list[str] = []
        """Questions of the latest batch that this process has answered since its lines were last counted."""
        self._forgotten: set[int] = set()
        self._slowest, self._late_loading = 0.0, LOADING_TIME * (greeting is None)

    def ask(self, seen: Observed, stock: int, settings: Mapping[str, Any]) -> float:
        """Return the program's quota for one stock, or raise a `Failure`."""
        if self._child is None:
            self._remind()
        if stock in self._forgotten:
            raise Lost("it could not be reminded of this stock after it had failed on another")
        question = json.dumps(seen.as_json() | {"stock": stock, "settings": settings})
        try:
            line = self._exchange(question)
        except Lost:
            self._count_again()
            raise
        self._answered.append((stock, question))
        self._unconfirmed = [question for _, question in self._answered]
        return _quota_in(line)

    def load(self) -> Any:
        """Start the program, and give its answer to the greeting."""
        self._before_start()
        try:
            self._child, self._lines = Child(self._words, self._poll), []
        except OSError as error:
            raise Lost(f"it could not be started: {error.strerror}") from None
        if self._greeting is None:
            return None
        self._child.send(self._greeting)
        try:
            line = self._child.next_line(max(LOADING_TIME, self._timeout))
        except Ended:
            raise self._ending(self.close()) from None
        if line is None:
            self.close(patience=0)
            raise Lost(f"it did not load within {max(LOADING_TIME, self._timeout):g} s")
        return json.loads(line)

    def _remind(self) -> None:
        try:
            for _, question in self._answered:
                self._exchange(question)
        except Lost:
            self._forgotten |= {stock for stock, _ in self._answered}
            self._answered = []

    def _exchange(self, question: str) -> str:
        """Return the line that answers the question.

        A program that exits cleanly after each answer is started again for the next question.
        """
        if self._child is None:
            self.load()
        assert self._child
        child, is_first, began, is_sent = self._child, not self._lines, time.monotonic(), False
        try:
            if not is_first and (stray := child.next_line(0)) is not None:
                raise self._out_of_step(stray)
            if not is_first and child.unfinished_line:
                raise self._out_of_step(child.unfinished_line)
            child.send(question)
            is_sent = True
            line = self._first_line(child) if is_first else child.next_line(self._timeout)
        except Ended:
            ended_by_itself = not is_first and not (is_sent and child.has_read_everything)
            if (status := self.close()) == 0 and ended_by_itself:
                if len(self._lines) == 1:
                    self._unconfirmed = []
                self._count_again()
                return self._exchange(question)
            raise self._ending(status) from None
        if line is None:
            self.close(patience=0)
            raise Lost(f"it gave no answer within {self._timeout:g} s")
        if not is_first and not child.has_read_everything:
            raise self._out_of_step(line)
        self._lines.append(line)
        self._slowest = max(self._slowest, (time.monotonic() - began) * (not is_first))
        return line

    def _first_line(self, child: Child) -> str | None:
        """Wait for a new process's first answer. Its time starts when it reads the question.

        It may load more after that, as R loads a package at its first use. So the very first answer gets the loading
        time again, and later starts get twice what that one took.
        """
        line, deadline = None, time.monotonic() + LOADING_TIME
        while line is None and not child.has_read_everything and time.monotonic() < deadline:
            line = child.next_line(_LOOK_INTERVAL)
        began = time.monotonic()
        line = line or child.next_line(self._timeout + self._late_loading)
        if self._late_loading == LOADING_TIME:
            self._late_loading = 2 * (time.monotonic() - began) if line else 0.0
        return line

    def _ending(self, status: int | None) -> Lost:
        self._poll()  # a signal to the whole job may be what ended it
        return Lost(f"it ended with the status {status}, and gave no answer")

    def _out_of_step(self, last: str) -> InputError:
        """Quote the line that is least like the others, which is most likely the stray one."""

        def style(line: str) -> tuple[bool, bool, bool]:
            return _is_an_answer(line), line.startswith("["), line.startswith("{")

        lines = [*self._lines, last]
        counts = Counter(map(style, lines))
        odd = min(
            lines,
            key=lambda line: (style(line)[0], not line.startswith("[1]") or len(counts) == 1, counts[style(line)]),
        )
        return InputError(
            f'{ARG.procedures} "{self._name}" wrote more lines than it was asked questions, such as {odd[:60]!r}. Its '
            "answers would go to the wrong stocks, so there are no results. Let it write one line for each question, "
            "and anything else to standard error, as message() does in R."
        )

    def end_batch(self) -> None:
        """Forget the batch's stocks. A program that is out of step still owes an answer, so wait for that."""
        slowest, self._slowest, self._answered, self._forgotten = self._slowest, 0.0, [], set()
        with suppress(Ended):
            wait = min(2 * slowest + _LEAST_SILENCE, self._timeout)
            if self._child and self._greeting is None and (stray := self._child.next_line(wait)) is not None:
                raise self._out_of_step(stray)

    def confirm(self) -> None:
        """End a program that might be out of step, and read all that it still writes. It may say farewell in words."""
        if self._child is None or self._greeting is not None:
            return
        self._child.end_input()
        deadline = time.monotonic() + self._timeout
        with suppress(Ended):
            while (left := deadline - time.monotonic()) > 0 and (line := self._child.next_line(left)) is not None:
                if _is_an_answer(line):
                    raise self._out_of_step(line)
        status = self.close(patience=0.2)
        if status != 0:
            self._count_again()
        self._unconfirmed = []

    def _count_again(self) -> None:
        """Make sure that a process which did not end well was in step.

        If it was a line ahead, it failed on the very question that it seemed to have answered last. So a new process is
        asked all the others, and must write no more lines than that.
        """
        questions, self._unconfirmed = self._unconfirmed, []
        if questions and self._greeting is None:
            with suppress(Lost):
                self.load()
                for question in questions[:-1]:
                    self._exchange(question)
                self.confirm()

    def close(self, patience: float = _GRACE) -> int | None:
        """End the process, if there is one, and give its exit status."""
        child, self._child = self._child, None
        return child.close(patience) if child else None
