"""What all of hpcsdp's HDF5 files share: the header, labelled arrays, and careful opening."""

import io
import logging
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from hpcsdp.config.read import from_toml
from hpcsdp.config.schema import Config
from hpcsdp.config.write import to_toml
from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.storage.files import PathLike, writing
from hpcsdp.version import __version__

FORMAT_VERSION = 1


class Damaged(InputError):
    """A file cannot be read as what it should be."""


@contextmanager
def creating(
    path: Path, kind: str, config: Config, *, replace: bool, displace_to: Path | None = None
) -> Iterator[h5py.File]:
    """A new file with its header.

    It is built in memory, so HDF5 never meets a lock or a full disk. The 1.8 layout has checksums on its own
    structure, and old readers open it.
    """
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        toml = to_toml(config)
        file.attrs.update(format="hpcsdp", format_version=FORMAT_VERSION, kind=kind, version=__version__)
        file.attrs.update(config=toml, config_crc32=zlib.crc32(toml.encode()))  # HDF5 has no checksum on text
        yield file
    with writing(path, replace=replace, displace_to=displace_to) as out:
        out.write(image.getbuffer())


def add(group: h5py.Group, name: str, values: Any, long_name: str, *axes: h5py.Dataset) -> h5py.Dataset:
    """A checksummed array along `axes`. With none, it is an axis itself."""
    dataset = group.create_dataset(name, data=values, fletcher32=True)
    dataset.attrs["long_name"] = long_name
    if not axes:
        dataset.make_scale(name)
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        dimension.attach_scale(axis)
    return dataset


def text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def array(file: h5py.File, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A dataset, which must be finite numbers of the shape expected."""
    dataset = file[name]
    if dataset.dtype.kind not in "fiu" or shape not in (None, dataset.shape):
        raise ValueError(f"{name} has shape {dataset.shape} and type {dataset.dtype}, not numbers of shape {shape}")
    values = dataset[()]
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return values


def config_of(file: h5py.File, path: PathLike) -> Config:
    """The configuration in a file. It is only parsed: no function that it names is imported."""
    toml = text(file.attrs["config"])
    if zlib.crc32(toml.encode()) != file.attrs["config_crc32"]:
        logging.getLogger("hpcsdp").warning("the configuration in %s was edited or damaged after it was written.", path)
    return from_toml(toml, f"the configuration in {path}")


@contextmanager
def opening(path: PathLike, *kinds: str) -> Iterator[h5py.File]:
    """An hpcsdp file of one of these kinds. Whatever goes wrong in reading it becomes one clear error."""
    try:
        if Path(path).is_fifo():
            raise InputError(f"cannot read {path}: it is a pipe, and HDF5 needs a file.")
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    with stream:  # read through Python, HDF5 takes no lock and follows no link to another file
        try:
            with h5py.File(stream, "r") as file:
                _check_heaps(stream)
                _check_header(file, path, kinds)
                yield file
        except HpcsdpError:
            raise
        except Exception as error:  # h5py has many ways to fail on a bad file
            if "signature not found" in str(error):
                raise Damaged(f"{path} is not an hpcsdp {kinds[0]}: it is not an HDF5 file.") from None
            reason = error.args[0] if error.args else type(error).__name__
            raise Damaged(f"{path} is damaged or incomplete: {reason}.") from None


def kind_of(path: PathLike, *kinds: str) -> str:
    """Which of `kinds` a file is."""
    with opening(path, *kinds) as file:
        return text(file.attrs["kind"])


def _check_heaps(stream: BinaryIO) -> None:
    """HDF5 keeps text in global heaps, which have no checksum, and loops for ever if a length in one is wrong."""
    stream.seek(0)
    data, end = stream.read(), 0
    while (start := data.find(b"GCOL\x01\x00\x00\x00", end)) >= 0:
        at, end = start + 16, start + max(struct.unpack_from("<Q", data, start + 8)[0], 16)
        while at + 16 <= min(end, len(data)):
            index, length = struct.unpack_from("<H6xQ", data, at)
            length = 16 + -(-length // 8) * 8 if index else length  # index 0 is the free space
            if length < 16 or at + length > end:
                raise ValueError("the lengths of its text attributes do not add up")
            at += length


def _check_header(file: h5py.File, path: PathLike, kinds: tuple[str, ...]) -> None:
    if text(file.attrs.get("format")) != "hpcsdp":
        raise Damaged(f'{path} is not an hpcsdp {kinds[0]}: it is HDF5, but its format is not "hpcsdp".')
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this hpcsdp reads (up to "
            f"{FORMAT_VERSION}). Upgrade hpcsdp."
        )
    if (kind := text(file.attrs["kind"])) not in kinds:
        hint = " Run its job again to finish it." if kind == "checkpoint" else ""
        error = InputError if kind in ("result", "checkpoint", "simulation") else Damaged  # no job may discard those
        raise error(f"{path} is a {kind}, not a {' or '.join(kinds)}.{hint}")
