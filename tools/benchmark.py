"""Measure hpcsdp beside its peers and against its targets, in one sitting.

    python tools/benchmark.py            # about 45 minutes; prints the tables
    python tools/benchmark.py --write    # and rewrites them, with the plot, in docs/
    python tools/benchmark.py --quick    # a few minutes, on small grids, to try the script

It needs the extras `bench` and `mpich`, and 8 GiB of memory. It fails if any two solvers disagree.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # they would force a slow kernel on the yardstick
    os.environ.pop(_name, None)
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"))

import numpy as np  # noqa: E402

import hpcsdp  # noqa: E402
from pages import ROOT, replace_section, table  # noqa: E402

sys.path.insert(0, str(ROOT / "tests"))
from reference import noisy  # noqa: E402

TOOLS, MPIRUN = ROOT / "tools", Path(sys.executable).with_name("mpirun")
SMOOTH = 0.2887  # the standard deviation of uniform noise of 0.5
COSTS, EXHAUSTIVE = {"profit.c0": 10, "profit.c1": 5}, {"solver.skip_tiles": False}
OWN_PROFIT = "import numpy as np\ndef profit(stock, harvest): return np.sqrt(np.minimum(stock, harvest))\n"

# A child's peak memory starts at its parent's, so a small go-between starts each process and reports on it.
GO_BETWEEN = """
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
    output: Any


