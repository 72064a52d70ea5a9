"""Tune the constants of `advice`, and of the damped rule beside it, into hpcsdp/management/procedures/constants.json.

    mpirun -n 2 python -m tools.validation.tune_advice [search] [trim]

Both rules get the same search and the same number of trials. Each round of `search` draws fresh stocks, runs them under
the ICES rule and under several random settings around the best so far, and fits a quadratic to every score of all the
rounds. The next centre is the setting with the most catch, by those quadratics, that meets the aims.

The search has too few stocks under any one stress to hold its risk to half a point. A steady rule suffers most when
recruitment falls, so `trim` then moves three constants of the file's setting on many stocks under that stress.

A third of the life histories, and all other seeds, are left for tools/validation/advice.py.
"""

import json
import sys
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hpcsdp.fishery.performance import scores_by_stock
from hpcsdp.management.procedures.adviser import CONSTANTS, Adviser
from hpcsdp.management.procedures.candidates import Candidate
from hpcsdp.management.procedures.control_rules import Damped
from hpcsdp.management.procedures.refitting import Refitting
from hpcsdp.management.stocks.life_history import life_histories
from hpcsdp.management.trials.batches import Batch, run_batch
from hpcsdp.management.trials.design import Design
from hpcsdp.management.trials.operating_models import Aged
from hpcsdp.management.trials.study import Study
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.start import all_ranks

SEED, ROUNDS, GROUPS, SETTINGS = 1001, 8, 2, 6
"""Seed; rounds; groups of stocks in a round; and settings of each family that a group is run under."""
STOCKS = {"none": 80, "creep": 20, "poor-recruitment": 20, "hyperstable": 20, "overcatch": 20}
"""Stocks in a group, by stress. Outliers in the surveys are left to the fit, and not to the harvest control rule."""
VARIABILITY, RISK, STRESSED_RISK, LATE_WEIGHT = 0.63, 0.85, 0.96, 0.25
"""Targets over the ICES rule's statistics, with a margin; and the weight of the late catch beside the whole."""
SCORES = ("catch", "late_catch", "variability", "risk")
SPACES = {  # each constant's first value, its step, and its bounds
    "advice": {
        "aversion": (1.7, 0.35, 0.1, 4.0),
        "linear_cost": (0.13, 0.6, 0.01, 3.0),
        "quadratic_cost": (0.6, 0.6, 0.02, 6.0),
        "penalty": (2.5, 0.6, 0.05, 20.0),
        "limit": (0.35, 0.25, 0.15, 1.2),
        "discount_rate": (0.08, 0.35, 0.02, 0.6),
        "measurement": (0.1, 0.5, 0.02, 0.4),
        "msy_share": (1.0, 0.1, 0.5, 1.6),
        "caution": (0.2, 0.5, 0.02, 2.0),
    },
    "damped": {
        "weight": (0.48, 0.15, 0.1, 0.92),
        "share": (0.97, 0.07, 0.5, 1.5),
        "released": (0.45, 0.25, 0.1, 1.5),
        "trigger": (0.55, 0.25, 0.3, 2.0),
        "percentile": (35.0, 0.2, 5.0, 70.0),
    },
}
TRIMMED = {  # the steps by which each is moved towards safety, one at a time
    "advice": {"quadratic_cost": -0.6, "limit": 1.0, "msy_share": -0.6},
    "damped": {"weight": -0.6, "trigger": 1.0, "share": -0.8},
}
TRIM_GROUPS, TRIM_STOCKS = range(100, 108), {"none": 40, "poor-recruitment": 60}
_RIDGE, _REACH, _FORGETTING = 30.0, 1.3, 4.0
"""Ridge penalty on the quadratic terms; most steps that a centre moves along each constant; and distance, in steps, at
which a trial has little weight."""


def is_for_tuning(number: int) -> bool:
    """Say whether a stock's life history is among the two thirds that are tuned on."""
    return number % len(life_histories()) % 3 != 2


