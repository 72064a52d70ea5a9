"""The errors that hpcsdp raises on purpose. Each carries the exit status of the command line."""

import os
import traceback


class HpcsdpError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1


class InputError(HpcsdpError, ValueError):
    """A configuration, argument or file cannot be used as given."""

    exit_status = 2


class Stopped(HpcsdpError):
    """A signal or the wall-time limit ended the work early."""

    exit_status = 75


def describe(error: BaseException) -> str:
    """One line on any error."""
    if isinstance(error, HpcsdpError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted."
    if isinstance(error, MemoryError):
        return f"out of memory. {error} `run --dry-run` prints what a rank needs."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(frame.filename)}, line {frame.lineno}"
    return f"{type(error).__name__}: {error} (in {where}; HPCSDP_TRACEBACK=1 shows more)"
