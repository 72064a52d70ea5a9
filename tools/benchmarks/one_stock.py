"""The tables of hpcsdp alone on one stock."""

import sys
import tempfile
from functools import partial
from typing import Any

from hpcsdp.fishery.config.examples import EXAMPLES
from tools.benchmarks.measure import Sized, agree, command, in_turns, same_bits, side_by_side, solved, tool
from tools.pages import ROOT, table

sys.path.insert(0, str(ROOT / "tests"))
from references.known_answers import noisy

SMOOTH = 0.2887  # the standard deviation of uniform noise of 0.5
UNIFORM, LOGNORMAL = noisy("uniform", 0.5), noisy("lognormal", SMOOTH)
RULED = {key: value for key, value in EXAMPLES["slow-stock"][1].items() if not key.endswith("points")} | {
    "quota_change.max_increase": 0.2,
    "quota_change.max_decrease": 0.2,
    "quota_change.trigger": 25,
    "quota_change.quadratic_cost": 0.05,
}
UNTRIGGERED = {key: value for key, value in RULED.items() if not key.endswith(("trigger", "cost"))} | {"growth.r": 0.36}
UNTRIGGERED |= {"noise.growth.sigma": 0.09, "noise.measurement.sigma": 0.24, "noise.implementation.sigma": 0.07}
EVERY_CELL = {"solver.skip_tiles": False}
_OWN_PROFIT = "import numpy as np\ndef profit(stock, harvest): return np.sqrt(np.minimum(stock, harvest))\n"


def size_of(settings: dict[str, Any]) -> str:
    """Return the number of states as text, such as "301²"."""
    return f"{settings['grid.points']:,}" + "²" * ("quota_change.max_increase" in settings)


def _runs(cases: list[tuple[str, dict[str, Any], tuple[int, ...]]], D: float) -> str:
    """Return a table with a row for each case on each of its numbers of ranks.

    A case that skips no tile must agree with the row before.
    """
    rows, earlier = [], None
    solved(cases[0][1])  # Numba's first compilation is not timed
    for name, settings, counts in cases:
        works, by_ranks = [partial(solved, settings, ranks, own=_OWN_PROFIT) for ranks in counts], len(counts) > 1
        runs = (
            in_turns([*works, partial(side_by_side, works[0])], turns=7, budget=250, by_ranks=True)
            if by_ranks
            else in_turns(works, turns=3, budget=12)
        )
        if EVERY_CELL.items() <= settings.items():
            agree(runs[0].output.value, earlier.value, name)
        earlier = runs[0].output
        for ranks, run in zip(counts, runs, strict=False):
            same_bits(runs[0].output, run.output)
            seconds = run.elapsed if by_ranks else run.seconds
            figures = [f"{seconds:.1f}", f"{seconds / D:.2f}", f"{run.mebibytes:,.0f}"]
            figures.append(f"{run.output.iterations} in {run.output.seconds.sum():.1f} s")
            gain = f"{runs[0].elapsed / run.elapsed:.2f}×, of {2 * runs[0].elapsed / runs[-1].elapsed:.2f}×"
            rows.append([name, f"{run.output.value.size:,}", ranks, *figures, gain * (ranks > 1)])
    return table(["case", "states", "ranks", "seconds", "D", "MiB a rank", "steps", "speed-up"], rows)


def grids(D: float, at: Sized) -> str:
    """Time solves on large grids, under each kind of noise."""
    others = {
        "uniform": UNIFORM,
        "uniform, no estimates": UNIFORM | {"solver.estimate_errors": False},
        "uniform, every cell": UNIFORM | EVERY_CELL,
        "lognormal": LOGNORMAL,
        "lognormal, every cell": LOGNORMAL | EVERY_CELL,
        "gamma, with costs": noisy("gamma", SMOOTH) | {"profit.c0": 10, "profit.c1": 5},
        "uniform, unequal grids": UNIFORM | {"grid.harvest.max": 313, "grid.measured.max": 287},
        "lognormal, your own profit": LOGNORMAL | {"profit.function": "own:profit"},
        "uniform 0.01": noisy("uniform", 0.01),
        "lognormal 0.01": noisy("lognormal", 0.01),
    }
    cases: list[Any] = [(name, at(20_001, settings), (1,)) for name, settings in others.items()]
    cases += [("uniform", at(200_001, UNIFORM), (1, 2)), ("uniform", at(1_000_001, UNIFORM), (1,))]
    cases += [("uniform, with costs", at(100_001, UNIFORM | {"profit.c0": 10}), (1,))]
    return _runs(cases + [("lognormal", at(points, LOGNORMAL), (1,)) for points in (100_001, 300_001, 1_000_001)], D)


def quota_changes(D: float, at: Sized) -> str:
    """Time solves with limits on changes of quota. The largest is solved in `waiting`."""
    return _runs([(size_of(settings := at(points, RULED)), settings, (1, 2)) for points in (2001, 4001)], D)


def waiting(D: float, at: Sized) -> str:
    """Time `evaluate` beside the `run` that made its policy."""
    cases = [("uniform", at(points, UNIFORM)) for points in (2001, 100_001)] + [("lognormal", at(100_001, LOGNORMAL))]
    cases += [("quota changes", at(points, RULED)) for points in (301, 1001, 2001, 10_001)]
    rows = []
    for name, settings in [*cases, ("no trigger", at(1001, UNTRIGGERED))]:
        start = ["--start", 50, "--last-quota", 7.5] if "quota_change.max_increase" in settings else ["--start", 100]
        with tempfile.TemporaryDirectory() as folder:
            works = [
                partial(command, "run", "--force", folder=folder, settings=settings),
                partial(command, "evaluate", "hpcsdp.h5", *start, "--below", 20, folder=folder),
            ]
            run, evaluated = in_turns(works, turns=3, budget=20)
        sizes = [f"{each.mebibytes:,.0f}" for each in (run, evaluated)]
        rows.append(
            [
                name,
                size_of(settings),
                f"{run.seconds:.1f} s, {run.seconds / D:.1f} D",
                f"{evaluated.seconds / run.seconds:.2f}×",
                *sizes,
            ]
        )
    return table(["case", "points", "`run`", "`evaluate`, over that", "MiB of `run`", "of `evaluate`"], rows)


def projection(D: float, at: Sized) -> str:
    """Project the speed-up of large solves on 64 ranks."""
    rows = []
    cases = [("quota changes", at(10_001, RULED)), ("uniform", at(200_001, UNIFORM))]
    for name, settings in [*cases, ("uniform", at(1_000_001, UNIFORM)), ("lognormal", at(1_000_001, LOGNORMAL))]:
        found = tool("projection", settings).output
        seconds = [f"{found[key]:.3g}" for key in ("one rank", "mean rank", "computing", "messages")]
        rows.append([name, size_of(settings), *seconds, f"{found['speed-up']:.1f}×", f"{found['as timed']:.1f}×"])
    seconds = ["one rank (s)", "mean of 64 (s)", "slowest of 64 (s)", "messages (s)"]
    return table(["case", "points", *seconds, "projected speed-up", "without the yardstick"], rows)
