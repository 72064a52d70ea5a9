"""Lock that lets only one job at a time work on each output.

The lock is the kernel's, so it dies with its holder. Where the file system has none, jobs go ahead
unlocked: every file is written whole under a private name, so they can waste time but not corrupt anything.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from hpcsdp.runtime.errors import InputError

_PATIENCE = 3.0
"""Seconds to wait for the lock, which the ranks of a job that has just been killed may still hold."""


def lock_of(output: Path) -> Path:
    """Return the path of an output's lock file."""
    return output.with_name(f"{output.name}.lock")


def _open(path: Path) -> TextIO:
    """Open the lock file. Another user's lock file may not be writable, but reading is enough to lock it."""
    try:
        try:
            return path.open("a")
        except PermissionError:
            return path.open()
    except OSError as error:
        raise InputError(
            f"cannot open the lock {path}: {error.strerror}. If no job is running with this output, remove that "
            "file or ask its owner to. Otherwise choose another output."
        ) from None


@contextmanager
def exclusive(output: Path, patience: float = _PATIENCE) -> Iterator[bool]:
    """Hold the lock of `output`, and yield False if the file system cannot lock."""
    path = lock_of(output)
    deadline = time.monotonic() + patience
    while True:
        with _open(path) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"another job is running with the output {output}. Wait for it, or choose another name."
                    ) from None
                time.sleep(0.1)
                continue
            except OSError:
                locked = False
            if locked and not _still_named(file.fileno(), path):
                continue  # its last holder removed it while we waited
            try:
                yield locked
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
