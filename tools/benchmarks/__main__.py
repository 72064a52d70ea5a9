"""Measure hpcsdp beside its peers, and fail if any two solvers disagree.

    python -m tools.benchmarks                    # every part, in two hours; prints the tables
    python -m tools.benchmarks waiting any-mdp    # some parts alone
    python -m tools.benchmarks --quick            # on a tenth of the points, in a few minutes, to try the script
    python -m tools.benchmarks --write            # and rewrites the tables in docs/performance.md

It needs the extras `bench` and `mpich`, and 20 GiB of memory. Each part measures the yardstick D afresh.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

from hpcsdp.fishery.config.examples import EXAMPLES
from tools.benchmarks import several_states as several
from tools.benchmarks.fits_and_trials import fitting, plans, trials
from tools.benchmarks.measure import (
    Run,
    agree,
    command,
    hardware,
    in_turns,
    same_bits,
    side_by_side,
    solved,
    tool,
    yardstick,
)
from tools.pages import ROOT, replace_section, table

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

Sized = Callable[[int, dict[str, Any]], dict[str, Any]]
"""Gives some settings their number of points."""


def at(points: int, settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {"grid.points": points}


def at_a_tenth(points: int, settings: dict[str, Any]) -> dict[str, Any]:
    return at(max(points // 10 + 1, 41), settings)


def _size(settings: dict[str, Any]) -> str:
    return f"{settings['grid.points']:,}" + "²" * ("quota_change.max_increase" in settings)


def _total(run: Run) -> float:
    return run.output["assembly"] + run.output["solve"]


def _race(settings: dict[str, Any], names: list[str]) -> list[list[Any]]:
    works = [partial(tool, "one_stock_peers", name, settings) for name in ["hpcsdp", *names]]
    ours, *theirs = in_turns(works, turns=3, budget=40, key=_total)
    size = _size(settings)
    rows = [[size, "hpcsdp", "", f"{_total(ours):.3g}", f"{ours.mebibytes:,.0f}", "", "", ""]]
    for name, run in zip(names, theirs, strict=True):
        error = agree(run.output["value"], ours.output["value"], f"{name} at {size} points")
        seconds = [f"{run.output[stage]:.3g}" for stage in ("assembly", "solve")]
        ratios = [f"{time / _total(ours):,.1f}×" for time in (_total(run), run.output["solve"])]
        rows.append(["", name, *seconds, f"{run.mebibytes:,.0f}", *ratios, f"{error:.0e}"])
    return rows


def peers(D: float, at: Sized) -> str:
    rows = _race(at(201, UNIFORM), ["dense", "quantecon", "mdpsolver"]) + _race(
        at(401, UNIFORM), ["dense", "quantecon"]
    )
    rows += _race(at(2001, UNIFORM), ["dense"]) + _race(at(241, RULED), ["quantecon"])
    header = [
        "states",
        "solver",
        "assembly (s)",
        "solve (s)",
        "MiB",
        "both, over hpcsdp's time",
        "solve alone, over it",
    ]
    return table([*header, "difference"], rows)


def _runs(cases: list[tuple[str, dict[str, Any], tuple[int, ...]]], D: float) -> str:
    """A row for each case on each of its numbers of ranks. One that skips no tile must agree with the row before."""
    rows, earlier = [], None
    solved(cases[0][1])  # Numba's first compilation is not timed
    for name, settings, counts in cases:
        works = [partial(solved, settings, ranks) for ranks in counts]
        runs = (
            in_turns([*works, partial(side_by_side, works[0])], turns=7, budget=250, median=True)
            if len(counts) > 1
            else in_turns(works, turns=3, budget=12)
        )
        if EVERY_CELL.items() <= settings.items():
            agree(runs[0].output.value, earlier.value, name)
        earlier = runs[0].output
        for ranks, run in zip(counts, runs, strict=False):
            same_bits(runs[0].output, run.output)
            figures = [f"{run.seconds:.1f}", f"{run.seconds / D:.2f}", f"{run.mebibytes:,.0f}"]
            figures.append(f"{run.output.iterations} in {run.output.seconds.sum():.1f} s")
            gain = f"{runs[0].seconds / run.seconds:.2f}×, of {2 * runs[0].seconds / runs[-1].seconds:.2f}×" * (
                ranks > 1
            )
            rows.append([name, f"{run.output.value.size:,}", ranks, *figures, gain])
    return table(["case", "states", "ranks", "seconds", "D", "MiB a rank", "steps", "speed-up"], rows)


def grids(D: float, at: Sized) -> str:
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
    """The largest is solved in `waiting`."""
    return _runs([(_size(settings := at(points, RULED)), settings, (1, 2)) for points in (2001, 4001)], D)


def waiting(D: float, at: Sized) -> str:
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
                _size(settings),
                f"{run.seconds:.1f} s, {run.seconds / D:.1f} D",
                f"{evaluated.seconds / run.seconds:.2f}×",
                *sizes,
            ]
        )
    return table(["case", "points", "`run`", "`evaluate`, over that", "MiB of `run`", "of `evaluate`"], rows)


def any_mdp(D: float, at: Sized) -> str:
    rows = []
    for problem in ("fishery", "random", "maze"):
        works = [partial(tool, "mdp_peers", problem, solver) for solver in ("hpcsdp", "quantecon")]
        works.append(partial(tool, "mdp_peers", problem, "hpcsdp", ranks=2))
        ours, theirs, two = (
            run.output for run in in_turns(works, turns=3, budget=60, key=lambda run: run.output["solve"])
        )
        error = agree(theirs["value"], ours["value"], f"QuantEcon on the {problem} problem")
        agree(two["value"], ours["value"], "a second rank")
        seconds = [f"{each['solve']:.2f}" for each in (ours, two, theirs)]
        rows.append([problem, *seconds, theirs["method"], f"{theirs['solve'] / ours['solve']:.2f}×", f"{error:.0e}"])
    header = [
        "problem",
        "`solve_mdp` (s)",
        "on two ranks (s)",
        "QuantEcon (s)",
        "its best method",
        "its time over ours",
    ]
    return table([*header, "difference"], rows)


def projection(D: float, at: Sized) -> str:
    rows = []
    cases = [("quota changes", at(10_001, RULED)), ("uniform", at(200_001, UNIFORM))]
    for name, settings in [*cases, ("uniform", at(1_000_001, UNIFORM)), ("lognormal", at(1_000_001, LOGNORMAL))]:
        found = tool("projection", settings).output
        seconds = [f"{found[key]:.3g}" for key in ("one rank", "mean rank", "computing", "messages")]
        rows.append([name, _size(settings), *seconds, f"{found['speed-up']:.1f}×", f"{found['as timed']:.1f}×"])
    seconds = ["one rank (s)", "mean of 64 (s)", "slowest of 64 (s)", "messages (s)"]
    return table(["case", "points", *seconds, "projected speed-up", "without the yardstick"], rows)


PARTS: dict[str, Callable[[float, Sized], str]] = {
    part.__name__.replace("_", "-"): part
    for part in (
        *(several.states, several.states_on_two, several.states_memory, several.states_projection),
        *(several.states_peers, several.surveys),
        *(fitting, trials, plans, peers, grids, quota_changes, waiting, any_mdp, projection),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true")
    mode.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    for name in args.parts or PARTS:
        D = yardstick()
        text = PARTS[name](D, at_a_tenth if args.quick else at)
        text += f"\n\nD was {D:.1f} s." * (" D " in text)
        print(f"{text}\n", flush=True)
        if args.write:
            replace_section("performance.md", name, text)
            replace_section("performance.md", "hardware", hardware())


if __name__ == "__main__":
    main()
