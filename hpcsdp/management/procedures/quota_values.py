"""Dynamic programme behind the advice, solved once for stocks of every productivity, in units of MSY and B_MSY.

Its state is last year's quota and a measurement of the stock. Each year earns

    U(catch) + penalty·Φ(log(stock/limit)/0.3) − linear·|change of quota| − quadratic·change²,

with U concave, so that lean years weigh more than fat ones. What the advice needs of it is H[q, x]: the value of the
quota q at the true stock x, if the solved policy is followed afterwards, with its observation error.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.fishery.model.scenario import make_scenario
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.problem_table import make_problem

RATES = np.geomspace(0.03, 0.48, 7)
"""Values of F_MSY for which the programme is solved. A draw takes the nearest."""
NOISES = np.array([0.05, 0.1, 0.2])
"""Values of the process error σ for which it is solved."""
SHAPE = 1.4
"""Shape of growth of all those stocks, which is the median of the fit's prior."""
QUOTA_TOP = 3.0
"""Top of the grid of quotas, in MSYs."""
QUOTA_POINTS = 41
STOCK_TOP = 3.2
"""Top of the grid of stocks, over B_MSY."""
_SUBSISTENCE = 0.1
"""Amount added to the catch inside the power of U, so that a closed year's loss is finite."""
_SOFTNESS = 0.3
"""Standard deviation in the log of the stock by which the limit is blurred."""
_TOLERANCE = 1e-5
"""Tolerance of the solver, which is far below the error of any fit."""


@dataclass(frozen=True)
class Aims:
    """Objective of the dynamic programme. Catches and money are in MSYs, and stocks in B_MSYs."""

    aversion: float
    """Curvature of the utility: U(c) goes as (c + 0.1)^(1 − aversion), and its slope at MSY is 1."""
    linear_cost: float
    quadratic_cost: float
    penalty: float
    limit: float
    discount_rate: float
    measurement: float
    """Standard deviation of the log of the observation error in each later year."""
    c0: float = 0.0
    c1: float = 0.0
    """Costs of fishing, with `c0`, as in [profit]."""
    stock_points: int = 65
    keys: tuple[tuple[str, Any], ...] = ()
    """Further keys of the solver, already in these units."""
    trigger: float = 0.0
    hard_limit: float = 0.0
    hard_penalty: float = 0.0
    """Penalty of the user's own [risk], which applies under `hard_limit`."""

    def reward(self, catch: Any, status: Any, f_msy: Any) -> Floats:
        """Return a year's reward, which is 0 for an extinct stock."""
        share, power = catch * f_msy / np.maximum(status, 1e-9), 1 - self.aversion
        profit = catch - (self.c0 + self.c1 * share) * share
        gain = ((np.maximum(profit, 0.0) + _SUBSISTENCE) ** power - _SUBSISTENCE**power) / power
        utility = (1 + _SUBSISTENCE) ** self.aversion * (gain + np.minimum(profit, 0.0) * _SUBSISTENCE**-self.aversion)
        safety = self.penalty * ndtr(np.log(np.maximum(status, 1e-9) / self.limit) / _SOFTNESS)
        return utility + safety + self.hard_penalty * (status > self.hard_limit)


class QuotaValues(NamedTuple):
    """Solution of the programme for each of the `RATES` and `NOISES`."""

    values: Floats
    """H, (rates, noises, stocks, quotas)."""

    def at(self, quota: Floats, status: Floats, f_msy: Floats, sigma: Floats) -> Floats:
        """Return H by interpolation, for quotas in each draw's own MSYs. The arguments broadcast, with the draws last.

        Beyond the top of either grid it stays as it is there.
        """
        points, flat = self.values.shape[2], self.values.ravel()
        cell = _nearest(RATES, f_msy) * len(NOISES) + _nearest(NOISES, sigma)
        down = np.minimum(status * ((points - 1) / STOCK_TOP), points - 1.000001)
        across = np.minimum(quota * ((QUOTA_POINTS - 1) / QUOTA_TOP), QUOTA_POINTS - 1.000001)
        row, column = down.astype(np.intp), across.astype(np.intp)
        corner, down, across = (cell * points + row) * QUOTA_POINTS + column, down - row, across - column
        left, right = flat.take(corner), flat[1:].take(corner)
        left = left + down * (flat[QUOTA_POINTS:].take(corner) - left)
        right = right + down * (flat[QUOTA_POINTS + 1 :].take(corner) - right)
        return left + across * (right - left)


def _nearest(levels: Floats, values: Floats) -> Floats:
    return np.searchsorted(np.sqrt(levels[1:] * levels[:-1]), values)


@lru_cache(8)
def solved_values(aims: Aims) -> QuotaValues:
    """Solve the programme for every rate and noise."""
    return QuotaValues(np.array([[_solve(aims, rate, noise) for noise in NOISES] for rate in RATES]))


def settings_of(aims: Aims, f_msy: float, sigma: float) -> dict[str, Any]:
    """Return the solver's keys for one stock whose MSY is 1."""
    growth, top = PellaTomlinson.with_msy(SHAPE * f_msy / (1 - f_msy), 1.0, SHAPE), STOCK_TOP / f_msy
    room = 2 if dict(aims.keys).get("noise.implementation.sigma") else 1
    return {
        "growth": {"model": "pella-tomlinson", "r": float(growth.r), "K": float(growth.K), "shape": SHAPE},
        "noise.growth": {"distribution": "lognormal", "sigma": float(sigma)},
        "noise.measurement": {"distribution": "lognormal-median", "sigma": aims.measurement},
        "grid": {"max": float(top), "points": aims.stock_points},
        "grid.quota": {"max": QUOTA_TOP, "points": QUOTA_POINTS},
        "grid.harvest": {"max": room * QUOTA_TOP, "points": room * (QUOTA_POINTS - 1) + 1},
        "profit.function": lambda stock, harvest: aims.reward(np.minimum(stock, harvest), stock * f_msy, f_msy),
        "quota_change": {"linear_cost": aims.linear_cost, "quadratic_cost": aims.quadratic_cost},
        "quota_change.trigger": float(min(aims.trigger, STOCK_TOP) / f_msy),
        "time.discount_rate": aims.discount_rate,
        "solver.tolerance": _TOLERANCE,
    } | dict(aims.keys)


def _solve(aims: Aims, f_msy: float, sigma: float) -> Floats:
    """Solve the programme for H, (stocks, quotas)."""
    problem = make_problem(make_scenario(settings_of(aims, f_msy, sigma)), Communicator())
    evaluator, table = problem.evaluator(Start(1 / f_msy, 1.0)), problem.world.quota.values[problem.solve().policy]
    return evaluator.quota_values(evaluator.value(table[None]))[0].T
