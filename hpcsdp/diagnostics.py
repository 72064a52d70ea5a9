"""Signs that a result, though solved exactly, answers another question than the one meant."""

import numpy as np

from hpcsdp.config.schema import NOISES
from hpcsdp.linalg.grid import ON_POINT
from hpcsdp.model.fishery import Fishery
from hpcsdp.policy.trajectories import DrawnYear, draw_years
from hpcsdp.result import Result, policy_table

_NOTABLE = 1e-3
"""The yearly probability from which running off a grid is worth a warning."""
_YEARS, _REPLICATES = 20, 500


def typical_stock(fishery: Fishery) -> float:
    """The carrying capacity, or the most that a user's growth function gives; at most the grid's top."""
    growth, stock = fishery.config.growth, fishery.stock
    return min(float(fishery.grow(stock.values).max()) if growth.function else growth.K, stock.top)


def setting_warnings(fishery: Fishery) -> list[str]:
    """What can be seen before solving."""
    config, found = fishery.config, []
    grids = {"growth": fishery.stock, "measurement": fishery.measured, "implementation": fishery.harvest}
    if config.solver.approximation == "mean-growth":
        grids = {"growth": fishery.measured}  # its other noises are never put on a grid
    for name in NOISES:
        noise = getattr(fishery, f"{name}_noise")
        spread = noise.sigma * (1 if noise.additive else typical_stock(fishery) / 2)
        if fishery.scheme != "linear" and name in grids and 0 < spread < grids[name].step:
            found.append(
                f"the {name} noise (about ±{spread:.3g}) is narrower than a grid step ({grids[name].step:.3g}), so "
                f'grid.scheme = "{fishery.scheme}" shifts its mean. Use "linear" or more points.'
            )
    if config.time.scrap_value and not fishery.years:
        found.append("time.scrap_value has no effect with an infinite horizon.")
    if config.growth.C is not None and config.growth.model != "allee":
        found.append(f'growth.C has no effect with growth.model = "{config.growth.model}", only with "allee".')
    if fishery.user_profit:
        stock = np.linspace(0, min(fishery.stock.top, fishery.harvest.top / 2), 9)[1:]
        whole = fishery.profit(stock, stock)
        if (fishery.profit(stock, 2 * stock) > whole + 1e-9 * np.abs(whole)).any():
            found.append(
                "profit.function pays for harvest beyond the stock. Its second argument is the harvest "
                "attempted: the catch is np.minimum(stock, harvest)."
            )
    return found


def policy_warnings(fishery: Fishery, result: Result) -> list[str]:
    """What shows when the policy is followed: a seeded simulation from the typical stock."""
    start = np.full(_REPLICATES, typical_stock(fishery))
    years = min(fishery.years or _YEARS, 10 * _YEARS)
    drawn = DrawnYear(*np.stack(list(draw_years(fishery, policy_table(result), start, years, 0, fishery.stock.top)), 1))
    found = []
    overruns = [("stock", "stock", drawn.next_stock), ("harvest", "catch", drawn.catch)]
    if fishery.measured.top < fishery.stock.top:  # otherwise its top point still stands for the largest stocks
        overruns.append(("measured", "measured stock", drawn.measured))
    for name, what, values in overruns:
        top = getattr(fishery, name).top
        if (share := np.mean(values > top * (1 + 1e-9))) >= _NOTABLE:
            key = f"grid.{name}.max" if getattr(fishery.config.grid, name).max else "grid.max"
            found.append(
                f"the top of the {name} grid ({top:g}) is too low: under this policy the {what} passes it with "
                f"probability about {100 * share:.2g}% a year, and is cut back to it. Raise {key}."
            )
    name = "harvest" if fishery.harvest.top < fishery.quota.top else "quota"
    top = getattr(fishery, name).top
    edge = top - ON_POINT * fishery.quota.step
    first = (result.quota >= edge) & (result.expected_escapement > 1e-6 * fishery.stock.top)
    beyond = (result.measured > top + fishery.quota.step) & (top < fishery.stock.top)
    short = np.mean((drawn.quota >= edge) & (drawn.catch < drawn.stock * (1 - 1e-6)))
    if first.any() or (policy_table(result)[1:, beyond] >= edge).any() or short >= _NOTABLE:
        where = f"from a measured stock of {result.measured[first][0]:g}" if first.any() else "in later years"
        found.append(
            f"the best quota reaches the top of the {name} grid ({top:g}) {where}, with fish left over, so a "
            "larger one might earn more. Raise grid.quota.max and grid.harvest.max."
        )
    return found
