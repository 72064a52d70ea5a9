"""Checks of output paths, and writing of a file whole or not at all."""

import glob
import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hpcsdp.runtime.errors import ARG, HpcsdpError, InputError
from hpcsdp.runtime.parallel.machine import size

PathLike = str | os.PathLike[str]


def as_path(given: PathLike) -> Path:
    """Return a `Path`, and refuse anything that is no path."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a file's path is needed, and {type(given).__name__} was given.")
    return Path(given)


def require_suffix(path: PathLike, allowed: Sequence[str]) -> str:
    """Return a path's ending in lowercase, and refuse one that is not `allowed`."""
    suffix = as_path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot tell what to write from the name {path}: it must end in {' or '.join(allowed)}.")
    return suffix


def is_same_file(first: object, second: object) -> bool:
    """Say whether both are paths, and lead to one file."""
    if not (isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike)):
        return False
    try:
        return os.path.samefile(first, second)
    except OSError:
        return False


def protect_inputs(output: PathLike, inputs: Iterable[object]) -> None:
    """Refuse an output that would destroy one of the files that it is made from."""
    for given in inputs:
        if is_same_file(given, output):
            raise InputError(
                f"{output} is an input here, so it cannot be the output, even with {ARG.force}. Choose another name."
            )


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def remove_temporaries(path: Path) -> None:
    """Clear away what a killed writer of `path` left."""
    for stale in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):  # it may be another user's
            stale.unlink()


def check_output(given: PathLike, *, replace: bool, need: float = 0) -> Path:
    """Refuse an output to which `need` bytes could not be written, and return its path with links followed."""
    path = Path(os.path.realpath(as_path(given)))
    try:
        if path.exists() and not path.is_file():
            kind = "a directory" if path.is_dir() else "not a regular file"
            raise InputError(f"cannot write {given}: it is {kind}.")
        if path.exists() and not replace:
            raise InputError(f"{given} exists already. Choose another name, or overwrite it with {ARG.force}.")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {given}: there is no directory {path.parent}.")
        probe = _temporary(path)
        probe.touch(exist_ok=False)
        probe.unlink(missing_ok=True)
        disk = shutil.disk_usage(path.parent)
    except OSError as error:
        raise InputError(f"cannot write {given}: {error.strerror}.") from None
    if disk.total and disk.free < need:
        raise InputError(f"cannot write {given}: it needs {size(need)} of disk space and {size(disk.free)} is free.")
    return path


def unused_name(path: Path, tag: str) -> Path:
    """Return NAME.tag.h5, or NAME.tag-2.h5 if that is taken, and so on."""
    tags = itertools.chain([tag], (f"{tag}-{number}" for number in itertools.count(2)))
    return next(name for t in tags if not (name := path.with_suffix(f".{t}{path.suffix}")).exists())


@contextmanager
def writing(path: Path, *, replace: bool, displace_to: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that takes the name `path` only once it is whole and on disk.

    A reader of the old file is not disturbed. With `displace_to`, the old file moves there.
    """
    temporary = _temporary(path)
    try:
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if displace_to:
            with suppress(FileNotFoundError):
                path.replace(displace_to)
        if replace:
            temporary.replace(path)
        else:
            _claim(temporary, path)
        _sync(path.parent)
    except OSError as error:
        raise HpcsdpError(
            f"cannot write {path}: {error.strerror or error}. Files written earlier are intact."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def take_name(temporary: Path, path: Path) -> bool:
    """Give a finished file the name `path`, unless that is taken. Of several who try at once, one succeeds."""
    try:
        os.link(temporary, path)
    except OSError:  # the name is taken, or this file system has no hard links
        if path.exists():
            return is_same_file(temporary, path)  # NFS can report a failure after the link was made
        temporary.rename(path)
    return True


def _claim(temporary: Path, path: Path) -> None:
    if not take_name(temporary, path):
        other = unused_name(path, "other")
        temporary.rename(other)
        raise HpcsdpError(f"another job wrote {path} in the meantime, so this one wrote {other}.")


def _sync(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
