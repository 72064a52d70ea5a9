"""Check conditioning, tuning and a published trial against known answers, and write the tables in docs/validation.md.

    python -m tools.validation.trials [conditioning] [priors] [assessed] [tuning] [fischer]

The constants of the conditioning were chosen on other seeds and other assessments than these. Under `mpirun` the ranks
share the stocks. Each part takes up to a quarter of an hour on one core. `assessed` is skipped unless HPCSDP_ASSESSED
names a folder with `refpts.csv` and `csv/`, the assessments of ICES's workshop WKREF1.
"""

import csv
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.optimize import curve_fit

import hpcsdp
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.stocks import least_squares
from hpcsdp.management.stocks.aged import AgedStocks, Kind, Traits
from hpcsdp.management.stocks.least_squares import Priors
from hpcsdp.management.stocks.life_history import LifeHistory, life_histories
from hpcsdp.management.stocks.posterior_sampler import MSY_SD, PosteriorSampler
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.management.trials.operating_model_notes import scale_warnings
from hpcsdp.management.trials.operating_models import scale_of
from hpcsdp.runtime.numerals import with_error
from hpcsdp.runtime.parallel.start import all_ranks
from tools.pages import replace_section, table

SEED = 77
CONDITIONING_SEED, PRIORS_SEED = 52_177, 52_178
STOCKS, PAIRED_STOCKS = 6 * 29, 29
DRAWS = 30
LEVEL_SD = least_squares.LEVEL_SD
SPEEDS = {"under 0.125": 0.125, "to 0.2": 0.2, "to 0.33": 0.33, "over": np.inf}
PUBLISHED = {"one-way": (37, 40, 55, 69), "random": (20, 18, 27, 48)}


def conditioned(number: int, seed: int, count: int, *, lower_msy: bool = True, prior_on_f: bool = True) -> Any:
    """Return each draw's log errors of status, MSY and last F, and whether it fell short or stalled, (5, count).

    The draws know the life history, but not the steepness or the noises.
    """
    least_squares.LEVEL_SD = LEVEL_SD if prior_on_f else 100
    traits = Traits.drawn(number, seed, 1)
    true = AgedStocks([traits], STRESSES[NO_STRESS])
    data, true_rate = true.data[0], true.state["rate"]
    priors = Priors() if lower_msy else Priors((np.average(data.catch, weights=data.catch), MSY_SD))
    sampler = PosteriorSampler(data, Kind((traits.life_history,)), priors)
    draws = sampler.replicates(range(count), number)
    scale, numbers, rate, shortfall, converged = (
        np.array([getattr(own, name) for own in draws])
        for name in ("scale", "numbers", "rate", "shortfall", "converged")
    )
    biology = sampler.biology([(own.history, own.steepness) for own in draws]).scaled(scale)
    status = biology.schedules.ssb(numbers, np.zeros(count)) / biology.points.ssb_msy
    true_status = true.biology.schedules.ssb(true.state["numbers"], np.zeros(1)) / true.b_msy
    errors = np.log([status / true_status, biology.points.msy / true.msy, rate / true_rate])
    return np.array([*errors, shortfall, ~converged])


def median_error(logs: Any) -> str:
    """Return the median of some log errors as a percentage, with its bootstrap error."""
    again = np.median(np.random.default_rng(0).choice(logs, (1000, len(logs))), axis=1)
    return f"{100 * np.expm1(np.median(logs)):+.1f} ± {100 * np.exp(again).std():.1f}%"


def conditioning() -> str:
    """Return the bias and the coverage of the conditioning, on simulated stocks."""
    with all_ranks(MPI.COMM_WORLD) as comm:
        found = np.array(comm.map(partial(conditioned, seed=CONDITIONING_SEED, count=DRAWS), range(STOCKS)))
    rows = []
    for name, errors in zip(("status", "MSY", "last F"), found.swapaxes(0, 1), strict=False):
        # Of 30 sorted draws, these are the ends between which a 31st falls nine times in ten.
        low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95], axis=1, method="weibull")
        held = (low <= 0) & (high >= 0)
        coverage = f"{100 * held.mean():.0f} ± {100 * held.std() / len(held) ** 0.5:.0f}%"
        rows.append([name, median_error(middle), f"{np.exp(np.median(np.abs(middle))):.2f}", coverage])
    return (
        f"{table([f'{STOCKS} stocks', 'median error', 'typical factor', 'coverage of the 90% range'], rows)}\n\n"
        f"{found[:, 3].mean():.1%} of the draws could not take some year's catch, and {found[:, 4].mean():.1%} did "
        "not converge."
    )


