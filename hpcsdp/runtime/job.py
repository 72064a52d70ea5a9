"""Long work that can be stopped and resumed, with its lock, its checkpoints and its output.

Running the same command again always does the right thing: it resumes from a checkpoint, or finds the job finished, or
refuses because the output belongs to other work. A subclass says only what its work, its state and its result are.
"""

import math
import os
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Generic, Literal, TypeVar

from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError, Stopped
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log
from hpcsdp.runtime.storage.checkpoint_file import CheckpointFiles, Header
from hpcsdp.runtime.storage.files import PathLike, check_output, remove_temporaries, unused_name
from hpcsdp.runtime.storage.hdf5 import require_hdf5_name
from hpcsdp.runtime.storage.lock import exclusive, lock_of

R = TypeVar("R")


class Job(ABC, Generic[R]):
    """Work that yields a result of type `R`. All ranks call `run`, and rank 0 decides what the files allow.

    `noun` is what messages call the work, and `checkpoint_kind` is the kind of its checkpoint files. A checkpoint is
    due after `checkpoint_every` seconds. With `force`, a result or a checkpoint of other work is discarded.
    """

    def __init__(
        self, comm: Communicator, noun: str, checkpoint_kind: str, *, force: bool, checkpoint_every: float
    ) -> None:
        if checkpoint_every != math.inf:
            check_number("checkpoint_every", checkpoint_every, 0, math.inf)
        self.comm, self.force, self.checkpoint_every = comm, force, checkpoint_every
        self._noun, self._checkpoint_kind = noun, checkpoint_kind
        self.files: CheckpointFiles | None = None
        """Paths of the checkpoints, or None for a job with no output."""
        self.earlier: R | None = None
        """Result of the same work that the output already holds, if any. Only rank 0 has it."""

    @property
    @abstractmethod
    def disk_need(self) -> float:
        """Most bytes that the output and its checkpoints can take."""

    @property
    @abstractmethod
    def progress(self) -> str:
        """Words that follow "stopped after" in a message."""

    @abstractmethod
    def read(self, path: PathLike) -> R | str:
        """Return the result in the file if it is of this work, or else words for what it holds. Rank 0 calls this."""

    @abstractmethod
    def differences(self, header: Header) -> str:
        """Say how the work of a checkpoint differs from this, or return "" if it does not. Rank 0 calls this."""

    @abstractmethod
    def resume(self, checkpoint: Header | None, *, carry_on: bool) -> None:
        """Take up the state of the checkpoint. If there is none but `carry_on` is set, start from `earlier`."""

    @abstractmethod
    def work(self) -> R | None:
        """Do the work, with a call of `save` whenever one is due, and return the result on rank 0 at least."""

    @abstractmethod
    def save(self, files: CheckpointFiles) -> None:
        """Write a checkpoint. This is also called after a stop in the middle of `work`."""

    @abstractmethod
    def write(self, result: R | None, path: Path, displace_to: Path | None) -> R | None:
        """Write the result, and return it on rank 0. Any file that is there moves to `displace_to`, if that is set."""

    def is_final(self, result: R) -> bool:
        """Say whether the result needs no checkpoint beside it from which a longer run could carry on."""
        return True

    def wants_more(self, earlier: R) -> bool:
        """Say whether this run asks to go further than the `earlier` result of the same work, as by a tolerance."""
        return False

    def is_leftover(self, header: Header, finished: R) -> bool:
        """Say whether a checkpoint beside a finished result was left by the very run that wrote it."""
        return True

    def run(self, output: PathLike | None) -> R | None:
        """Do the work, or resume it, or find it done. With no `output` there are no files at all."""
        if output is None:
            return self.work()
        require_hdf5_name(output)
        comm, path = self.comm, self.comm.bcast(lambda: Path(os.path.realpath(output)))
        files = self.files = CheckpointFiles(path, self._checkpoint_kind)
        with ExitStack() as held:
            if (plan := comm.bcast(lambda: self._plan(output, files, held))) == "done":
                return self.earlier
            checkpoint = comm.bcast(lambda: self._checkpoint(files))
            files.latest_is_good = checkpoint is not None and checkpoint.path == files.latest
            self.resume(checkpoint, carry_on=plan == "carry on")
            began_at = self.progress
            if comm.speaks and (checkpoint or plan == "carry on"):
                source = f"resuming from {checkpoint.path.name}" if checkpoint else f"carrying on from {output}"
                log.info("%s after %s", source, began_at)
            try:
                with comm.together():
                    result = self.work()
            except Stopped as stop:
                with comm.together():
                    self.save(files)
                stuck = " This run completed no step, so the next may need more time or ranks."
                raise Stopped(
                    f"{stop} after {self.progress}. The checkpoint is {files.latest}: run the same command to resume."
                    + stuck * (self.progress == began_at)
                ) from None
            if not (is_final := comm.bcast(lambda: result is not None and self.is_final(result))):
                self.save(files)
            kept = unused_name(path, "previous") if comm.is_root and plan == "carry on" and not self.force else None
            result = self.write(result, path, kept)
            if kept:
                log.info("the earlier result is kept as %s", kept.name)
            if is_final and comm.is_root:
                files.remove()
            return result

    def _plan(self, output: PathLike, files: CheckpointFiles, held: ExitStack) -> Literal["done", "carry on", "start"]:
        """Decide what to do about the output. Unless the job is done, take the output's lock into `held`."""
        self.earlier = self._earlier(output)
        if self.earlier is None or self.force or self.wants_more(self.earlier):
            check_output(output, replace=True, need=self.disk_need)
            if held.enter_context(exclusive(files.output)):
                remove_temporaries(files.output)
                remove_temporaries(files.latest)
            self.earlier = self._earlier(output)  # the lock's last holder may have finished the job
        else:
            self._clear_leftovers(files, self.earlier)
        if self.earlier is not None and self.wants_more(self.earlier):
            return "carry on"
        if self.earlier is not None and not self.force:
            log.info("%s is already finished, so there is nothing to do. --force runs it again.", output)
            return "done"
        return "start"

    def _earlier(self, output: PathLike) -> R | None:
        """Return the output's result if it is of this work. Refuse any other file there, unless it is forced out."""
        if not os.path.isfile(output):
            return None  # if it cannot even be looked at, `check_output` says why
        try:
            if not isinstance(found := self.read(output), str):
                return found
            fault = f"{output} holds {found}."
        except InputError as error:
            fault = f"the output exists already, and {error}"
        if self.force:
            return None
        raise InputError(f"{fault} Choose another output, or overwrite it with {ARG.force}.")

    def _checkpoint(self, files: CheckpointFiles) -> Header | None:
        """Return the newest intact checkpoint of this work. One of other work is refused, unless it is forced out."""
        found = files.newest_intact()
        if found and not (other := self.differences(found)):
            return found
        if found and not self.force:
            raise InputError(
                f"the checkpoint {found.path} is of another {self._noun}: {other}. Choose another output, or discard "
                f"the checkpoint with {ARG.force}."
            )
        files.remove()
        return None

    def _clear_leftovers(self, files: CheckpointFiles, finished: R) -> None:
        """Remove what a job left if it was killed just after writing its result. Other work's checkpoints stay."""
        if not any(path.exists() for path in (lock_of(files.output), files.latest, files.previous, files.years)):
            return
        with suppress(InputError, OSError), exclusive(files.output, patience=0) as locked:
            found = files.newest_intact(quiet=True)
            if locked and self.is_final(finished) and (found is None or self.is_leftover(found, finished)):
                remove_temporaries(files.output)
                remove_temporaries(files.latest)
                files.remove()
