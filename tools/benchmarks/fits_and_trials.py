"""The tables of fits, advice and trials. Run by itself, this module is one of their timed processes."""

import json
import sys
import tempfile
import tomllib
from functools import partial
from typing import Any

import numpy as np

import hpcsdp
from tools.benchmarks.clock import timed
from tools.benchmarks.measure import Run, Sized, command, in_turns, side_by_side, tool
from tools.pages import ROOT, table

RANKS = 64
HARD_STOCK = ROOT / "tests" / "data" / "tables" / "boom_full.csv"


def timed_fits(data: str) -> dict[str, float]:
    """Time two fits and a yearly update. The first fit in a process also loads Numba and its compiled loops."""
    fit = partial(hpcsdp.fit, data)
    (first, _), (second, found) = timed(fit), timed(fit)
    stock, rule, times = found.data, hpcsdp.procedure("fmsy"), []
    for years in range(len(stock.catch) - 10, len(stock.catch) + 1):
        observed = hpcsdp.Observed(stock.years[:years], stock.catch[:years], stock.index[0, :years], 1.0)
        times.append(timed(partial(rule, observed))[0])
    return {"first": first, "second": second, "a year": float(np.mean(times[1:]))}


def timed_trial(procedure: str, stocks: str) -> dict[str, float]:
    """Project a trial's speed-up on 64 ranks, from the slowest one's batches and all that is not a batch.

    Start-up is left out.
    """
    from hpcsdp.management.trials import trial_job as run

    hpcsdp.trial(procedure, stocks=1, years=1)
    times, run_batch = [], run.run_batch

    def timed_batch(*arguments: Any) -> Any:
        seconds, outcome = timed(partial(run_batch, *arguments))
        times.append(seconds)
        return outcome

    run.run_batch = timed_batch
    with tempfile.TemporaryDirectory() as folder:
        options = {"output": f"{folder}/a.h5", "stocks": int(stocks), "checkpoint_every": np.inf}
        whole, _ = timed(partial(hpcsdp.trial, procedure, **options))
    return {"speed-up": whole / (whole - sum(times) + max(sum(times[rank::RANKS]) for rank in range(RANKS)))}


def timed_plan() -> dict[str, float]:
    """Time the conditioning of 300 replicates, and what a whole tuned trial takes beyond that."""
    plan = tomllib.loads((ROOT / "hpcsdp" / "management" / "plans" / "plan.toml").read_text())
    plan |= {"data": hpcsdp.fit("simulated-stock"), "stocks": 300, "every": 1, "procedures": {"two-over-three": {}}}
    del plan["truths"]["production"]
    drawing, _ = timed(lambda: hpcsdp.trial(plan=plan | {"tuning": {}, "measures": {}, "years": 1}))
    whole, _ = timed(lambda: hpcsdp.trial(plan=plan))
    return {"drawing": drawing, "tuning": whole - drawing}


def plans(D: float, at: Sized) -> str:
    """Time the example MSE specification."""
    found = tool("fits_and_trials", "plan").output
    rows = [["300 conditioned age-structured stocks", *_cells(found["drawing"], D)]]
    rows.append(["beyond that: tuning `two-over-three` on 300 others, and its trial", *_cells(found["tuning"], D)])
    return table(["", "seconds", "D"], rows)


def _cells(seconds: float, D: float) -> list[str]:
    return [f"{seconds:.3g}", f"{seconds / D:.2g}"]


def fitting(D: float, at: Sized) -> str:
    """Time fits and advice, in process and as commands."""
    rows = []
    for title, data in (("`simulated-stock`", "simulated-stock"), ("a stock with two modes", HARD_STOCK)):
        with tempfile.TemporaryDirectory() as folder:
            works = [
                partial(command, name, data, "--force", "-o", output, folder=folder)
                for name, output in (("fit", "a.h5"), ("advise", "a.html"))
            ]
            fit, advise = in_turns(works, turns=3, budget=30)
        (inside,) = in_turns([partial(tool, "fits_and_trials", "fits", data)], turns=3, budget=30)
        times = [inside.output["first"], inside.output["second"], fit.seconds, advise.seconds]
        rows.append(
            [title, *(f"{each:.1f} s, {each / D:.2f} D" for each in times), f"{1000 * inside.output['a year']:.0f} ms"]
        )
    header = ["data", "first fit in a process", "a later fit", "`hpcsdp fit`", "`hpcsdp advise`", "one more year"]
    return table(header, rows)


def trials(D: float, at: Sized) -> str:
    """Time trials of the built-in management procedures."""
    stocks = at(1000, {})["grid.points"]

    def tried(procedure: str, count: int, ranks: int = 1) -> Run:
        with tempfile.TemporaryDirectory() as folder:
            return command(
                "trial", "--procedure", procedure, "--stocks", count, "-o", "a.h5", folder=folder, ranks=ranks
            )

    alone = tool("fits_and_trials", "trial", "ices", stocks)
    two, halves = tried("ices", stocks, 2), side_by_side(partial(tried, "ices", stocks // 2))
    runs = [
        ("ices", stocks, 1, alone, f"64 ranks project to {alone.output['speed-up']:.0f}×"),
        ("ices", stocks, 2, two, f"{halves.elapsed / two.elapsed:.0%} of the speed of two halves run side by side"),
        *(
            (name, count, 1, tried(name, count), "")
            for name, count in (("advice", stocks // 5), ("two-over-three", stocks), ("two-over-three", 10 * stocks))
        ),
    ]
    rows = [
        [
            f"`{name}`",
            f"{count:,}",
            ranks,
            *_cells(run.elapsed if ranks > 1 else run.seconds, D),
            f"{run.mebibytes:.0f}",
            note,
        ]
        for name, count, ranks, run, note in runs
    ]
    return table(["management procedure", "stocks", "ranks", "seconds", "D", "MiB a rank", ""], rows)


if __name__ == "__main__":
    print(json.dumps({"fits": timed_fits, "trial": timed_trial, "plan": timed_plan}[sys.argv[1]](*sys.argv[2:])))
