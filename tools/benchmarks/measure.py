"""Timed processes. Each gets a core of its own for each rank, and one thread."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import hpcsdp
from tools.benchmarks import clock
from tools.pages import ROOT

MPIRUN = Path(sys.executable).with_name("mpirun")
Sized = Callable[[int, dict[str, Any]], dict[str, Any]]
"""Function that gives some settings their number of points, which is smaller in a quick run."""
_free_cores = sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count()))


@dataclass(frozen=True)
class Run:
    """Cost and output of a process, with all its descendants."""

    seconds: float
    """CPU time, which other work on the machine hardly changes."""
    elapsed: float
    """Wall-clock time, by which different numbers of ranks are compared."""
    mebibytes: float
    """Peak memory of the largest process."""
    output: Any


def process(*words: Any, folder: str | Path, ranks: int = 1, quiet: bool = True) -> Run:
    """Time a command, whose output is the last line that it prints.

    Unless it is `quiet`, its standard error is passed on.
    """
    print(*words[1:], file=sys.stderr, flush=True)
    if len(_free_cores) < ranks:
        raise SystemExit("this part of the benchmark needs two cores")
    cores = [_free_cores.pop() for _ in range(ranks)]
    command = [sys.executable, "-P", clock.__file__, ",".join(map(str, cores)), *map(str, words)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    _free_cores.extend(cores)
    if done.returncode:
        raise SystemExit(done.stderr)
    *_, output, usage = done.stdout.splitlines()
    print("" if quiet else done.stderr, "   ", usage, file=sys.stderr, flush=True)
    return Run(*map(float, usage.split()), output)


def tool(module: str, *words: Any, python: str = sys.executable) -> Run:
    """Time a module of this package that prints JSON. Dicts are handed to it as JSON."""
    arguments = [json.dumps(word) if isinstance(word, dict) else word for word in words]
    run = process(python, "-m", f"{__package__}.{module}", *arguments, folder=ROOT, quiet=False)
    return replace(run, output=json.loads(run.output))


def set_flags(settings: dict[str, Any]) -> list[str]:
    """Return the `--set` flags for some settings."""
    return [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def command(*words: Any, folder: str, settings: dict[str, Any] | None = None, ranks: int = 1) -> Run:
    """Time `mpirun -n RANKS python -m hpcsdp ...` from start to finish."""
    launch = [MPIRUN, "-n", ranks, sys.executable, "-m", "hpcsdp"]
    return process(*launch, *words, *set_flags(settings or {}), folder=folder, ranks=ranks)


def solved(settings: dict[str, Any], ranks: int = 1, *, example: str = "", own: str = "") -> Run:
    """Time a whole `run`, with its result as the output. The settings may name functions in `own`, a module's text."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(own)
        run = command("run", *[example] * bool(example), folder=folder, settings=settings, ranks=ranks)
        return replace(run, output=hpcsdp.load_result(Path(folder, "hpcsdp.h5")))


def side_by_side(work: Callable[[], Run]) -> Run:
    """Return the slower of two copies that run at once. It shows what a second core gives when nothing is shared."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: work(), range(2)), key=lambda run: run.elapsed)


def in_turns(works: Sequence[Callable[[], Run]], *, turns: int, budget: float, by_ranks: bool = False) -> list[Run]:
    """Return the best run of each work. They take turns, so that the machine's drift affects them all.

    No turn begins once `budget` seconds are spent. With `by_ranks`, return the median run by elapsed time, since one
    core has a lucky spell more often than two.
    """
    rounds: list[list[Run]] = []
    while len(rounds) < turns and sum(run.elapsed for runs in rounds for run in runs) < budget:
        rounds.append([work() for work in works])
    if by_ranks:
        return [sorted(runs, key=lambda run: run.elapsed)[len(runs) // 2] for runs in zip(*rounds, strict=True)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def yardstick() -> float:
    """Return D, in seconds."""
    return tool("yardstick").output["solve"]


def agree(value: Any, expected: Any, what: str, tolerance: float = 1e-7) -> float:
    """Return the largest difference over the largest expected value, and exit if it is beyond the `tolerance`."""
    error = float(np.abs(np.subtract(value, expected)).max() / np.max(expected))
    if not error <= tolerance:
        raise SystemExit(f"{what} differs from hpcsdp by {error:.1e} of the largest value")
    return error


def same_bits(first: hpcsdp.Result, second: hpcsdp.Result) -> None:
    """Exit unless two results of one stock are identical."""
    if not (np.array_equal(first.value, second.value) and np.array_equal(first.quota, second.quota)):
        raise SystemExit("two ranks do not give the bits of one")


def hardware() -> str:
    """Describe the processor and the versions of the packages."""
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = found[1] if (found := re.search(r"model name\s*: (.*)", described)) else platform.processor()
    names = ("numpy", "scipy", "mpich", "numba", "quantecon", "mdpsolver")
    packages = ", ".join(f"{name} {version(name)}" for name in names if find_spec(name) or name == "mpich")
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}."