def priors() -> str:
    """Return what each default prior contributes, from the same stocks with and without it."""
    variants: dict[str, dict[str, bool]] = {
        "the default priors": {},
        "no prior on F": {"prior_on_f": False},
        "no prior on F, and MSY's at the whole mean catch": {"prior_on_f": False, "lower_msy": False},
    }
    rows, first = [], None
    for name, options in variants.items():
        with all_ranks(MPI.COMM_WORLD) as comm:
            found = comm.map(partial(conditioned, seed=PRIORS_SEED, count=9, **options), range(PAIRED_STOCKS))
        middles = np.median(found, axis=-1).T[:2]
        first = middles if first is None else first
        changes = [with_error(100 * own.mean(), 100 * own.std(ddof=1) / len(own) ** 0.5) for own in middles - first]
        rows.append([name, *map(median_error, middles), *(changes if options else ["", ""])])
    header = ["median error of the status", "of MSY", "change in 100 log status", "in 100 log MSY"]
    return table([f"{PAIRED_STOCKS} stocks", *header], rows)


def assessed_stock(folder: Path, row: dict[str, str]) -> tuple[LifeHistory, StockData, float]:
    """Return an assessment's mean life history, its catches with a noisy index, and its last F, over up to 45 years."""
    with (folder / "csv" / f"{row['stock']}.csv").open() as file:
        cells = sorted(csv.DictReader(file), key=lambda own: (int(own["year"]), int(own["age"])))
    cells = [own for own in cells if int(own["age"]) >= 1]
    ages = np.unique([int(own["age"]) for own in cells])
    numbers, fishing, natural, mature, weight = (
        np.array([own[name].replace("NA", "nan") for own in cells], float).reshape(-1, len(ages))[-46:-1]
        for name in ("stock.n", "harvest", "m", "mat", "stock.wt")
    )
    first, last = max(int(row["fbar0"]), 1), int(row["fbar1"])
    rate, total = fishing[:, (first <= ages) & (ages <= last)].mean(axis=1), fishing + natural
    selectivity, missing = (fishing / rate[:, None]).mean(axis=0), ages[0] - 1

    def log_weight(age: Any, linf: float, k: float) -> Any:
        return 3 * np.log(-linf * np.expm1(-k * (age + 0.5)))

    (linf, k), _ = curve_fit(
        log_weight, ages, np.log(weight.mean(axis=0) + 1e-4), (1, 0.3), bounds=([0, 0.03], [99, 2])
    )
    a50 = float(np.interp(0.5, np.maximum.accumulate(mature.mean(axis=0)), ages))
    curves = tuple(np.pad(natural.mean(axis=0), (missing, 0), "edge")), tuple(np.pad(selectivity, (missing, 0)))
    history = LifeHistory("", "", linf, k, -0.5, 1, 3, a50, ages[-1], first, last, *curves, spawning_time=0.0)
    catch = (numbers * weight * fishing / total * -np.expm1(-total)).sum(axis=1)
    index = (numbers * weight) @ selectivity * np.random.default_rng(SEED).lognormal(0, 0.15, len(catch))
    data = StockData(name="", first_year=1, index_names=("index",), catch=catch, index=np.append(index, np.nan)[None])
    return history, data, rate[-1]


