"""The fitted model's likelihood by a plain particle filter, which shares no code with the package."""

import numpy as np


def particle_filter(catch, index, errors, r, K, sigma, q, tau, particles=200_000, seed=0):
    """The log-likelihood of the log indices, (indices, years), and the particles of x in the year after the data."""
    random, total = np.random.default_rng(seed), 0.0
    stock = 0.8 * K * np.exp(0.5 * random.standard_normal(particles))
    for year, caught in enumerate(catch):
        weight = np.ones(particles)
        for j in np.flatnonzero(np.isfinite(index[:, year])):
            variance = tau[j] ** 2 + errors[j, year] ** 2
            weight *= np.exp(-(np.log(index[j, year] / (q[j] * stock)) ** 2) / (2 * variance))
            weight /= np.sqrt(2 * np.pi * variance)
        left = stock - caught
        grown = np.where(left > 0, left + r * left * (1 - left / K), 0.0)
        weight *= grown > 0.001 * K
        total += np.log(weight.mean())
        kept = np.searchsorted(np.cumsum(weight) / weight.sum(), (np.arange(particles) + 0.5) / particles)
        stock = grown[kept] * np.exp(sigma * random.standard_normal(particles) - sigma**2 / 2)
    return total, stock
