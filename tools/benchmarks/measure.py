"""Timing whole processes on one thread each."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import hpcsdp
from tools.pages import ROOT

MPIRUN = Path(sys.executable).with_name("mpirun")
_OWN_PROFIT = "import numpy as np\ndef profit(stock, harvest): return np.sqrt(np.minimum(stock, harvest))\n"

# A child's peak memory starts at its parent's, so a small go-between starts each process and reports on it.
_GO_BETWEEN = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - began, peak)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    mebibytes: float
    """The peak of the largest process."""
    output: Any


def process(*words: Any, folder: str | None = None, quiet: bool = True) -> Run:
    """Its output is the last line that it prints. Unless it is `quiet`, its standard error is passed on."""
    print(*words[1:], file=sys.stderr, flush=True)
    command = [sys.executable, "-c", _GO_BETWEEN, *map(str, words)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    *_, output, usage = done.stdout.splitlines()
    print("" if quiet else done.stderr, "   ", usage, file=sys.stderr, flush=True)
    seconds, mebibytes = map(float, usage.split())
    return Run(seconds, mebibytes, output)


def tool(script: str, *words: Any, ranks: int = 1) -> Run:
    """A script in this folder that prints JSON. Dicts are handed to it as JSON."""
    arguments = [json.dumps(word) if isinstance(word, dict) else word for word in words]
    launcher = [MPIRUN, "-n", ranks] * (ranks > 1)
    run = process(
        *launcher, sys.executable, "-m", f"tools.benchmarks.{script}", *arguments, folder=str(ROOT), quiet=False
    )
    return Run(run.seconds, run.mebibytes, json.loads(run.output))


def command(*words: Any, folder: str, settings: dict[str, Any] | None = None, ranks: int = 1) -> Run:
    """`mpirun -n RANKS python -m hpcsdp ...`, start to finish."""
    changes = [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={json.dumps(value)}")]
    return process(MPIRUN, "-n", ranks, sys.executable, "-m", "hpcsdp", *words, *changes, folder=folder)


def solved(settings: dict[str, Any], ranks: int = 1) -> Run:
    """A whole `run`, with its result as the output."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(_OWN_PROFIT)
        run = command("run", folder=folder, settings=settings, ranks=ranks)
        return Run(run.seconds, run.mebibytes, hpcsdp.load_result(Path(folder, "hpcsdp.h5")))


def side_by_side(work: Callable[[], Run]) -> Run:
    """The slower of two copies that run at once. That shows what a second core gives when nothing is shared."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: work(), range(2)), key=lambda run: run.seconds)


def in_turns(
    works: Sequence[Callable[[], Run]],
    *,
    turns: int,
    budget: float,
    key: Callable[[Run], float] = lambda run: run.seconds,
    median: bool = False,
) -> list[Run]:
    """The best run of each. They take turns within a `budget` of seconds, so that the machine's drift meets them
    all.

    Different numbers of ranks are compared by the `median` run, since one core has a lucky spell more often than two.
    """
    rounds: list[list[Run]] = []
    while len(rounds) < turns and sum(run.seconds for runs in rounds for run in runs) < budget:
        rounds.append([work() for work in works])
    return [sorted(runs, key=key)[len(runs) // 2 if median else 0] for runs in zip(*rounds, strict=True)]


def yardstick(points: int = 4001) -> float:
    """D: the seconds of two square matrix products, at the best of two tries."""
    square, times = np.random.default_rng(0).random((points, points)), []
    for _ in range(2):
        began = time.perf_counter()
        square @ square @ square
        times.append(time.perf_counter() - began)
    return min(times)


def agree(value: Any, expected: Any, what: str) -> float:
    error = float(np.abs(np.subtract(value, expected)).max() / np.max(expected))
    if not error <= 1e-7:
        raise SystemExit(f"{what} differs from hpcsdp by {error:.1e} of the largest value")
    return error


def same_bits(first: hpcsdp.Result, second: hpcsdp.Result) -> None:
    if not (np.array_equal(first.value, second.value) and np.array_equal(first.quota, second.quota)):
        raise SystemExit("two ranks do not give the bits of one")


def hardware() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = found[1] if (found := re.search(r"model name\s*: (.*)", described)) else platform.processor()
    names = ("numpy", "scipy", "mpich", "numba", "quantecon", "mdpsolver")
    packages = ", ".join(f"{name} {version(name)}" for name in names if find_spec(name) or name == "mpich")
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}."
