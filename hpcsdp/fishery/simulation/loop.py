"""This module steps through the year: a survey, a quota, a catch, and growth.

Everything that is simulated goes through `follow`.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hpcsdp.runtime.arrays import Floats


class Fished(NamedTuple):
    """This class represents one year of every replicate, each (replicates,)."""

    stock: Floats
    """Risk is measured on this: the stock before the catch, or for a stock with ages its spawning biomass."""
    catch: Floats
    reported: Floats
    """This is the catch as the manager is told it."""
    profit: Floats
    next_stock: Floats


class Stocks(Protocol):
    """Stocks are many replicates of what is fished, in one year."""

    def survey(self) -> Floats:
        """Return this year's measurement, (replicates,); or (replicates, indices) where there are several."""

    def fish(self, quota: Floats) -> Fished:
        """Take the catch, and move on to the next year."""


class Managers(Protocol):
    """Managers are a policy at work on several replicates at once.

    They are handed measurements and reports, and never the stock.
    """

    def decide(self, measured: Floats) -> Floats:
        """Return this year's quota, given this year's measurement and whatever is remembered."""

    def learn(self, quota: Floats, catch: Floats) -> None:
        """End the year, in which `quota` was set and `catch` was reported."""


class Policy(Protocol):
    """A policy makes the managers who follow it."""

    def managers(self, last_quota: Floats) -> Managers:
        """Return a manager for each replicate, at the start of the first year."""


class DrawnYear(NamedTuple):
    """This class represents one year of every replicate, each (replicates,); or many years, each (years,
    replicates).
    """

    stock: Floats
    last_quota: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    next_stock: Floats


def follow(stocks: Stocks, managers: Managers, last_quota: Floats, years: int) -> Iterator[DrawnYear]:
    for _ in range(years):
        quota = managers.decide(measured := stocks.survey())
        fished = stocks.fish(quota)
        managers.learn(quota, fished.reported)
        yield DrawnYear(fished.stock, last_quota, measured, quota, fished.catch, fished.profit, fished.next_stock)
        last_quota = quota


def stacked(years: Iterator[DrawnYear]) -> DrawnYear:
    """Return all the years in one record."""
    return DrawnYear._make(map(np.array, zip(*years, strict=True)))
