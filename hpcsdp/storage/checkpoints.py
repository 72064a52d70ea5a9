"""Checkpoints.

    NAME.checkpoint.h5             the latest
    NAME.checkpoint.previous.h5    the one before it
    NAME.checkpoint.years/         a finite horizon's solved years; each file is written once

Nothing in them depends on the number of ranks. Each file carries a SHA-256 of its contents.
"""

import hashlib
import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.read import from_toml
from hpcsdp.config.schema import Config
from hpcsdp.config.write import to_toml
from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.mdp.state import AndersonState, SolvedYear, SolverState, StepRecord
from hpcsdp.model.identity import differences
from hpcsdp.storage.files import PathLike, remove_temporaries
from hpcsdp.storage.hdf5 import Damaged, creating, opening, text

log = logging.getLogger("hpcsdp")

_SAMPLES = "sample of "
_YEARS = "file of years"


@dataclass(frozen=True)
class Saved:
    """The contents of one file."""

    config: Config
    arrays: dict[str, np.ndarray]

    @property
    def samples(self) -> dict[str, Floats]:
        return {name.removeprefix(_SAMPLES): a for name, a in self.arrays.items() if name.startswith(_SAMPLES)}

    @property
    def history(self) -> list[StepRecord]:
        return [StepRecord(*row) for row in self.arrays["history"].tolist()]


def _digest(config: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(config.encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(values.tobytes())
    return digest.hexdigest()


def read_saved(path: PathLike, kind: str = "checkpoint") -> Saved:
    with opening(path, kind) as file:
        config, arrays = text(file.attrs["config"]), {name: np.asarray(file[name][()]) for name in file}
        if text(file.attrs["sha256"]) != _digest(config, arrays):
            raise Damaged(f"{path} is damaged: its checksum does not match its contents.")
    return Saved(from_toml(config, f"the configuration in {path}"), arrays)


class Checkpoints:
    """The checkpoints of one output. Only rank 0 uses this."""

    def __init__(self, output: Path, config: Config, samples: Mapping[str, Floats]) -> None:
        name = output.name.removesuffix(".h5")
        self.latest = output.with_name(f"{name}.checkpoint.h5")
        self._previous = output.with_name(f"{name}.checkpoint.previous.h5")
        self._years = output.with_name(f"{name}.checkpoint.years")
        self._config, self._samples = config, samples
        self._finite = config.time.horizon != "infinite"
        self._years_saved = 0
        self._latest_is_good = False

    def save(self, state: SolverState) -> None:
        arrays: dict[str, Any] = {"iterations": len(state.history)}
        if self._finite:
            self._save_years(state)
            arrays["history"] = np.reshape(state.history[-1:], (-1, 2))
        else:
            arrays["history"] = np.reshape(state.history, (-1, 2))
            if state.search:
                arrays |= {field.name: getattr(state.search, field.name) for field in fields(AndersonState)}
            elif state.guess is not None:
                arrays["guess"] = state.guess
        self._write(self.latest, "checkpoint", arrays, self._previous if self._latest_is_good else None)
        self._latest_is_good = True

    def load(self, *, force: bool) -> SolverState | None:
        """The newest intact state of this problem. One of another problem is refused, unless `force`."""
        for path in (self.latest, self._previous):
            if not path.exists():
                continue
            try:
                saved = read_saved(path)
            except Damaged as error:
                fallback = path == self.latest and self._previous.exists()
                log.warning("%s %s", error, "Using the previous checkpoint." if fallback else "Starting again.")
                continue
            if found := differences(saved.config, saved.samples, self._config, self._samples):
                if force:
                    break
                raise InputError(
                    f"the checkpoint {path} is of another problem: {found}. Choose another output, or discard "
                    "the checkpoint with --force."
                )
            self._latest_is_good = path == self.latest
            return self._load_years(int(saved.arrays["iterations"])) if self._finite else _infinite_state(saved)
        self.remove()
        return None

    def remove(self) -> None:
        self._previous.unlink(missing_ok=True)
        self.latest.unlink(missing_ok=True)
        shutil.rmtree(self._years, ignore_errors=True)

    def remove_temporaries(self) -> None:
        remove_temporaries(self.latest)

    def _write(self, path: Path, kind: str, given: Mapping[str, Any], displace_to: Path | None = None) -> None:
        arrays = {name: np.asarray(value) for name, value in given.items()}
        arrays |= {_SAMPLES + key: values for key, values in self._samples.items()}
        config = to_toml(self._config)
        with creating(path, kind, self._config, replace=True, displace_to=displace_to) as file:
            file.attrs["sha256"] = _digest(config, arrays)
            for name, values in arrays.items():
                file[name] = values

    def _years_from(self, first: int) -> Path:
        return self._years / f"{first:06d}.h5"

    def _save_years(self, state: SolverState) -> None:
        first = self._years_saved
        if first == len(state.years):
            return
        try:
            self._years.mkdir(exist_ok=True)
        except OSError as error:
            raise HpcsdpError(f"cannot write {self._years}: {error.strerror}.") from None
        arrays = dict(zip(SolvedYear._fields, zip(*state.years[first:], strict=True), strict=True))
        self._write(self._years_from(first), _YEARS, arrays | {"history": state.history[first:], "first": first})
        self._years_saved = len(state.years)

    def _load_years(self, count: int) -> SolverState:
        state = SolverState()
        while (first := len(state.years)) < count:
            path = self._years_from(first)
            try:
                saved = read_saved(path, _YEARS)
                other = differences(saved.config, saved.samples, self._config, self._samples)
                if other or saved.arrays["first"] != first:
                    raise Damaged(f"{path} does not belong to this checkpoint.")
            except InputError as error:
                log.warning("%s Going back to the %d years solved before it.", error, first)
                break
            state.history += saved.history
            state.years += map(SolvedYear, *(saved.arrays[name] for name in SolvedYear._fields))
        self._years_saved = len(state.years)
        return state


def _infinite_state(saved: Saved) -> SolverState:
    arrays = saved.arrays
    if "value" not in arrays:
        return SolverState(saved.history, guess=arrays.get("guess"))
    parts: dict[str, Any] = {f.name: a.item() if (a := arrays[f.name]).ndim == 0 else a for f in fields(AndersonState)}
    parts |= {name: tuple(arrays[name]) for name in ("proposals", "moves")}
    return SolverState(saved.history, AndersonState(**parts))
