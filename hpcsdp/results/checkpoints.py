"""The checkpoints of one output.

    NAME.checkpoint.h5             the latest
    NAME.checkpoint.previous.h5    the one before it
    NAME.checkpoint.years/         a finite horizon's solved years; each file is written once

Nothing in them depends on the number of ranks. The names of the datasets are part of the format, so they are spelled
out here and do not follow the names in the code.
"""

import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import AndersonState, Iterate, SolvedYear, SolverState
from hpcsdp.model.identity import differences
from hpcsdp.model.scenario import Scenario
from hpcsdp.results.checkpoint_file import SAMPLES, Header, read_header, write_arrays
from hpcsdp.storage.files import remove_temporaries
from hpcsdp.storage.hdf5 import Damaged, Newer, opening

log = logging.getLogger("hpcsdp")

_YEARS = "file of years"


class CheckpointFiles:
    """Their names. Only rank 0 touches them."""

    def __init__(self, output: Path) -> None:
        name = output.name.removesuffix(".h5")
        self.latest = output.with_name(f"{name}.checkpoint.h5")
        self.previous = output.with_name(f"{name}.checkpoint.previous.h5")
        self.years = output.with_name(f"{name}.checkpoint.years")

    def years_from(self, first: int) -> Path:
        return self.years / f"{first:06d}.h5"

    def newest_intact(self, *, quiet: bool = False, kind: str = "checkpoint") -> tuple[Path, Header] | None:
        for path in (self.latest, self.previous):
            try:
                if path.exists():
                    return path, read_header(path, kind)
            except Damaged as error:
                fallback = path == self.latest and self.previous.exists()
                if not quiet:
                    log.warning("%s %s", error, "Using the previous checkpoint." if fallback else "Starting again.")
        return None

    def remove(self) -> None:
        self.previous.unlink(missing_ok=True)
        self.latest.unlink(missing_ok=True)
        shutil.rmtree(self.years, ignore_errors=True)

    def remove_temporaries(self) -> None:
        remove_temporaries(self.latest)


