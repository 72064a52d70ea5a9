"""μ(y, q) = E f(max(x − h, 0)) over the continuous belief and harvest laws."""

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.linalg.quadrature import gauss_legendre
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.noise import Noise, Uniform

_TAIL = 1e-10
_FLAT_NODES, _SMOOTH_NODES = 16, 36


def mean_growth(fishery: Fishery, measured: Floats, quota: Floats) -> Floats:
    """μ for each measured stock (a vector) under one quota (a vector of one)."""
    flat = isinstance(fishery.measurement_noise, Uniform) and isinstance(fishery.implementation_noise, Uniform)
    if flat and not fishery.bayes and _is_logistic(fishery):
        return closed_form(fishery, measured, quota)
    return quadrature(fishery, measured, quota)


def closed_form(fishery: Fishery, measured: Floats, quota: Floats) -> Floats:
    """Logistic growth, uniform errors and a centered belief.

    The difference of two uniforms has a trapezoid for its density. On each of its three sides, cut to where
    f is positive, the integrand is a cubic, which Simpson's formula integrates exactly. Differences of
    antiderivatives would give the same polynomial but lose every digit when the errors are small.
    """
    stock_low, stock_high = fishery.measurement_noise.support(measured)
    harvest_low, harvest_high = fishery.implementation_noise.support(quota)
    short = np.minimum(stock_high - stock_low, harvest_high - harvest_low)
    long = np.maximum(stock_high - stock_low, harvest_high - harvest_low)
    start = stock_low - harvest_high
    total = np.zeros(start.shape)
    for offset, length, level, slope in (
        (0.0, short, 0, 1),
        (short, long - short, 1, 0),
        (long, short, 1, -1),
    ):
        left = start + offset
        first, last = (np.clip(limit - left, 0, length) for limit in (0.0, _collapse(fishery)))
        for along, weight in ((first, 1), ((first + last) / 2, 4), (last, 1)):
            height = level + slope * along / np.where(length > 0, length, 1.0)
            total += weight / 6 * (last - first) * height * fishery.grow(np.maximum(left + along, 0.0))
    return np.where(long > 0, total / np.where(long > 0, long, 1.0), fishery.grow(np.maximum(start, 0.0)))


def quadrature(fishery: Fishery, measured: Floats, quota: Floats) -> Floats:
    """Gauss-Legendre quadrature over stock and harvest, cut at the kinks of the integrand."""
    noise = fishery.implementation_noise
    collapse, extinct = _collapse(fishery), fishery.grow(np.zeros(1))
    low, high = _reach(noise, quota)
    stock, weights = _belief(fishery, measured, np.concatenate([low, high, low + collapse, high + collapse]))
    if high[0] > low[0]:
        harvest, widths = _nodes(noise, np.clip(stock - collapse, low, high), np.clip(stock, low, high))
        grown = fishery.grow(np.maximum(stock[..., None] - harvest, 0.0))
        given_stock = extinct + (widths * noise.density(harvest, quota) * (grown - extinct)).sum(axis=-1)
    else:
        given_stock = fishery.grow(np.maximum(stock - quota, 0.0))
    return (weights * given_stock).sum(axis=-1)


def _belief(fishery: Fishery, measured: Floats, kinks: Floats) -> tuple[Floats, Floats]:
    """Stocks and their probabilities, one row for each measurement."""
    noise = fishery.measurement_noise
    if not noise.sigma:
        return measured[:, None], np.ones((len(measured), 1))
    if not fishery.bayes:
        low, high = _reach(noise, measured)
    else:
        if isinstance(noise, Uniform):
            low, high = noise.centres_reaching(measured)
        else:
            least, most = noise.tails(_TAIL)
            low, high = measured / most, measured / least
        high = np.minimum(high, fishery.stock.top)
    sure = high <= low  # a measurement of 0, or one that no stock on the grid explains
    low, high = np.where(sure, 1.0, low)[:, None], np.where(sure, 2.0, high)[:, None]
    seen = np.where(sure, 1.0, measured)[:, None]
    if fishery.bayes and noise.additive:
        kinks = np.append(kinks, noise.sigma)  # below it the error is cut off at 0
    cuts = np.hstack([low, np.clip(np.sort(kinks[np.isfinite(kinks)]), low, high), high])
    stock, widths = (part.reshape(len(measured), -1) for part in _nodes(noise, cuts[:, :-1], cuts[:, 1:]))
    weights = widths * (noise.density(seen, stock) if fishery.bayes else noise.density(stock, seen))
    weights[sure] = 1.0
    stock[sure] = measured[sure, None]
    return stock, weights / weights.sum(axis=1, keepdims=True)


def _reach(noise: Noise, centres: Floats) -> tuple[Floats, Floats]:
    if isinstance(noise, Uniform):
        return noise.support(centres)
    low, high = noise.tails(_TAIL)
    return low * centres, high * centres


def _nodes(noise: Noise, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights on each interval, along a new last axis; spaced in the log for smooth noise."""
    if isinstance(noise, Uniform):
        along, weights = gauss_legendre(_FLAT_NODES)
        return low[..., None] + (high - low)[..., None] * along, (high - low)[..., None] * weights
    along, weights = gauss_legendre(_SMOOTH_NODES * int(np.ceil(2 * noise.sigma)))
    length = np.log(high / low)[..., None]
    nodes = low[..., None] * np.exp(length * along)
    return nodes, nodes * length * weights


def _is_logistic(fishery: Fishery) -> bool:
    return fishery.config.growth.model == "logistic" and not fishery.config.growth.function


def _collapse(fishery: Fishery) -> float:
    """The escapement above which logistic growth is floored at 0."""
    growth = fishery.config.growth
    return growth.K * (1 + 1 / growth.r) if _is_logistic(fishery) and growth.r else np.inf
