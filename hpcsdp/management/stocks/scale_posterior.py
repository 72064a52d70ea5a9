"""Marginal posterior of a stock's scale, in terms of the level of fishing that would have taken its catches.

At each of a few levels, the other parameters are fitted and then integrated out by Laplace's approximation. Fitting
the level as well would put the status too low: a small stock can follow the noise of an index more closely than a
large one, and a sum of squares does not charge for that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsdp.management.stocks.least_squares import LeastSquares
from hpcsdp.runtime.arrays import Floats

_NEAR_LEVELS = (-3.2, -1.9, -0.9, 0.0, 1.2, 2.8)
"""Distances from the best fit, in its sds, at which the posterior is worked out."""
_WIDEST_SD = 0.3
"""Limit on that sd."""
_LOWER_LEVELS, _HIGHER_LEVELS = (-1.8, -0.6), (0.7,)
"""Further distances beyond those, since the tails can be long."""
_FINE_LEVELS = 4000
"""Number of points to which the posterior is interpolated for a draw."""


class ScalePosterior(NamedTuple):
    """Posterior of a stock's scale, at some rising levels of fishing."""

    levels: Floats
    thetas: Floats
    """Best θ at each level."""
    log_biomass: Floats
    """Log of the selected biomass in the year after the catches, at each level."""
    log_density: Floats

    def level_at(self, probability: Floats | float) -> Floats:
        """Return quantiles of the level."""
        from scipy.interpolate import PchipInterpolator

        fine = np.linspace(self.levels[0], self.levels[-1], _FINE_LEVELS)
        so_far = np.cumsum(np.exp(PchipInterpolator(self.levels, self.log_density - self.log_density.max())(fine)))
        return np.asarray(np.interp(probability * so_far[-1], so_far, fine))

    def drawn(self, random: np.random.Generator) -> Floats:
        """Return a θ with a drawn level, from which the search for the rest can start."""
        level = self.level_at(random.random())
        return np.array([np.interp(level, self.levels, own) for own in self.thetas.T])


def scale_posterior(free: LeastSquares, held_at: Callable[[Floats], LeastSquares]) -> ScalePosterior:
    """Return the posterior for the one stock of `free`.

    `held_at` takes k levels of fishing, and gives the sum of squares of k such stocks that are held at them.
    """
    seen, best = free.seen, free.least(free.start())
    (slopes,) = free.at(best)[2]
    covariance = np.linalg.inv(slopes @ slopes.T)
    with_level = covariance @ seen.level
    variance = with_level @ seen.level
    near = min(variance**0.5, _WIDEST_SD) * np.array(_NEAR_LEVELS)
    offsets = np.concatenate([near[0] + _LOWER_LEVELS, near, near[-1] + _HIGHER_LEVELS])
    linear = np.clip(offsets, near[0], near[-1])[:, None]
    starts = best + linear * with_level / variance
    starts[:, seen.rates] += offsets[:, None] - linear
    held = held_at(levels := starts @ seen.level)
    lift = _recruitment_lift(free.sigma, (np.diag(covariance) - with_level**2 / variance)[seen.deviations])
    held.means[:, seen.deviations] += lift
    starts[:, seen.deviations] += lift
    past, residuals, slopes = held.at(thetas := held.least(starts))
    # The catches are given, so each F follows from the other parameters and adds no volume of its own.
    volume = _log_volume(slopes) - _log_volume(slopes[:, seen.rates, :-1])
    return ScalePosterior(levels, thetas, past.log_biomass[:, -1], -(np.square(residuals).sum(axis=1) + volume) / 2)


def _recruitment_lift(sigma: Floats, variances: Floats) -> Floats:
    """Return σv/2 for each year's standardised recruitment, where v is its posterior variance at the best level.

    A fit leaves a recruitment that the data say little of at its median, which is under its mean by exp(σ²v/2). The
    stock then looks less productive than it is. Raising the prior's mean by this much undoes that, as the bias
    adjustment of Methot and Taylor (2011) does.
    """
    return sigma * variances / 2


def _log_volume(slopes: Floats) -> Floats:
    """Return log det JᵀJ, from the residuals' slopes Jᵀ, (S, parameters, residuals)."""
    return np.asarray(np.linalg.slogdet(slopes @ slopes.transpose(0, 2, 1))[1])
