"""Search for the best parameters of a rule, whether its score is exact or simulated."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError

Parameters = dict[str, float]
_LOG_RANGE = 230.0
"""Largest log of a factor on a parameter, which so stays between 1e-100 and 1e100."""
_FACTORS = np.array([1 / 16, 1 / 8, 1 / 4, 0.35, 1 / 2, 0.7, 1, 1.4, 2, 4, 8])
"""Multiples of a rule's constant that a scan tries."""
_STRIDE, _ACCURACY = 0.15, 0.01
"""First and last steps of the search for a rule's constants, as shares of their scales."""
_TRIALS = 40
"""Most trials of that search for each constant."""
FORBIDDEN = -1e200
"""Score at or under which a rule made a forbidden choice. A search needs it to be finite."""


class Tunable:
    """Rule with `constants`, which `tune_rule` changes. By default, the search is within a factor of 16 of each."""

    constants: Parameters
    most_combinations = 16
    """Most points of a scan that are all tried."""

    @property
    def parameters(self) -> Parameters:
        """The constants as a result reports them."""
        return self.constants

    def scans(self) -> list[dict[str, Floats]]:
        """Return the values of each constant that each scan tries."""
        return [{name: own * _FACTORS if own else np.log(_FACTORS) for name, own in self.constants.items()}]

    def scales(self, best: Parameters) -> Parameters:
        """Return the unit of each constant that a local search may move from the `best` of the scan."""
        return {name: abs(own) or 1.0 for name, own in best.items()}


def tune_rule(rule: Tunable, score: Callable[[], float]) -> list[tuple[float, Parameters]]:
    """Scan a rule's constants, and then search near the best. `score` rates those that the rule has at the time.

    Return scores with their constants: the best, then some allowed ones that score less and less, and then the first.
    """
    tried: list[tuple[float, Parameters]] = []

    def trial(constants: Parameters) -> float:
        rule.constants = constants
        try:
            tried.append((score(), constants))
        except InputError:
            if not tried:  # the user's own constants must work, but a rule need not take every other
                raise
            tried.append((3 * FORBIDDEN, constants))
        return tried[-1][0]

    def near_the_best(factors: Parameters) -> float:
        return trial(best | {name: best[name] + scales[name] * math.log(own) for name, own in factors.items()})

    best = rule.constants
    for grids in rule.scans():
        best = scan(trial, {name: own.tolist() for name, own in grids.items()}, best, rule.most_combinations)
    if scales := rule.scales(best):
        tune(near_the_best, [dict.fromkeys(scales, 1.0)], _STRIDE, _ACCURACY, _TRIALS * len(scales))
    ranked = sorted(tried, key=lambda each: -each[0])
    allowed = [each for each in ranked if each[0] > FORBIDDEN] or ranked[:1]
    return [*(allowed[rank] for rank in sorted({min(2**k - 1, len(allowed) - 1) for k in range(10)})), tried[0]]


def scan(
    score: Callable[[Parameters], float], grids: Mapping[str, Sequence[float]], first: Parameters, most: int
) -> Parameters:
    """Return the best point of a grid of parameters, so that a local search starts on the highest peak.

    Beyond the `most` combinations, one parameter at a time runs through its grid, from `first`, until none moves.
    """
    scored = cache(lambda point: score(dict(zip(grids, point, strict=True))))
    best, earlier = tuple(first[name] for name in grids), None
    if math.prod(map(len, grids.values())) <= most:
        best = earlier = max([best, *itertools.product(*grids.values())], key=scored)
    while best != earlier:
        earlier = best
        for number, grid in enumerate(grids.values()):
            best = max([best, *((*best[:number], value, *best[number + 1 :]) for value in grid)], key=scored)
    return dict(zip(grids, best, strict=True))


def tune(
    score: Callable[[Parameters], float],
    starts: Sequence[Parameters],
    stride: float,
    accuracy: float,
    trials: int = 200,
) -> Parameters:
    """Run Nelder and Mead's search in the logs of positive parameters, from the best of the `starts`.

    It begins with steps of `stride`, and ends at steps of `accuracy` or after `trials`. It gives the best that it
    tried, and of equals the first.
    """
    from scipy.optimize import minimize

    tried = [(score(start), start) for start in starts]
    first_score, first = max(tried, key=lambda trial: trial[0])

    def loss(steps: Floats) -> float:
        if not steps.any():
            return -first_score
        factors = np.exp(np.clip(steps, -_LOG_RANGE, _LOG_RANGE)).tolist()
        parameters = {name: value * factor for (name, value), factor in zip(first.items(), factors, strict=True)}
        tried.append((score(parameters), parameters))
        return -tried[-1][0]

    simplex = stride * np.eye(len(first) + 1, len(first), -1)
    options = {"initial_simplex": simplex, "maxfev": trials, "xatol": accuracy, "fatol": np.inf}
    minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return max(tried, key=lambda trial: trial[0])[1]
