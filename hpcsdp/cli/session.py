"""What a command works with: its ranks, its console and its arguments."""

import filecmp
import os
import secrets
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from hpcsdp.cli.console import Console
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.storage.files import check_output, protect_inputs, take_name

NOT_CONVERGED = 3
"""Exit status if a solve did not converge."""


def exit_status(statuses: Iterable[str]) -> int:
    """Return the exit status of a command whose solves ended with these statuses."""
    return 0 if set(statuses) == {"converged"} else NOT_CONVERGED


@dataclass(frozen=True)
class Session:
    """Ranks, console and arguments of one command."""

    comm: Communicator
    console: Console
    argv: list[str]
    tasks: int = 1
    """Number of a launcher's tasks that are each carrying out a command like this one."""

    @property
    def command(self) -> str:
        """Command line, as a reader of its report could repeat it."""
        return shlex.join(["hpcsdp", *self.argv])

    def print(self, text: str) -> None:
        """Print a result to standard output, from one rank."""
        self.console.result(text)

    def write(self, output: str, inputs: Iterable[object], write: Callable[[Path], object], *, force: bool) -> None:
        """Have `write` make the output, which is checked first.

        Tasks of one launcher may have the same arguments or their own. So each makes its file under a private name,
        and it is no error if the output turns out to hold those very bytes already.
        """
        protect_inputs(output, inputs)
        path = check_output(output, replace=force or self.tasks > 1)
        if self.tasks == 1:
            write(Path(output))
            return
        private = path.with_name(f".{secrets.token_hex(4)}.{Path(output).name}")
        try:
            write(private)
            if not take_name(private, path) and not filecmp.cmp(private, path, shallow=False):
                if not force:
                    raise InputError(f"{output} exists already. Give each task a name of its own, or use --force.")
                os.replace(private, path)
        finally:
            private.unlink(missing_ok=True)