def constants(family: str, point: np.ndarray) -> dict[str, float]:
    """Return the constants at a point, whose coordinates are steps in their logs from the first values."""
    first, step, lowest, highest = np.transpose(list(SPACES[family].values()))
    values = np.clip(first * np.exp(step * point), lowest, highest)
    return {
        name: float(f"{value:.3g}") + 1e-3 * (name == "aversion" and abs(value - 1) < 0.006)
        for name, value in zip(SPACES[family], values, strict=True)
    }


def bounds(family: str) -> np.ndarray:
    """Return the lowest and the highest point, of shape (2, constants)."""
    first, step, *ends = np.transpose(list(SPACES[family].values()))
    return np.log(ends / first) / step


def run_group(number: int, points: dict[str, np.ndarray], stocks: dict[str, int]) -> dict[str, np.ndarray]:
    """Return `SCORES` by procedure and stock, for each stress. The ICES rule is first, then each family's settings."""
    rules: list[Any] = [Adviser.of(constants("advice", point)) for point in points["advice"]]
    rules += [Damped(**constants("damped", point)) for point in points["damped"]]
    rules.insert(0, Damped(weight=0.0, share=1.0))
    candidates = [Candidate("tuned", Refitting("tuned", rule, number), 0.0, lambda: None) for rule in rules]
    numbers, found = filter(is_for_tuning, range(number * 1000, (number + 1) * 1000)), {}
    for stress, count in stocks.items():
        batch = Batch(stress, [next(numbers) for _ in range(count)])
        outcome = run_batch(batch, candidates, Study({}, Aged(), Design(seed=SEED), 0.0), lambda: None)
        if outcome.failures:
            raise SystemExit(f"a procedure failed: {outcome.failures[0]}")
        msy, last = outcome.stocks[0], outcome.stocks[3]
        scores = [
            scores_by_stock(q / msy[:, None], last / msy, c / msy[:, None], b)
            for q, c, b in outcome.series[:3].swapaxes(0, 1)
        ]
        found[stress] = np.array([[each[name] for each in scores] for name in SCORES])
    return found


def terms(points: np.ndarray) -> np.ndarray:
    """Return the linear and quadratic terms of each point."""
    rows, columns = np.triu_indices(points.shape[-1])
    return np.concatenate([points, points[..., rows] * points[..., columns]], axis=-1)


def surface(points: np.ndarray, own: np.ndarray, ices: np.ndarray, centre: np.ndarray) -> Any:
    """Fit a performance statistic less the ICES rule's, and return it as a function of the setting.

    `points` is (groups, settings, constants), `own` is (groups, settings) and `ices` is (groups,). Slopes come from
    within the groups, whose stocks are the same.
    """
    inputs = terms(points - centre)
    weights = np.exp(-np.square(points.mean(axis=1) - centre).sum(axis=1) / _FORGETTING**2)
    within = ((inputs - inputs.mean(axis=1, keepdims=True)) * weights[:, None, None]).reshape(-1, inputs.shape[-1])
    changes = ((own - own.mean(axis=1, keepdims=True)) * weights[:, None]).ravel()
    ridge = np.where(np.arange(inputs.shape[-1]) < len(centre), 1.0, _RIDGE)
    slopes = np.linalg.solve(within.T @ within + np.diag(ridge), within.T @ changes)
    level = np.average((own - inputs @ slopes).mean(axis=1) - ices, weights=weights)
    return lambda point: level + terms(point - centre) @ slopes


def next_centre(family: str, centre: np.ndarray, points: list[dict], results: list[dict], reach: float) -> np.ndarray:
    """Return the best setting within `reach` of the centre, by the quadratics of all the rounds so far."""
    first = 1 + SETTINGS * list(SPACES).index(family)
    tried = np.array([each[family] for each in points])

    def fitted(stress: str, score: str) -> tuple[Any, float]:
        means = np.array([each[stress][SCORES.index(score)].mean(axis=1) for each in results])
        return surface(tried, means[:, first : first + SETTINGS], means[:, 0], centre), means[:, 0].mean()

    return best_setting(
        family, fitted, list(STOCKS), centre, np.clip([centre - reach, centre + reach], *bounds(family))
    )


