"""Mean growth μ(y, q) = E f(max(x − h, 0)), over the continuous distributions of the stock x and the harvest h."""

import numpy as np

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.grid import gauss_legendre
from hpcsdp.fishery.model.dynamics import Dynamics
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.runtime.arrays import Floats

_TAIL = 1e-10
"""Probability left out at each end of a smooth distribution. It is below the error of the quadrature itself."""
_FLAT_NODES = 16
"""Nodes between two kinks under uniform noise, which give seven digits against the closed form."""
_SMOOTH_NODES = 36
"""Nodes between two kinks under smooth noise, which give seven digits against fine sums."""


def mean_growth(scenario: Scenario, measured: Floats, quota: Floats) -> Floats:
    """Return μ for each measured stock (a vector) under one quota (a vector of one)."""
    dynamics = scenario.world.dynamics
    flat = isinstance(dynamics.measurement_noise, Uniform) and isinstance(dynamics.implementation_noise, Uniform)
    if flat and not scenario.bayes and _is_logistic(dynamics):
        return closed_form(scenario, measured, quota)
    return quadrature(scenario, measured, quota)


def closed_form(scenario: Scenario, measured: Floats, quota: Floats) -> Floats:
    """Return μ in closed form, for logistic growth, uniform errors and a centered belief.

    The difference of two uniforms has a trapezoid for its density. On each of its three sides, cut to where
    f is positive, the integrand is a cubic, which Simpson's formula integrates exactly. Differences of
    antiderivatives would give the same polynomial but lose every digit when the errors are small.
    """
    dynamics = scenario.world.dynamics
    stock_low, stock_high = dynamics.measurement_noise.support(measured)
    harvest_low, harvest_high = dynamics.implementation_noise.support(quota)
    short = np.minimum(stock_high - stock_low, harvest_high - harvest_low)
    long = np.maximum(stock_high - stock_low, harvest_high - harvest_low)
    start = stock_low - harvest_high
    total = np.zeros(start.shape)
    for offset, length, level, slope in ((0.0, short, 0, 1), (short, long - short, 1, 0), (long, short, 1, -1)):
        left = start + offset
        first, last = (np.clip(limit - left, 0, length) for limit in (0.0, _collapse(dynamics)))
        for along, weight in ((first, 1), ((first + last) / 2, 4), (last, 1)):
            height = level + slope * along / np.where(length > 0, length, 1.0)
            total += weight / 6 * (last - first) * height * dynamics.grow(np.maximum(left + along, 0.0))
    return np.where(long > 0, total / np.where(long > 0, long, 1.0), dynamics.grow(np.maximum(start, 0.0)))


def quadrature(scenario: Scenario, measured: Floats, quota: Floats) -> Floats:
    """Return μ by Gauss-Legendre quadrature over stock and harvest, cut at the kinks of the integrand."""
    dynamics = scenario.world.dynamics
    noise = dynamics.implementation_noise
    collapse, extinct = _collapse(dynamics), dynamics.grow(np.zeros(1))
    low, high = noise.support(quota, _TAIL)
    stock, weights = _belief(scenario, measured, np.concatenate([low, high, low + collapse, high + collapse]))
    if high[0] > low[0]:
        harvest, widths = _nodes(noise, np.clip(stock - collapse, low, high), np.clip(stock, low, high))
        grown = dynamics.grow(np.maximum(stock[..., None] - harvest, 0.0))
        given_stock = extinct + (widths * noise.density(harvest, quota) * (grown - extinct)).sum(axis=-1)
    else:
        given_stock = dynamics.grow(np.maximum(stock - quota, 0.0))
    return (weights * given_stock).sum(axis=-1)


def _belief(scenario: Scenario, measured: Floats, kinks: Floats) -> tuple[Floats, Floats]:
    """Return stocks and their probabilities, one row for each measurement."""
    noise = scenario.world.dynamics.measurement_noise
    if not noise.sigma:
        return measured[:, None], np.ones((len(measured), 1))
    if not scenario.bayes:
        low, high = noise.support(measured, _TAIL)
    else:
        low, high = noise.centres_reaching(measured, _TAIL)
        high = np.minimum(high, scenario.world.stock.top)
    sure = high <= low  # a measurement of 0, or one that no stock on the grid explains
    low, high = np.where(sure, 1.0, low)[:, None], np.where(sure, 2.0, high)[:, None]
    seen = np.where(sure, 1.0, measured)[:, None]
    if scenario.bayes and noise.additive:
        kinks = np.append(kinks, noise.sigma)  # below it the error is cut off at 0
    cuts = np.hstack([low, np.clip(np.sort(kinks[np.isfinite(kinks)]), low, high), high])
    stock, widths = (part.reshape(len(measured), -1) for part in _nodes(noise, cuts[:, :-1], cuts[:, 1:]))
    weights = widths * (noise.density(seen, stock) if scenario.bayes else noise.density(stock, seen))
    weights[sure] = 1.0
    stock[sure] = measured[sure, None]
    return stock, weights / weights.sum(axis=1, keepdims=True)


def _nodes(noise: Noise, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights on each interval, along a new last axis. They are spaced in the log for smooth noise."""
    if isinstance(noise, Uniform):
        along, weights = gauss_legendre(_FLAT_NODES)
        return low[..., None] + (high - low)[..., None] * along, (high - low)[..., None] * weights
    along, weights = gauss_legendre(_SMOOTH_NODES * int(np.ceil(2 * noise.sigma)))
    length = np.log(high / low)[..., None]
    nodes = low[..., None] * np.exp(length * along)
    return nodes, nodes * length * weights


def _is_logistic(dynamics: Dynamics) -> bool:
    return dynamics.growth.model == "logistic" and not dynamics.user_growth


def _collapse(dynamics: Dynamics) -> float:
    """Return the escapement above which logistic growth is floored at 0."""
    growth = dynamics.growth
    return growth.K * (1 + 1 / growth.r) if _is_logistic(dynamics) and growth.r else np.inf
