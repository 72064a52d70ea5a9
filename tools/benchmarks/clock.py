"""The clock and the warm-up that every solver shares.

Only the standard library is imported, so that a peer can use this module from an environment of its own.

    python -m tools.benchmarks.clock CORES COMMAND...

runs a command on those cores, such as 0,1, and then prints its CPU seconds, elapsed seconds and peak MiB.
"""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
Methods = dict[str, Callable[[], Any]]
"""A solver's ways to solve an assembled problem, by name. Each returns the value, or None if it did not converge."""
_MOST_ROUNDS, _ENOUGH_SECONDS = 9, 1.0
"""Limits on the repeats of a short solve."""


def cpu_seconds() -> float:
    """Return the CPU time of all this process's threads, and of all its finished descendants."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Return the CPU seconds that `work` takes, and its outcome."""
    began = cpu_seconds()
    outcome = work()
    return cpu_seconds() - began, outcome


def time_solver(assemble: Callable[[], Methods]) -> dict[str, Any]:
    """Return the seconds of a solver's `assembly` and `solve`, with its fastest `method` and that one's `value`.

    One whole round is run first and not counted, which leaves out imports and compilation. Each round assembles
    afresh, so that no solve can start from an earlier one's answer. Short rounds are repeated, and the best is kept.
    """

    def one_round() -> tuple[float, list[tuple[float, Any, str]]]:
        seconds, methods = timed(assemble)
        return seconds, [(*timed(solve), name) for name, solve in methods.items()]

    one_round()
    rounds, began = [], cpu_seconds()
    while len(rounds) < _MOST_ROUNDS and cpu_seconds() - began < _ENOUGH_SECONDS:
        rounds.append(one_round())
    converged = [solve for _, solves in rounds for solve in solves if solve[1] is not None]
    if not converged:
        raise SystemExit("no method converged")
    seconds, value, method = min(converged, key=lambda solve: solve[0])
    return {"assembly": min(each for each, _ in rounds), "solve": seconds, "method": method, "value": value.tolist()}


def main(cores: str, *command: str) -> None:
    """Run a command on some cores, and print what it used.

    A child's peak memory starts at its parent's, which is why this small process stands between the two.
    """
    if hasattr(os, "sched_setaffinity"):  # macOS cannot pin a process
        os.sched_setaffinity(0, map(int, cores.split(",")))
    began = time.perf_counter()
    seconds, _ = timed(lambda: subprocess.run(command, check=True))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(seconds, time.perf_counter() - began, peak)


if __name__ == "__main__":
    main(*sys.argv[1:])
