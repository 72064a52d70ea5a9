"""Projected speed-up of a whole solve on 64 ranks, from one core.

    python -m tools.benchmarks.projection '{"grid.points": 100001, "noise.growth.sigma": 0.5}' [PASSES]

For a model with several states, the key "example" names it.

Each rank of a 64-way split runs the package's own code, doing its true share and all the replicated work, and its
processor time between collectives is noted. The projected time adds up the slowest rank between each two collectives,
and a cost for each. The ranks are threads that take turns and really exchange their data, so all 64 must fit in memory.

A shared machine's speed swings by half within a second, and the slowest of 64 timings would mostly be its worst moment.
So each lap of the work is divided by a small yardstick timed just before and after it, and counts at its median over
several passes, for one rank and for 64 alike. The profile goes to standard error.

Some of that noise is left in `speed-up`, which is therefore low. `pooled` first adds up each rank's time over the
repeats of one collective, which averages the noise out. It is right where a rank has the same work in every step, and
is otherwise high.
"""

import gc
import json
import math
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.fishery.config.read import multistate_keys
from hpcsdp.fishery.model.scenario import Scenario, make_scenario
from hpcsdp.multistate.model.model import Model, make_model
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import keep_freed_memory
from hpcsdp.single_stock.problems.problem_table import make_problem

RANKS, PASSES = 64, 3
LATENCY, BANDWIDTH = 5e-6, 5e9
"""Assumed network: seconds a message, and bytes a second for each rank."""
_TREE_MESSAGES = 4 * math.log2(RANKS)
"""Messages in a roll call and then the collective itself, each up and down a tree."""
_OPERATIONS = {"MAX": np.maximum, "MIN": np.minimum, "SUM": np.add, "BOR": np.bitwise_or}


def _caller() -> str:
    """Return the innermost lines of the package that led here."""
    lines = [
        f"{Path(frame.f_code.co_filename).name}:{line}"
        for frame, line in traceback.walk_stack(None)
        if frame.f_globals["__name__"].startswith("hpcsdp.")
        and not frame.f_code.co_filename.endswith("communicator.py")
    ]
    return " from ".join(lines[:3]) or "the end"


class Pace:
    """Gauge of the machine's speed: the seconds that some small transforms and products take at this moment."""

    _STALE = 3e-3

    def __init__(self) -> None:
        self._rows, self._latest, self._taken = np.random.default_rng(0).random((8, 2048)), 0.0, -math.inf

    def _once(self) -> float:
        began = time.thread_time()
        np.fft.irfft(np.fft.rfft(self._rows))
        self._rows @ self._rows.T @ self._rows
        return time.thread_time() - began

    def __call__(self) -> float:
        """Return the latest timing, which is repeated if it is stale."""
        if time.monotonic() > self._taken + self._STALE:
            self._latest, self._taken = min(self._once(), self._once()), time.monotonic()
        return self._latest


pace = Pace()


class Timed(Communicator):
    """One rank's processor time between collectives, and the cost of each on the assumed network."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size, self.speaks = rank, size, False
        self.laps: list[float] = []
        """The time from each poll or collective to the next."""
        self.paces: list[float] = []
        self.ends: list[int] = []
        """Number of laps at each collective."""
        self.costs: list[float] = []
        self.places: list[str] = []
        """The line of the package that ends each phase."""
        self._message, self.error_bound = b"", math.nan
        self._start_a_lap()

    def _start_a_lap(self) -> None:
        self._pace = pace()
        self._since = time.thread_time()

    def poll(self, share_done: float | None = None) -> None:
        """End a lap."""
        self.laps.append(time.thread_time() - self._since)
        self.paces.append((self._pace + pace()) / 2)
        self._start_a_lap()

    def meet(self, mine: Any, combine: Callable[[list[Any]], Any]) -> Any:
        """Wait for every rank's item, and return what `combine` makes of them."""
        raise NotImplementedError

    def _timed(self, mine: Any, combine: Callable[[list[Any]], Any], sent: int | None = None) -> Any:
        self.poll()
        self.ends.append(len(self.laps))
        self.places.append(_caller())
        outcome = self.meet(mine, combine)
        if sent is None:
            self._message = pickle.dumps(outcome, protocol=5)
            self.costs.append(_TREE_MESSAGES * LATENCY + 2 * len(self._message) / BANDWIDTH)
        else:
            moved = max(sent, outcome.nbytes)
            self.costs.append((_TREE_MESSAGES / 2 + RANKS) * LATENCY + moved / BANDWIDTH)
        self._start_a_lap()
        return outcome

    def _as_objects(self, mine: Any, combine: Callable[[list[Any]], Any]) -> Any:
        """Time a collective whose ranks also pay for pickling what they send, and for unpickling what they get."""
        if self.size == 1:
            return self._timed(mine, combine)
        pickle.dumps(mine, protocol=5)
        self._timed(mine, combine)
        return pickle.loads(self._message)

    def _allreduce(self, values: Any, operation: str) -> Any:
        return self._timed(values, lambda items: _OPERATIONS[operation].reduce(items))

    def bcast(self, work: Callable[[], Any], root: int = 0) -> Any:
        """Send the outcome of `work` from the root to every rank."""
        return self._as_objects(work() if self.rank == root else None, lambda items: items[root])

    def allgather(self, item: Any) -> list[Any]:
        """Return every rank's item."""
        return self._as_objects(item, list)

    def alltoallv(self, sent: Any, sizes: Sequence[int], counts: Sequence[int], starts: Any = None) -> Any:
        """Exchange a part of an array with each rank."""
        flat, starts = np.ascontiguousarray(sent).ravel(), starts or [0, *accumulate(sizes[:-1])]
        if self.size == 1:
            return flat[starts[0] :][: sizes[0]]

        def delivered(items: list[Any]) -> Any:
            return np.concatenate([data[at[self.rank] :][:n] for (data, at), n in zip(items, counts, strict=True)])

        return self._timed((flat, starts), delivered, flat.itemsize * sum(sizes))

    def allgatherv(self, sent: Any, counts: Sequence[int]) -> Any:
        """Join every rank's array."""
        return self._timed(np.ravel(sent), np.concatenate, sent.nbytes)

    def solve(self, scenario: Scenario | Model) -> "Timed":
        """Do this rank's share of a solve."""
        self._start_a_lap()
        if isinstance(scenario, Model):
            outcome = MultistateProblem(scenario, self).solve()
        else:
            problem = make_problem(scenario, self)
            outcome = problem.solve()
            problem.expected_escapement(outcome.policy)
        self.error_bound = outcome.error_bound
        self.bcast(lambda: None)  # ends the last lap
        return self