def assessed() -> str:
    """Return how well the conditioning finds the last F of the half of the assessments that set no constant."""
    if not (folder := os.environ.get("HPCSDP_ASSESSED")):
        return ""
    with (Path(folder) / "refpts.csv").open() as file:
        stocks = [assessed_stock(Path(folder), row) for row in list(csv.DictReader(file))[::2]]
    rows = []
    for title, sd in (("nothing", 0), ("`recent_f`, with an sd of 0.1", 0.1)):
        errors, held, warned = [], [], []
        for history, data, rate in stocks:
            sampler = PosteriorSampler(data, Kind((history,)), Priors(recent_f=(rate, sd) if sd else None))
            draws = sampler.replicates(range(DRAWS), SEED)
            low, middle, high = np.quantile([own.rate / rate for own in draws], [0.05, 0.5, 0.95], method="weibull")
            errors.append(np.log(middle))
            held.append(low <= 1 <= high)
            warned.append(bool(scale_warnings("", scale_of(sampler, draws))))
        unwarned = sum(not (is_held or is_warned) for is_held, is_warned in zip(held, warned, strict=True))
        factor = f"{np.exp(np.median(np.abs(errors))):.2f}"
        rows.append([title, median_error(errors), factor, sum(held), sum(warned), unwarned])
    header = ["median error of the last F", "typical factor", "90% range covers", "warned of", "neither"]
    return table([f"stated, for {len(stocks)} stocks", *header], rows)


def tuning() -> str:
    """Return how often a tuning's stated error holds on fresh stocks."""
    plan = {"data": hpcsdp.fit("simulated-stock"), "every": 3, "stocks": 200, "procedures": {"two-over-three": {}}}
    plan["tuning"] = {"two-over-three": {"vary": {"multiplier": [0.6, 1.2]}, "target": {"green": 0.6}}}
    records = [hpcsdp.trial(plan=plan, seed=SEED + number).tuning["two-over-three"] for number in range(20)]
    misses = np.array([(own["fresh"]["green"] - 0.6) / own["error"] for own in records])
    return (
        f"With 20 seeds, the stated error was about {100 * np.mean([own['error'] for own in records]):.1f} points. The "
        f"fresh stocks were within it of the target {(abs(misses) <= 1).sum()} times, and within twice it "
        f"{(abs(misses) <= 2).sum()} times. A true standard error would give about 14 and 19."
    )


class Buffered:
    """The two-over-three rule, which also cuts by 20% with some `chance` whenever it did not at its last decision."""

    def __init__(self, chance: float) -> None:
        self.chance, self.has_just_cut = chance, False

    def __call__(self, seen: hpcsdp.Observed) -> float:
        """Return the quota."""
        luck = np.random.default_rng(int(1e9 * seen.index[-1]) % 2**32).random()
        self.has_just_cut = not self.has_just_cut and luck < self.chance
        return hpcsdp.procedure("two-over-three")(seen) * (0.8 if self.has_just_cut else 1)


def fischer() -> str:
    """Return the risks of the two-over-three rule beside those of Fischer et al. (2021)."""
    rows, speed = [], np.searchsorted(list(SPEEDS.values()), [own.k for own in life_histories()])
    procedures = {
        "with no buffer": {"rule": "two-over-three"},
        "with a buffer at 58% of the chances": {"rule": Buffered(0.58)},
    }
    for past, published in PUBLISHED.items():
        model = {
            "past": past,
            "steepness": 0.75,
            "recruitment_sd": 0.6,
            "recruitment_autocorrelation": 0,
            "index_sd": 0.2,
        }
        plan = {"years": 50, "every": 2, "truths": {"ages": model | {"catch_sd": 0}}, "procedures": procedures}
        done = hpcsdp.trial(plan=plan | {"measures": {"periods": {"whole": [1, 50]}}}, stocks=29 * 30, seed=SEED)
        rows.append([f"`{past}`", "published", *(f"{risk}%" for risk in published)])
        for name in procedures:
            groups = (np.tile(speed, 30) == number for number in range(len(SPEEDS)))
            found = [done.scores(NO_STRESS, own, "whole")["procedures"][name] for own in groups]
            cells = [
                with_error(100 * own["recruitment_risk"], 100 * own["recruitment_risk_error"]) + "%" for own in found
            ]
            rows.append(["", f"ours, {name}", *cells])
    return table(["past", "growth rate `k`:", *SPEEDS], rows)


if __name__ == "__main__":
    for part in (conditioning, priors, assessed, tuning, fischer):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            text = part()
            if MPI.COMM_WORLD.rank == 0 and text:
                print(text, flush=True)
                replace_section("validation.md", part.__name__, text)
