"""Check the parts of a plan against stocks whose truth is known, and write their tables in docs/validation.md.

    python -m tools.validation.trials [conditioning] [tuning] [fischer]

The constants of the conditioning were chosen on the seed 1, and these figures are from others. Under `mpirun` the
ranks share the stocks. It takes about three quarters of an hour on one core.
"""

import sys
from typing import Any

import numpy as np
from mpi4py import MPI

import hpcsdp
from hpcsdp.management.stocks.aged import AgedStocks, Kind, Traits
from hpcsdp.management.stocks.life_history import life_histories
from hpcsdp.management.stocks.posterior_sampler import PosteriorSampler
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.runtime.numerals import with_error
from hpcsdp.runtime.parallel.start import all_ranks
from tools.pages import replace_section, table

SEED = 77
CONDITIONING_SEED = 177
STOCKS = 406
DRAWS = 30
SPEEDS = {"under 0.125": 0.125, "to 0.2": 0.2, "to 0.33": 0.33, "over": np.inf}
HIS = {"one-way": (37, 40, 55, 69), "random": (20, 18, 27, 48)}


def conditioned(number: int, seed: int = CONDITIONING_SEED) -> Any:
    """The logs of each draw's status and MSY over the true ones, and whether it fell short of a catch, (3, draws).

    The draws know the life history, but not the steepness or the noises.
    """
    traits = Traits.drawn(number, seed, 1)
    truth = AgedStocks([traits], STRESSES[NO_STRESS])
    sampler = PosteriorSampler(truth.data[0], Kind((traits.life_history,)), None)
    draws = sampler.replicates(range(DRAWS), number)
    biology = sampler.biology([(own.history, own.steepness) for own in draws]).scaled(
        np.array([own.scale for own in draws])
    )
    status = biology.schedules.ssb(np.array([own.numbers for own in draws]), np.zeros(DRAWS)) / biology.points.ssb_msy
    true_status = truth.fish_at(np.zeros(1)).stock / truth.b_msy
    return np.array(
        [np.log(status / true_status), np.log(biology.points.msy / truth.msy), [own.shortfall for own in draws]]
    )


def calibration(found: Any) -> str:
    rows, random = [], np.random.default_rng(0)
    for name, errors in zip(("the status", "MSY"), found.swapaxes(0, 1), strict=False):
        # Of 30 sorted draws, these are the ends between which a 31st falls nine times in ten.
        low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95], axis=1, method="weibull")
        held, again = (low <= 0) & (high >= 0), np.median(random.choice(middle, (1000, len(middle))), axis=1)
        bias = f"{100 * np.expm1(np.median(middle)):+.1f} ± {100 * np.exp(again).std():.1f}%"
        coverage = f"{100 * held.mean():.0f} ± {100 * held.std() / len(held) ** 0.5:.0f}%"
        plain = np.mean((np.quantile(errors, 0.05, axis=1) <= 0) & (np.quantile(errors, 0.95, axis=1) >= 0))
        rows.append([name, bias, f"{np.exp(np.median(np.abs(middle))):.2f}", coverage, f"{plain:.0%}"])
    header = ["", "median error", "typical factor", "the 90% range held", "by numpy's default quantiles"]
    return f"{table(header, rows)}\n\n{found[:, 2].mean():.1%} of the draws could not take some year's catch."


def conditioning() -> str:
    with all_ranks(MPI.COMM_WORLD) as comm:
        return calibration(np.array(comm.map(conditioned, range(STOCKS))))


def tuning() -> str:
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
        luck = np.random.default_rng(int(1e9 * seen.index[-1]) % 2**32).random()
        self.has_just_cut = not self.has_just_cut and luck < self.chance
        return hpcsdp.procedure("two-over-three")(seen) * (0.8 if self.has_just_cut else 1)


def fischer() -> str:
    rows, speed = [], np.searchsorted(list(SPEEDS.values()), [own.k for own in life_histories()])
    procedures = {
        "with no buffer": {"rule": "two-over-three"},
        "with a buffer at 58% of the chances": {"rule": Buffered(0.58)},
    }
    for past, his in HIS.items():
        truth = {
            "past": past,
            "steepness": 0.75,
            "recruitment_sd": 0.6,
            "recruitment_autocorrelation": 0,
            "index_sd": 0.2,
        }
        plan = {"years": 50, "every": 2, "truths": {"ages": truth | {"catch_sd": 0}}, "procedures": procedures}
        done = hpcsdp.trial(plan=plan | {"measures": {"periods": {"whole": [1, 50]}}}, stocks=29 * 30, seed=SEED)
        rows.append([f"`{past}`", "his", *(f"{risk}%" for risk in his)])
        for name in procedures:
            groups = (np.tile(speed, 30) == number for number in range(len(SPEEDS)))
            found = [done.scores(NO_STRESS, own, "whole")["procedures"][name] for own in groups]
            cells = [
                with_error(100 * own["recruitment_risk"], 100 * own["recruitment_risk_error"]) + "%" for own in found
            ]
            rows.append(["", f"ours, {name}", *cells])
    return table(["past", "growth rate `k`:", *SPEEDS], rows)


if __name__ == "__main__":
    for part in (conditioning, tuning, fischer):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            text = part()
            if MPI.COMM_WORLD.rank == 0:
                print(text, flush=True)
                replace_section("validation.md", part.__name__, text)