class Threaded(Timed):
    """Rank that is a thread. The ranks hand one baton round, so that only one runs at a time."""

    def __init__(self, rank: int, batons: list[threading.Semaphore], boxes: list[list[Any]]) -> None:
        super().__init__(rank, len(batons))
        self._batons, self._boxes = batons, boxes

    def meet(self, mine: Any, combine: Callable[[list[Any]], Any]) -> Any:
        """Wait for every rank's item, and return what `combine` makes of them."""
        box = self._boxes[len(self.ends) % 2]
        box[self.rank] = mine
        self._batons[(self.rank + 1) % self.size].release()
        self._batons[self.rank].acquire()
        return combine(box)

    def run(self, scenario: Scenario | Model) -> None:
        """Solve in turn with the other ranks."""
        self._batons[self.rank].acquire()
        try:
            self.solve(scenario)
        except BaseException:  # the others would wait for the baton for ever
            traceback.print_exc()
            os._exit(1)
        self._batons[(self.rank + 1) % self.size].release()


def in_threads(scenario: Scenario | Model, ranks: int) -> list[Timed]:
    """Solve on this many simulated ranks, and return each one's timings."""
    gc.collect()
    for each in gc.get_objects():
        if isinstance(each, cached_property):  # in Python 3.11, all the threads would wait on one lock
            each.lock = nullcontext()
    batons, boxes = [threading.Semaphore(rank == 0) for rank in range(ranks)], [[None] * ranks, [None] * ranks]
    comms = [Threaded(rank, batons, boxes) for rank in range(ranks)]
    threads = [threading.Thread(target=comm.run, args=[scenario]) for comm in comms]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    boxes.clear()
    return list(comms)


def phases_of(passes: Sequence[Timed], usual_pace: float | None) -> Any:
    """Return one rank's seconds before each collective, at the machine's usual pace, or as timed if that is None."""
    laps = np.array([comm.laps for comm in passes])
    if usual_pace:
        laps *= usual_pace / np.array([comm.paces for comm in passes])
    return np.add.reduceat(np.median(laps, axis=0), [0, *passes[0].ends[:-1]])


def print_profile(places: Any, phases: Any, costs: Any) -> None:
    """Print the time spent before each collective, by its place in the source."""
    print("  count  slowest     mean messages  (ms) the work before", file=sys.stderr)
    for place in dict.fromkeys(places):
        at = places == place
        spent = phases[:, at].max(axis=0).sum(), phases[:, at].mean(axis=0).sum(), costs[at].sum()
        print(f"{at.sum():7}", *(f"{1000 * seconds:8.1f}" for seconds in spent), f" {place}", file=sys.stderr)


def warmed_up(keys: dict[str, Any]) -> Scenario | Model:
    """Return the problem after a small solve of it, so that imports and compilation are not timed."""
    if example := keys.pop("example", None):
        model = make_model(multistate_keys(example, keys, lambda read: read()) or {}, example)
        MultistateProblem(model, Communicator()).coarsened(25).solve()
        return model
    scenario = make_scenario(keys)
    large_enough = 801 if make_problem(scenario, Communicator()).has_large_tables else 20_001
    make_problem(scenario.coarsened(large_enough), Communicator()).solve()
    return scenario


def main(settings: str, count: str | int = PASSES) -> None:
    """Print the projection as JSON, from `count` passes."""
    keep_freed_memory()
    scenario = warmed_up(json.loads(settings))
    gc.disable()  # or one rank is charged for looking through the objects of all
    alone: list[Timed] = []
    passes: list[list[Timed]] = []
    for _ in range(int(count)):
        alone += in_threads(scenario, 1)
        passes.append(in_threads(scenario, RANKS))
        if passes[-1][0].error_bound != alone[0].error_bound:
            raise SystemExit(f"{RANKS} ranks do not give the bits of one")
    usual = float(np.median(np.concatenate([comm.paces for comm in alone])))
    steadied, as_timed = (np.array([phases_of(rank, at) for rank in zip(*passes, strict=True)]) for at in (usual, None))
    costs = np.max([comm.costs for comm in passes[0]], axis=0)
    places = np.array(passes[0][0].places)
    print_profile(places, steadied, costs)
    figures = {
        "one rank": phases_of(alone, usual).sum(),
        "computing": steadied.max(axis=0).sum(),
        "messages": costs.sum(),
    }
    figures["mean rank"] = steadied.sum(axis=1).mean()
    figures["speed-up"] = figures["one rank"] / (figures["computing"] + costs.sum())
    pooled = sum(steadied[:, places == place].sum(axis=1).max() for place in set(places))
    figures["pooled"] = figures["one rank"] / (pooled + costs.sum())
    figures["as timed"] = phases_of(alone, None).sum() / (as_timed.max(axis=0).sum() + costs.sum())
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