def process(*words: Any, folder: str | None = None) -> Run:
    print(*words[1:], file=sys.stderr, flush=True)
    command = [sys.executable, "-c", GO_BETWEEN, *map(str, words)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    *_, output, usage = done.stdout.splitlines()
    seconds, mebibytes = map(float, usage.split())
    return Run(seconds, mebibytes, output)


def whole(settings: dict[str, Any], ranks: int = 1) -> Run:
    """`mpirun -n RANKS python -m hpcsdp run`, start to finish."""
    changes = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(OWN_PROFIT)
        run = process(MPIRUN, "-n", ranks, sys.executable, "-m", "hpcsdp", "run", *changes, folder=folder)
        return Run(run.seconds, run.mebibytes, hpcsdp.load_result(Path(folder, "hpcsdp.h5")))


def fastest(settings: dict[str, Any], ranks: tuple[int, ...] = (1,), repeats: int = 3, budget: float = 40) -> list[Run]:
    """The best run on each number of ranks. They take turns, so that a drift in the machine's speed meets them all."""
    rounds: list[list[Run]] = []
    while len(rounds) < repeats and sum(run.seconds for runs in rounds for run in runs) < budget:
        rounds.append([whole(settings, count) for count in ranks])
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def yardsticks(points: int) -> tuple[float, float]:
    """D, two square matrix products; and the nanoseconds a cell of `argmax` in cache."""

    def best(work: Any, repeats: int) -> float:
        times = []
        for _ in range(repeats):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        return min(times)

    square, tile = np.random.default_rng(0).random((points, points)), np.random.default_rng(0).random((16, 4096))
    return best(lambda: square @ square @ square, 3), 1e9 * best(lambda: tile.argmax(axis=1), 200) / tile.size


def agree(value: Any, expected: Any, what: str) -> float:
    error = float(np.abs(np.subtract(value, expected)).max() / np.max(expected))
    if not error <= 1e-7:
        raise SystemExit(f"{what} differs from hpcsdp by {error:.1e} of the largest value")
    return error


def race(sizes: dict[str, list[int]]) -> dict[tuple[str, int], Run]:
    """Each solver's best at each size. The solvers take up to five turns, so that all meet the machine at its best."""
    runs: dict[tuple[str, int], list[Run]] = {(name, points): [] for name, counts in sizes.items() for points in counts}
    for _ in range(5):
        for case, done in runs.items():
            if sum(map(total, done)) < 20:
                run = process(sys.executable, TOOLS / "peers.py", *case)
                done.append(Run(run.seconds, run.mebibytes, json.loads(run.output)))
    return {case: min(done, key=total) for case, done in runs.items()}


def total(run: Run) -> float:
    return run.output["assembly"] + run.output["solve"]


def peers_table(runs: dict[tuple[str, int], Run]) -> str:
    rows = []
    for (name, points), run in sorted(runs.items(), key=lambda item: item[0][1]):
        ours, figures = runs["hpcsdp", points], run.output
        error = agree(figures["value"], ours.output["value"], f"{name} at {points} points")
        if points >= 201 and ("dense", points) in runs:
            rest = [f"{total(run) / total(ours):,.0f}×", f"{error:.0e}"] if name != "hpcsdp" else ["", ""]
            assembly = f"{figures['assembly']:.3g}" if name != "hpcsdp" else ""
            rows.append([f"{points:,}", name, assembly, f"{figures['solve']:.3g}", f"{run.mebibytes:,.0f}", *rest])
    return table(["points", "solver", "assembly (s)", "solve (s)", "MiB", "time over hpcsdp's", "difference"], rows)


def plot(runs: dict[tuple[str, int], Run], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    times, memories = figure.subplots(1, 2)
    styles = {"hpcsdp": "o#0072B2", "dense": "s#D55E00", "quantecon": "^#009E73", "mdpsolver": "D#CC79A7"}
    for name, style in styles.items():
        mine = {points: run for (solver, points), run in runs.items() if solver == name}
        for axes, values in ((times, map(total, mine.values())), (memories, (r.mebibytes for r in mine.values()))):
            axes.loglog(list(mine), list(values), marker=style[0], color=style[1:], label=name)
    for axes, label in ((times, "Model to policy on one core (s)"), (memories, "Peak memory (MiB)")):
        axes.set(xlabel="Points on each grid", ylabel=label)
        axes.grid(alpha=0.25)
    times.legend(frameon=False)
    figure.savefig(path, dpi=110)


def projections(points: int) -> tuple[str, dict[str, Any]]:
    cases = {
        "uniform": noisy("uniform", 0.5, points),
        "uniform, every tile": noisy("uniform", 0.5, points) | EXHAUSTIVE | {"solver.max_iterations": 1},
        "lognormal": noisy("lognormal", SMOOTH, points),
    }
    found = {
        name: json.loads(process(sys.executable, TOOLS / "projection.py", json.dumps(settings)).output)
        for name, settings in cases.items()
    }
    del found["uniform, every tile"]["whole solve"]  # its steps are long and all alike, so it took just one
    rows = [
        [
            *(name, part, f"{f['one rank']:.3g}", f"{f['replicated']:.2g}", f"{f['bytes'] / 2**20:.1f}"),
            *(f"{f['projected']:.3g}", f"{f['one rank'] / f['projected']:.0f}×"),
        ]
        for name, parts in found.items()
        for part, f in parts.items()
    ]
    header = ["noise", "part", "one rank (s)", "replicated (s)", "MiB reduced", "projected (s)", "projected speed-up"]
    return table(header, rows), found


def hardware(D: float, floor: float) -> str:
    from threadpoolctl import threadpool_info

    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = found[1] if (found := re.search(r"model name\s*: (.*)", described)) else platform.processor()
    kernels = ", ".join(sorted({f"{p['internal_api']} {p.get('architecture', '')}" for p in threadpool_info()}))
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "mpich", "quantecon", "mdpsolver"))
    return (
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}; BLAS: {kernels}.\n\n"
        f"The yardsticks: **D = {D:.2f} s**, and `argmax` in cache takes **{floor:.2f} ns** a pair."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true")
    mode.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    sizes = 5_000, 10_000, 20_000, 24_000, 100_000
    quarter, small, medium, paired, large = (n // (10 if args.quick else 1) + 1 for n in sizes)
    tiny, top = ([101, 201], [401]) if args.quick else ([101, 201, 401], [1001, 2001, 4001])
    D, floor = yardsticks(top[-1])
    raced = race(
        {
            "hpcsdp": sorted({*tiny, *top, small, medium, large}),
            "dense": tiny + top,
            "quantecon": tiny,
            "mdpsolver": tiny,
        }
    )

    uniform, lognormal = noisy("uniform", 0.5), noisy("lognormal", SMOOTH)
    cases = {
        "uniform": (uniform, [small, medium, large]),
        "lognormal": (lognormal, [small, medium, large]),
        "gamma": (noisy("gamma", SMOOTH), [medium]),
        "uniform, costs": (uniform | COSTS, [medium]),
        "lognormal, costs": (lognormal | COSTS, [medium]),
        "mixed: gamma, lognormal, uniform": (noisy(("gamma", "lognormal", "uniform"), (SMOOTH, SMOOTH, 0.5)), [medium]),
        "mixed: gamma, uniform, lognormal": (noisy(("gamma", "uniform", "lognormal"), (SMOOTH, 0.5, SMOOTH)), [medium]),
        "uniform, every tile": (uniform | EXHAUSTIVE, [quarter, medium]),
        "lognormal, every tile": (lognormal | EXHAUSTIVE, [quarter, medium]),
        "uniform, unequal grids": (uniform | {"grid.harvest.max": 313, "grid.measured.max": 287}, [quarter, medium]),
        "uniform, own profit": (uniform | {"profit.function": "own:profit"}, [quarter, medium]),
        "lognormal, own profit": (lognormal | {"profit.function": "own:profit"}, [quarter, medium]),
        "uniform 0.01": (noisy("uniform", 0.01), [quarter, medium]),
        "lognormal 0.01": (noisy("lognormal", 0.01), [quarter, medium]),
    }
    runs = {(name, n): fastest(case | {"grid.points": n})[0] for name, (case, counts) in cases.items() for n in counts}
    for name in ("uniform", "lognormal"):
        agree(runs[f"{name}, every tile", medium].output.value, runs[name, medium].output.value, "every tile")
    D = min(D, yardsticks(top[-1])[0])  # the stricter of two readings, since a shared machine drifts
    speed_ups = {}
    for name in ("uniform", "uniform, every tile"):
        one, two = fastest(cases[name][0] | {"grid.points": paired}, (1, 2), repeats=9, budget=150)
        if not np.array_equal(one.output.value, two.output.value):
            raise SystemExit("two ranks do not give the bits of one")
        speed_ups[name] = one.seconds, two.seconds
        speed_ups[f"{name}: steps alone"] = one.output.seconds.sum(), two.output.seconds.sum()
    projected, projection = projections(large)

    def seconds(name: str, points: int = medium) -> float:
        return runs[name, points].seconds

    def power(name: str) -> float:
        """How the time grows with n, from the steps alone so that start-up cannot flatter it."""
        return float(np.log2(runs[name, medium].output.seconds.sum() / runs[name, quarter].output.seconds.sum())) / 2

    ours, theirs = raced["hpcsdp", tiny[-1]], raced["quantecon", tiny[-1]]
    plain = max(seconds("uniform"), seconds("lognormal"))
    at_least: list[tuple[str, float, float, str]] = [
        (f"{tiny[-1]} points: QuantEcon's assembly and solve over ours", 100, total(theirs) / total(ours), "×"),
        (f"{tiny[-1]} points: its solve alone over ours", 1, theirs.output["solve"] / total(ours), "×"),
        *(
            (f"two ranks, {paired:,} points, {n} ({a:.1f} s to {b:.1f} s)", 1.8, a / b, "×")
            for n, (a, b) in speed_ups.items()
        ),
        *(
            (f"64 ranks, projected, {name}: {part}", 50, f["one rank"] / f["projected"], "×")
            for name, parts in projection.items()
            for part, f in parts.items()
        ),
    ]
    at_most: list[tuple[str, float, float, str]] = []
    for name, limit in (("uniform", 3), ("lognormal", 2), ("gamma", 2)):
        at_most.append((f"{medium:,} points, {name}", limit, seconds(name) / D, " D"))
        at_most.append(("its Bellman steps", 5, runs[name, medium].output.iterations, ""))
    for name in ("uniform", "lognormal"):
        memory = runs[name, large].mebibytes
        at_most.append((f"{large:,} points, {name}: memory", 1024, memory, " MiB"))
        at_most.append((f"its time over that of {small:,}", 100, seconds(name, large) / seconds(name, small), "×"))
        at_most.append((f"its memory over that of {small:,}", 10, memory / runs[name, small].mebibytes, "×"))
    at_most += [
        (f"{n}, over the slower plain case", 2, seconds(n) / plain, "×") for n in cases if re.search("costs|mixed", n)
    ]
    at_most += [(f"{n}: power of n in its time", 2, power(n), "") for n in cases if re.search("unequal|own|0.01", n)]
    targets = [
        [what, f"{sign} {limit:,g}{unit}", f"{found:.3g}{unit}", "yes" if (found - limit) * way >= 0 else "**no**"]
        for sign, way, rows in (("≤", -1, at_most), ("≥", 1, at_least))
        for what, limit, found, unit in rows
    ]
    details = [
        [
            *(name, f"{points:,}", f"{run.seconds:.1f}", f"{run.seconds / D:.2f}", f"{run.mebibytes:.0f}"),
            *(run.output.iterations, f"{1e9 * run.output.seconds.mean() / points**2:.2f}"),
        ]
        for (name, points), run in runs.items()
    ]
    sections = {
        "hardware": hardware(D, floor),
        "peers": peers_table(raced),
        "runs": table(["case", "points", "seconds", "D", "MiB", "steps", "ns a pair a step"], details),
        "projection": projected,
        "targets": table(["what", "target", "measured", "met"], targets),
    }
    print("\n\n".join(sections.values()))
    if args.write:
        for name, text in sections.items():
            replace_section("performance.md", name, text)
        plot(raced, ROOT / "docs" / "performance.png")


if __name__ == "__main__":
    main()
