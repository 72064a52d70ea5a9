"""Errors that hpcsdp raises on purpose. Each carries the exit status of the command line."""

import os
import traceback

_MARK = "\ufdd0"
"""Delimiter around an argument's name in a message. Unicode reserves it, so no user's text holds one."""
_FLAGS = {
    "overrides": "--set",
    "priors": "--prior",
    "procedures": "--procedure",
    "labels": "--label",
    "rules": "--rule",
    "catch_errors": "--catch-error",
    "error_columns": "--error-column",
}
"""Flags that are not simply their arguments' names."""
_SWITCHES = {name: f"{name}=True" for name in ("force", "by_year", "history", "value_of_information")}
"""Python's spelling of the flags that take no value."""
_SWITCHES["alone"] = "comm=MPI.COMM_SELF"
"""Python spells these flags with a value."""


class _Arguments:
    """Namespace whose every attribute is its own name, marked so that a command can show it as a flag."""

    def __getattr__(self, name: str) -> str:
        return _MARK + name + _MARK


ARG = _Arguments()
"""Marked names for an `InputError`: `ARG.last_quota` reads last_quota in Python, and --last-quota in a command."""


class HpcsdpError(Exception):
    """Base class of the errors that hpcsdp raises on purpose, whose message explains the cause."""

    exit_status = 1


class InputError(HpcsdpError, ValueError):
    """Refusal of a configuration, argument or file. `arguments` holds the names that its message mentions."""

    exit_status = 2

    def __init__(self, message: str = "") -> None:
        self._parts = str(message).split(_MARK)
        self.arguments = tuple(self._parts[1::2])
        super().__init__("".join(_SWITCHES.get(part, part) if n % 2 else part for n, part in enumerate(self._parts)))

    @property
    def with_flags(self) -> str:
        """Message with each argument spelt as the command line's flag."""
        flags = {name: _FLAGS.get(name, "--" + name.replace("_", "-")) for name in self.arguments}
        return "".join(flags[part] if n % 2 else part for n, part in enumerate(self._parts))


class Stopped(HpcsdpError):
    """Early end of the work, by a signal or the wall-time limit."""

    exit_status = 75


def describe(error: BaseException) -> str:
    """Describe any error in one line, for the command line."""
    if isinstance(error, HpcsdpError):
        return error.with_flags if isinstance(error, InputError) else str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted."
    if isinstance(error, MemoryError):
        return f"out of memory. {error} `run --dry-run` prints what a rank needs."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(frame.filename)}, line {frame.lineno}"
    return f"{type(error).__name__}: {error} (in {where}; HPCSDP_TRACEBACK=1 shows more)"
