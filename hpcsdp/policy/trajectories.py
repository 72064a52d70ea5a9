"""Years of any policy in any dynamics, drawn from the continuous distributions with no use of the matrices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.model.dynamics import Dynamics
from hpcsdp.policy.table import Policy


class DrawnYear(NamedTuple):
    """One year of every replicate, each (replicates,); or many years, each (years, replicates)."""

    stock: Floats
    last_quota: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    next_stock: Floats


class Start(NamedTuple):
    """The true stock in the first year, and the quota of the year before where that matters."""

    stock: float
    last_quota: float | None = None


def draw_years(
    dynamics: Dynamics, policy: Policy, start: Start, *, years: int, replicates: int, seed: int, top: float = 1e100
) -> Iterator[DrawnYear]:
    """Follow a policy. A year starts with a stock of at most `top`."""
    # Each noise has its own stream, so two policies or two surveys meet the same growth shocks.
    measuring, harvesting, growing = np.random.default_rng(seed).spawn(3)
    stock, last_quota = np.full(replicates, float(start.stock)), np.full(replicates, float(start.last_quota or 0))
    managers = policy.managers(last_quota)
    for _ in range(years):
        measured = dynamics.measurement_noise.sample(stock, measuring)
        quota = managers.decide(measured)
        harvest = dynamics.implementation_noise.sample(quota, harvesting)
        harvest = np.where(np.abs(harvest - stock) <= 1e-14 * stock, stock, harvest)  # rounding spares no fish
        catch = np.minimum(harvest, stock)
        managers.learn(quota, catch)
        following = dynamics.growth_noise.sample(dynamics.grow(stock - catch), growing)
        yield DrawnYear(stock, last_quota, measured, quota, catch, dynamics.profit(stock, harvest), following)
        stock, last_quota = np.minimum(following, top), quota


def stacked(years: Iterator[DrawnYear]) -> DrawnYear:
    """All the years in one record."""
    return DrawnYear._make(np.stack(list(years), axis=1))
