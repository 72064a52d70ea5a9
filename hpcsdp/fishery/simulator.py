"""Simulator of one stock, and what all simulators and policies share whose action is a quota.

Their observation is "measured", their action is "quota", and their report is the catch as the manager is told it.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.model.dynamics import Dynamics
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.interface import Batch, Policy, Simulator, Transition, rollout


class Start(NamedTuple):
    """True stock in the first year, and the quota of the year before where that matters."""

    stock: float
    last_quota: float | None = None

    def batch(self, paths: int) -> Batch:
        """Return this start for each of so many paths."""
        return {"stock": np.full(paths, float(self.stock)), "last_quota": np.full(paths, float(self.last_quota or 0))}


class Fished(NamedTuple):
    """Details of a year's step, each (paths,)."""

    stock: Floats
    """Stock on which risk is measured: that before the catch, or the spawning biomass of an age-structured one."""
    catch: Floats
    next_stock: Floats

    def transition(self, state: Batch, profit: Floats, reported: Floats) -> Transition:
        """Return the step that has these details. Such a fishery never ends, though its stock may be 0."""
        return Transition(state, profit, np.zeros(len(profit), bool), reported, self)


class QuotaRule(Policy):
    """Policy whose only memory is last year's quota."""

    @abstractmethod
    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        """Return the quota for each measurement and last quota."""

    def start(self, start: Batch, seed: int | None) -> Floats:
        """Remember the quota before the first year."""
        return start["last_quota"]

    def act(self, memory: Floats, observation: Batch, year: int) -> tuple[Batch, Floats]:
        """Look the quota up."""
        return {"quota": self.look_up(observation["measured"], memory, year)}, memory

    def learn(self, memory: Floats, action: Batch, report: Floats, year: int) -> Floats:
        """Remember the quota."""
        return action["quota"]


@dataclass(frozen=True)
class StockSimulator:
    """`Simulator` of the dynamics, which draws from their continuous distributions and uses no matrix.

    A year starts with a stock of at most `top`.
    """

    dynamics: Dynamics
    top: float = 1e100

    def streams(self, seed: int | None) -> list[np.random.Generator]:
        """Return a stream each for observation, implementation and growth, so that a change to one moves no other."""
        return np.random.default_rng(seed).spawn(3)

    def initial(self, start: Batch, random: list[np.random.Generator]) -> Batch:
        """Return the start's stock."""
        return {"stock": start["stock"]}

    def observe(self, state: Batch, year: int, random: list[np.random.Generator]) -> Batch:
        """Measure the stock."""
        return {"measured": self.dynamics.measurement_noise.sample(state["stock"], random[0])}

    def step(self, state: Batch, action: Batch, year: int, random: list[np.random.Generator]) -> Transition:
        """Attempt the quota, and let the escapement grow."""
        dynamics, stock = self.dynamics, state["stock"]
        harvest = dynamics.implementation_noise.sample(action["quota"], random[1])
        harvest = np.where(np.abs(harvest - stock) <= 1e-14 * stock, stock, harvest)  # rounding spares no fish
        catch = np.minimum(harvest, stock)
        grown = dynamics.growth_noise.sample(dynamics.grow(stock - catch), random[2])
        return Fished(stock, catch, grown).transition(
            {"stock": np.minimum(grown, self.top)}, dynamics.profit(stock, harvest), catch
        )


class DrawnYear(NamedTuple):
    """Series of a fishery under quotas: one year, each (paths,), or many, each (years, paths)."""

    stock: Floats
    last_quota: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    next_stock: Floats


def draw_years(simulator: Simulator, policy: Policy, start: Batch, years: int, seed: int | None) -> Iterator[DrawnYear]:
    """Yield each year of a rollout as its series."""
    last_quota = start["last_quota"]
    for year in rollout(simulator, policy, start, range(years), seed):
        quota, (stock, catch, grown) = year.action["quota"], year.transition.details
        yield DrawnYear(stock, last_quota, year.observation["measured"], quota, catch, year.transition.profit, grown)
        last_quota = quota


def stacked(years: Iterator[DrawnYear]) -> DrawnYear:
    """Return all the years in one record."""
    return DrawnYear._make(map(np.array, zip(*years, strict=True)))