class Checkpoints:
    """Saves and loads a solver's state. All ranks must call each method."""

    def __init__(self, output: Path, scenario: Scenario, space: ValueSpace) -> None:
        self.files, self._scenario, self._space, self._team = CheckpointFiles(output), scenario, space, space.team
        self._samples = scenario.world.samples()
        self._years_saved = 0
        self._latest_is_good = False

    def save(self, state: SolverState) -> None:
        arrays: dict[str, Any] = {"iterations": len(state.history), "history": np.reshape(state.history, (-1, 2))}
        if self._scenario.objective.years:
            self._save_years(state)
            arrays["history"] = arrays["history"][-1:]
        elif state.anderson:
            arrays |= self._encode(state.anderson)
        elif state.guess is not None:
            arrays["guess"] = self._space.whole(state.guess)
        self._write(self.files.latest, "checkpoint", arrays, self.files.previous if self._latest_is_good else None)
        self._latest_is_good = True

    def load(self, *, force: bool) -> SolverState | None:
        """The newest intact state of this problem. One of another problem is refused, unless `force`."""
        found = self._team.bcast(lambda: self._choose(force))
        if found is None:
            return None
        path, header = found
        self._latest_is_good = path == self.files.latest
        if self._scenario.objective.years:
            return self._load_years(header.scalars["iterations"])
        with self._reader(path, "checkpoint") as read:
            if "value" in header.shapes:
                return SolverState(header.history, anderson=self._decode(header, read))
            return SolverState(header.history, guess=read("guess") if "guess" in header.shapes else None)

    def differences(self, header: Header) -> str:
        return differences(header.config, header.samples, self._scenario.config, self._samples)

    def _choose(self, force: bool) -> tuple[Path, Header] | None:
        found = self.files.newest_intact()
        other = found and self.differences(found[1])
        if found and other and not force:
            raise InputError(
                f"the checkpoint {found[0]} is of another problem: {other}. Choose another output, or discard "
                "the checkpoint with --force."
            )
        if found and not other:
            return found
        self.files.remove()
        return None

    def _encode(self, state: AndersonState) -> dict[str, Any]:
        space, latest, best = self._space, state.latest.step, state.best.step
        arrays = {
            "value": space.whole(latest.value),
            "policy": space.whole(latest.policy),
            "slack": latest.slack,
            "residual": space.whole(state.residual),
            "size": state.value_norm,
            "best_residual": state.best.residual_norm,
            "best_slack": best.slack,
            "stalled": state.stalled,
            "restarts": state.restarts,
            "slow": state.slow,
            "proposals": space.stack(state.proposals),
            "moves": space.stack(state.moves),
        }
        if best is not latest or latest.value.ndim == 1:  # a large table is not written twice
            arrays |= {"best_value": space.whole(best.value), "best_policy": space.whole(best.policy)}
        return arrays

    def _decode(self, header: Header, read: Callable[..., Floats]) -> AndersonState:
        scalars, residual = header.scalars, read("residual")
        best = latest = Iterate(Step(read("value"), read("policy"), scalars["slack"]), self._space.sup_norm(residual))
        if "best_value" in header.shapes:
            best = Iterate(
                Step(read("best_value"), read("best_policy"), scalars["best_slack"]), scalars["best_residual"]
            )
        kept = range(header.shapes["proposals"][0])
        return AndersonState(
            latest=latest,
            residual=residual,
            value_norm=scalars["size"],
            best=best,
            stalled=scalars["stalled"],
            restarts=scalars["restarts"],
            slow=scalars["slow"],
            proposals=tuple(read("proposals", number) for number in kept),
            moves=tuple(read("moves", number) for number in kept),
        )

    @contextmanager
    def _reader(self, path: Path, kind: str) -> Iterator[Callable[..., Floats]]:
        """`read(name, *layer)` gives each rank its part of a dataset, or of one layer of it."""
        with ExitStack() as held:
            file = held.enter_context(opening(path, kind)) if self._team.is_root else {}

            def read(name: str, *layer: int) -> Floats:
                dtype = np.int32 if name.endswith("policy") else float
                return self._space.distribute(lambda rows: file[name][(*layer, rows)], dtype)

            yield read

    def _write(self, path: Path, kind: str, arrays: Mapping[str, Any], displace_to: Path | None = None) -> None:
        samples = {SAMPLES + key: values for key, values in self._samples.items()}
        write_arrays(path, kind, self._scenario.config, {**arrays, **samples}, self._team, displace_to)

    def _save_years(self, state: SolverState) -> None:
        first, years = self._years_saved, state.years[self._years_saved :]
        if first == len(state.history):
            return
        try:
            if self._team.is_root:
                self.files.years.mkdir(exist_ok=True)
        except OSError as error:
            raise HpcsdpError(f"cannot write {self.files.years}: {error.strerror}.") from None
        arrays = {
            "value": self._space.stack([year.value for year in years]),
            "policy": self._space.stack([year.policy for year in years]),
            "error_bound": [year.error_bound for year in years],
            "history": state.history[first:],
            "first": first,
        }
        self._write(self.files.years_from(first), _YEARS, arrays)
        self._years_saved = len(state.history)

    def _load_years(self, count: int) -> SolverState:
        state = SolverState()
        while (first := len(state.history)) < count:
            path = self.files.years_from(first)
            found = self._team.bcast(lambda: self._check_years(path, first))  # noqa: B023
            if found is None:
                break
            header, bounds = found
            with self._reader(path, _YEARS) as read:
                for number, bound in enumerate(bounds):
                    if not (self._team.is_root or self._space.sharded):
                        state.years.clear()
                    state.years.append(SolvedYear(read("value", number), read("policy", number), bound))
            state.history += header.history
        self._years_saved = len(state.history)
        return state

    def _check_years(self, path: Path, first: int) -> tuple[Header, list[float]] | None:
        try:
            header = read_header(path, _YEARS)
            if self.differences(header) or header.scalars["first"] != first:
                raise Damaged(f"{path} does not belong to this checkpoint.")
        except Newer:
            raise
        except InputError as error:
            log.warning("%s Going back to the %d years solved before it.", error, first)
            return None
        with opening(path, _YEARS) as file:
            return header, file["error_bound"][()].tolist()