def best_setting(family: str, fitted: Any, stresses: list[str], centre: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the setting with the most catch that meets the targets, within a `box` of shape (2, constants).

    `fitted(stress, score)` gives a `surface` and the ICES rule's mean.
    """
    (catch, whole), (late, _) = fitted("none", "catch"), fitted("none", "late_catch")
    aims = [(*fitted("none", "variability"), VARIABILITY), (*fitted("none", "risk"), RISK)]
    aims += [(*fitted(stress, "risk"), STRESSED_RISK) for stress in stresses if stress != "none"]

    def loss(point: np.ndarray) -> float:
        misses = np.array([over(point) + ices * (1 - aim) for over, ices, aim in aims])
        return (
            -catch(point)
            - LATE_WEIGHT * late(point)
            + 200 * np.square(np.maximum(misses, 0)).sum()
            + 0.001 * np.square(point - centre).sum()
        )

    best = minimize(loss, centre, bounds=box.T, options={"ftol": 1e-12}).x
    ratios = " ".join(f"{1 + over(best) / ices:.2f}" for over, ices, _ in aims)
    print(
        f"{family}: {constants(family, best)}\n  over ICES: catch {1 + catch(best) / whole:.3f}; aims {ratios}",
        flush=True,
    )
    return best


def write(centres: dict[str, np.ndarray]) -> None:
    """Write the constants into the package."""
    CONSTANTS.write_text(json.dumps({f: constants(f, centre) for f, centre in centres.items()}, indent=2) + "\n")


def search(comm: Communicator) -> None:
    """Run the rounds of the search, and write the last centres."""
    centres, random = {family: np.zeros(len(space)) for family, space in SPACES.items()}, np.random.default_rng(SEED)
    points, results = [], []
    for number in range(ROUNDS):
        groups = range(len(points), len(points) + GROUPS)
        for _ in groups:
            signs = {
                f: random.permuted(np.tile([-1.0, 1.0], (len(c), SETTINGS // 2)), axis=1).T for f, c in centres.items()
            }
            points.append(
                {
                    f: np.clip(centres[f] + random.uniform(0.5, 1, signs[f].shape) * signs[f], *bounds(f))
                    for f in centres
                }
            )
        results += comm.map(lambda group: run_group(group, points[group], STOCKS), groups)
        reach = _REACH if number + 1 < ROUNDS else _REACH / 2
        centres = comm.bcast(lambda: {f: next_centre(f, c, points, results, reach) for f, c in centres.items()})  # noqa: B023
    comm.bcast(lambda: write(centres))


def trim(comm: Communicator) -> None:
    """Move the file's setting towards safety. Each statistic is taken to be linear between it and the moved ones."""
    points = {}
    for family, values in comm.bcast(lambda: json.loads(CONSTANTS.read_text())).items():
        centre = np.array([np.log(values[name] / first) / step for name, (first, step, *_) in SPACES[family].items()])
        moves = [[steps * (name == moved) for name in SPACES[family]] for moved, steps in TRIMMED[family].items()]
        points[family] = np.vstack([centre, centre + moves])
    results = comm.map(lambda group: run_group(group, points, TRIM_STOCKS), TRIM_GROUPS)

    def trimmed(family: str) -> np.ndarray:
        own, first = points[family], 1 + len(points[family]) * list(SPACES).index(family)

        def fitted(stress: str, score: str) -> tuple[Any, float]:
            means = np.mean([each[stress][SCORES.index(score)] for each in results], axis=(0, 2))
            level, *moved = means[first : first + len(own)] - means[0]
            slopes = np.linalg.lstsq(own[1:] - own[0], np.subtract(moved, level))[0]
            print(family, stress, score, np.round([means[0], level, *moved], 4), flush=True)
            return lambda point: level + slopes @ (point - own[0]), means[0]

        return best_setting(family, fitted, list(TRIM_STOCKS), own[0], np.array([own.min(axis=0), own.max(axis=0)]))

    comm.bcast(lambda: write({family: trimmed(family) for family in SPACES}))


if __name__ == "__main__":
    with all_ranks() as everyone:
        for part in sys.argv[1:] or ["search", "trim"]:
            {"search": search, "trim": trim}[part](everyone)
