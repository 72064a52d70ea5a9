"""One file of a checkpoint: named arrays, and a SHA-256 of them and of the configuration."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.read import from_toml
from hpcsdp.config.schema import Config
from hpcsdp.config.write import to_toml
from hpcsdp.mdp.state import StepRecord
from hpcsdp.parallel.sharded import ShardedArray
from hpcsdp.parallel.team import Team
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.hdf5 import Damaged, blocks_of, creating, opening, serve, text

SAMPLES = "sample of "


@dataclass(frozen=True)
class Header:
    """All of a file but its large arrays, which have been checked."""

    config: Config
    version: str
    samples: dict[str, Floats]
    history: list[StepRecord]
    scalars: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]


def _describe(name: str, values: Any) -> bytes:
    return f"{name} {values.dtype.str} {values.shape}".encode()


def read_header(path: PathLike, kind: str = "checkpoint") -> Header:
    with opening(path, kind) as file:
        config = text(file.attrs["config"])
        digest = hashlib.sha256(config.encode())
        for name in sorted(file):
            digest.update(_describe(name, file[name]))
            for block in blocks_of(file[name]):
                digest.update(block.tobytes())
        if text(file.attrs["sha256"]) != digest.hexdigest():
            raise Damaged(f"{path} is damaged: its checksum does not match its contents.")
        return Header(
            config=from_toml(config, f"the configuration in {path}"),
            version=text(file.attrs["version"]),
            samples={name.removeprefix(SAMPLES): file[name][()] for name in file if name.startswith(SAMPLES)},
            history=[StepRecord(*row) for row in file["history"][()].tolist()],
            scalars={name: file[name][()].item() for name in file if not file[name].ndim},
            shapes={name: file[name].shape for name in file},
        )


def write_arrays(
    path: Path, kind: str, config: Config, given: Mapping[str, Any], team: Team, displace_to: Path | None = None
) -> None:
    """All ranks must call this, with the same sharded arrays. Rank 0 writes."""
    arrays = {name: a if isinstance(a, ShardedArray) else np.asarray(a) for name, a in sorted(given.items())}
    if not team.is_root:
        serve(arrays.values())
        return
    digest = hashlib.sha256(to_toml(config).encode())
    with creating(path, kind, config, replace=True, displace_to=displace_to) as file:
        for name, values in arrays.items():
            digest.update(_describe(name, values))
            dataset = file.create_dataset(name, values.shape, values.dtype)
            for index, block in values.blocks() if isinstance(values, ShardedArray) else [((), values)]:
                dataset[index] = block
                digest.update(block.tobytes())
        file.attrs["sha256"] = digest.hexdigest()
