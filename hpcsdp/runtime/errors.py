"""These are the errors that hpcsdp raises on purpose. Each carries the exit status of the command line."""

import os
import traceback

_MARK = "\ufdd0"
"""An argument's name stands between two of these in a message. Unicode reserves it, so no user's text holds one."""
_FLAGS = {
    "overrides": "--set",
    "priors": "--prior",
    "procedures": "--procedure",
    "labels": "--label",
    "rules": "--rule",
    "catch_errors": "--catch-error",
    "error_columns": "--error-column",
}
"""These arguments have flags that are not simply their own names."""
_SWITCHES = {name: f"{name}=True" for name in ("force", "by_year", "history", "value_of_information")}
_SWITCHES["alone"] = "comm=MPI.COMM_SELF"
"""Python spells these flags with a value."""


class _Arguments:
    """Each attribute is the name of that argument, marked so that a command can show it as a flag."""

    def __getattr__(self, name: str) -> str:
        return _MARK + name + _MARK


ARG = _Arguments()
"""In the message of an `InputError`, `ARG.last_quota` is last_quota to a program and --last-quota to a command."""


class HpcsdpError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1


class InputError(HpcsdpError, ValueError):
    """A configuration, argument or file cannot be used as given. `arguments` names those that the message does."""

    exit_status = 2

    def __init__(self, message: str = "") -> None:
        self._parts = str(message).split(_MARK)
        self.arguments = tuple(self._parts[1::2])
        super().__init__("".join(_SWITCHES.get(part, part) if n % 2 else part for n, part in enumerate(self._parts)))

    @property
    def with_flags(self) -> str:
        """Return the message in the command line's terms."""
        flags = {name: _FLAGS.get(name, "--" + name.replace("_", "-")) for name in self.arguments}
        return "".join(flags[part] if n % 2 else part for n, part in enumerate(self._parts))


class Stopped(HpcsdpError):
    """A signal or the wall-time limit ended the work early."""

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
