"""Coarse grids for evaluating a large policy table. The true stock needs far fewer points than the table has.

A table by measurement alone is read on a coarser grid too. One with last year's quota keeps all its measurements, and
only some of its rows are read. Each quota is then charged its exact cost, and is shared between the two nearest of
those rows. So the limits and the fixed cost are not rounded to the coarse step.
"""

import math

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.objective import below
from hpcsdp.fishery.model.scenario import Scenario

_EXACT_POINTS = 8001
"""Most points at which a table by measurement alone is evaluated on its own grids."""
_SAMPLED_POINTS = 3001
"""Points on which a larger table by measurement is evaluated."""
_EXACT_CELLS = 1 << 24
"""Most quotas × stocks × measurements at which a table with last year's quota is evaluated on its own grids."""
_POINTS = (301, 2501)
"""Range of a table's points, with last year's quota, over which its coarse grid grows."""
_INTERVALS = (100, 200)
"""The coarse grid's intervals at the ends of that range, so that evaluating takes about as long as solving."""
_SHRINKING = (1.0, 1.5, 2.0)
"""Divisors of the number of intervals, for the three coarse grids."""
_LEAST_STEPS_TO_THE_LIMIT = 3
"""Fewest coarse steps from 0 to the risk limit for which the grid is aligned with that limit."""
SAMPLED_TOLERANCE = 1e-6
"""Tolerance of true values on the coarse grids."""
_SAFETY = 3.0
"""Ratio of the stated error to the largest change between grids.

An error in proportion to the step would equal the change when the step is doubled.
"""
_LEAST_ERROR = 1e-4
"""Least stated error, as a share of the figure."""


_NEAR = 10
"""Distance from extinction or an Allee threshold, in coarse steps, within which a start needs the fine stock grid."""
_USABLE_VALUE = 0.05
"""Largest usable stated error, as a share of the true value."""
_USABLE_PROBABILITY = 0.1
"""Largest usable stated error of a probability."""


def sampled_scenarios(scenario: Scenario, limit: float, *, keep_stocks: bool = False) -> list[Scenario]:
    """Return three ever coarser scenarios, or none if the scenario's own grids are quick enough.

    With `keep_stocks` the true stock keeps its grid, which leaves only the rows of last quotas to thin out.
    """
    world = scenario.world
    if keep_stocks and scenario.objective.change is None:
        return []
    if scenario.objective.change is None:
        sizes = [round((_SAMPLED_POINTS - 1) / by) + 1 for by in _SHRINKING] * (world.most_points > _EXACT_POINTS)
        return [scenario.coarsened(points).changed({"grid.scheme": "linear"}) for points in sizes]
    if world.quota.points * world.stock.points * world.measured.points <= _EXACT_CELLS:
        return []
    intervals = float(np.interp(world.most_points, _POINTS, _INTERVALS))
    kept = {"grid.stock.points": world.stock.points, "grid.stock.max": world.stock.top}
    kept["grid.harvest.points"] = world.harvest.points
    return [_with_fewer_rows(scenario, intervals / by, limit).changed(kept if keep_stocks else {}) for by in _SHRINKING]


def sampled_starts(samples: list[Scenario], fine: Scenario, stock: float, levels: list[float]) -> list[float] | None:
    """Return the starting stock for each of the `samples`, or None if no coarse grid can stand for it.

    A start is split between two points, which is harmless unless something jumps between them. The risks and the
    penalty jump at the `levels`, so there the start moves to the point on its own side. On the coarsest grid it moves
    a step further, which puts the effect of moving it into the stated error. The future jumps at extinction and at an
    Allee threshold, and no moving mends that.
    """
    reach = _NEAR * samples[-1].world.stock.step
    around = np.linspace(max(stock - reach, 0.0), stock + reach, 20 * _NEAR)[1:]
    gains = fine.world.dynamics.grow(around) > around
    if 0 < stock < reach or (gains[1:] & ~gains[:-1]).any() or _is_split_across(fine.world.stock, stock, levels):
        return None
    if not any(_is_split_across(sample.world.stock, stock, levels) for sample in samples):
        return [stock] * len(samples)
    starts = []
    for sample in samples:
        grid = sample.world.stock
        sides = np.array([below(level, fine.world.stock, np.array(stock)) for level in levels])
        alike = grid.values[(sides == np.array([below(level, grid) for level in levels]).T).all(axis=1)]
        if len(alike) < 2:
            return None
        starts.append(float(alike[np.argsort(np.abs(alike - stock))[int(sample is samples[-1])]]))
    return starts


def _is_split_across(grid: Grid, stock: float, levels: list[float]) -> bool:
    """Say whether the two grid points around a stock lie on different sides of any of the `levels`."""
    points = grid.split(stock) > 0
    return any(len(set(below(level, grid)[points])) > 1 for level in levels)


def are_usable(figures: dict[str, float], errors: dict[str, float]) -> bool:
    """Say whether the stated errors of the policy's own value and risks are small enough to be of use."""
    risks = [error for name, error in errors.items() if name in ("extinction_probability", "below_probability")]
    return errors["true_value"] <= _USABLE_VALUE * abs(figures["true_value"]) and max(risks) <= _USABLE_PROBABILITY


def _with_fewer_rows(scenario: Scenario, intervals: float, limit: float) -> Scenario:
    """Return the scenario with fewer last quotas.

    The coarse quotas are points of the fine grid, though the last may be beyond its top.

    The stocks under the `limit` end midway between two points. That is put at the same stock as on the fine grid, or
    risks would be wrong by as much as the step.
    """
    world = scenario.world
    stride = max(round((world.quota.points - 1) / intervals), 1)
    steps = math.ceil((world.quota.points - 1) / stride)
    top, step = steps * stride * world.quota.step, world.stock.top / intervals
    settings = {"grid.quota.points": steps + 1, "grid.quota.max": top, "grid.harvest.max": max(world.harvest.top, top)}
    settings["grid.harvest.points"] = min(world.harvest.points, round(intervals) + 1)
    if step > world.stock.step:
        if (edge := (below(limit, world.stock).sum() - 0.5) * world.stock.step) > _LEAST_STEPS_TO_THE_LIMIT * step:
            step = edge / (math.floor(edge / step) + 0.5)
        points = round(world.stock.top / step) + 1
        settings |= {"grid.stock.points": points, "grid.stock.max": float(step * (points - 1))}
    return scenario.changed(settings | {"grid.scheme": "linear"})


def stated_errors(figures: list[dict[str, float]]) -> dict[str, float]:
    """Return the errors of the first figures, which are from the finest of the `sampled_scenarios`."""
    finest, *others = figures
    changes = {name: np.abs([other[name] - value for other in others]).max() for name, value in finest.items()}
    return {name: float(max(_SAFETY * changes[name], _LEAST_ERROR * abs(value))) for name, value in finest.items()}
