"""This module holds one search for the best parameters of a rule, whether its score is exact or simulated."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from hpcsdp.runtime.arrays import Floats

Parameters = dict[str, float]
_MOST_COMBINATIONS = 128
"""Most points of a scan that are all tried."""
_LOG_RANGE = 230.0
"""Parameters stay between 1e-100 and 1e100."""


def scan(score: Callable[[Parameters], float], grids: Mapping[str, Sequence[float]], first: Parameters) -> Parameters:
    """Return the best point of a grid of parameters, so that a local search starts on the highest peak.

    Among too many combinations, one parameter at a time runs through its grid, from `first`, until none moves.
    """
    scored = cache(lambda point: score(dict(zip(grids, point, strict=True))))
    best, earlier = tuple(first[name] for name in grids), None
    if math.prod(map(len, grids.values())) <= _MOST_COMBINATIONS:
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
