"""Writing a file whole or not at all."""

import glob
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.parallel.machine import size

PathLike = str | os.PathLike[str]


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def remove_temporaries(path: Path) -> None:
    """Clear away what a killed writer of `path` left."""
    for stale in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        stale.unlink(missing_ok=True)


def check_output(given: PathLike, *, replace: bool, need: float = 0) -> Path:
    """Find out now whether `need` bytes could be written there. Returns the path with links followed."""
    path = Path(os.path.realpath(given))
    try:
        if path.exists() and not path.is_file():
            kind = "a directory" if path.is_dir() else "not a regular file"
            raise InputError(f"cannot write {given}: it is {kind}.")
        if path.exists() and not replace:
            raise InputError(f"{given} exists already. Choose another name, or overwrite it with --force.")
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
    """NAME.tag.h5, or NAME.tag-2.h5 if that is taken, and so on."""
    tags = itertools.chain([tag], (f"{tag}-{number}" for number in itertools.count(2)))
    return next(name for t in tags if not (name := path.with_suffix(f".{t}{path.suffix}")).exists())


@contextmanager
def writing(path: Path, *, replace: bool, displace_to: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is whole and on disk.

    A reader of the old file is not disturbed. With `displace_to`, the old file moves there.
    """
    temporary = _temporary(path)
    try:
        with temporary.open("xb") as file:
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
        raise HpcsdpError(f"cannot write {path}: {error.strerror}. Files written earlier are intact.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _claim(temporary: Path, path: Path) -> None:
    """Take a name that must still be free."""
    try:
        os.link(temporary, path)
    except OSError:  # the name is taken, or this file system has no hard links
        if not path.exists():
            temporary.rename(path)
            return
        other = unused_name(path, "other")
        temporary.rename(other)
        raise HpcsdpError(f"another job wrote {path} in the meantime, so this one wrote {other}.") from None


def _sync(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
