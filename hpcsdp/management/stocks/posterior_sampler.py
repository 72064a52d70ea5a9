"""Draws of age-structured stocks that are conditioned on the user's data.

A stock's scale is drawn first, from the posterior that `scale_posterior.py` works out. The rest is then fitted to
perturbed data, by `least_squares.py`.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.stocks import least_squares
from hpcsdp.management.stocks.aged import Kind
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.least_squares import LEAD_IN, LeastSquares, Observations, Perturbed, Priors
from hpcsdp.management.stocks.life_history import UNFISHED_SSB, LifeHistory
from hpcsdp.management.stocks.scale_posterior import ScalePosterior, scale_posterior
from hpcsdp.runtime.arrays import Floats

MSY_OVER_CATCH = 0.83
"""Default prior median of MSY over the mean catch.

That mean weights each year by its own catch, so that early years of hardly any fishing do not count. It is typically a
fifth over MSY, since stocks are fished down.
"""
MSY_SD = 0.4
"""Default prior sd of the log of MSY."""
BLANK_CATCH_SD = 0.5
"""Sd of the log of a blank catch about its interpolated value."""
_LEAST_CATCH = 1e-5
"""Share of the largest catch to which a smaller one is raised, so that a catch of 0 has a log."""
_FIRST_NOISE = 0.25
"""First guess at an index's noise beyond its standard errors. As a prior, it counts as two of the index's values."""
LEAST_NOISE = 0.05
"""Floor on that noise."""
_NOISE_ROUNDS = 3
"""Number of successive fits from whose residuals that noise is estimated."""
_MORTALITY_STEP = 0.2
"""Step to which the log of a stock's factor of mortality is rounded, so that stocks can share a posterior of scale."""
_MISSED = 0.05
"""Share of a catch, beyond three of its standard errors, by which a stock that could not take it falls short."""
_FREAK = 5.0
"""Standardised recruitment above which a stock counts as unable to take its catches, however well they fit."""


class Replicate(NamedTuple):
    """One conditioned stock, at the start of the year after the catches."""

    history: LifeHistory
    steepness: float
    sigma: float
    """Sd of log recruitment."""
    scale: float
    """Size of the stock, over that of one whose unfished spawning biomass is `UNFISHED_SSB`."""
    numbers: Floats
    deviations: Floats
    """Standardised recruitment of each year of the catches."""
    rate: float
    """Last year's F."""
    depletion: float
    """Last year's spawning biomass over the unfished."""
    status: Floats
    """Each past year's spawning biomass over that at MSY."""
    shortfall: bool
    """Whether the stock could not take some past catch."""
    converged: bool
    log_q: Floats
    """Log of each index's catchability, (J,)."""
    residuals: Floats
    """Logs of the indices over the stock's own, (J, T + 1), with NaN for a gap."""


class PosteriorSampler:
    """Sampler of stocks of a `kind`, given the `data` and the priors that the user `stated`."""

    def __init__(self, data: StockData, kind: Kind, stated: Priors) -> None:
        self.data, self.kind, self.stated, is_known = data, kind, stated, np.isfinite(data.catch)
        catch = np.interp(np.arange(len(is_known)), np.flatnonzero(is_known), data.catch[is_known])
        catch = np.maximum(catch, _LEAST_CATCH * catch.max())
        error = np.where(is_known, data.catch_error, BLANK_CATCH_SD)
        series, years = np.nonzero(np.isfinite(data.index))
        self._where = where = series, years
        self._seen = Observations(catch, error, *where, data.timing[where], np.log(data.index[where]))
        usual = MSY_OVER_CATCH * float(np.average(catch, weights=catch)), MSY_SD
        self._priors = stated._replace(msy=stated.msy or usual)
        self._ages = max(int(history.amax) for history in kind.histories)
        self._scales: dict[tuple[LifeHistory, float], ScalePosterior] = {}
        self._drawn: dict[tuple[int, int], Replicate] = {}

    def replicates(self, numbers: Sequence[int], seed: int) -> list[Replicate]:
        """Return the stocks of these numbers. Each depends only on its number and the seed, and is fitted once."""
        if missing := [number for number in numbers if (seed, number) not in self._drawn]:
            self._drawn.update(zip(((seed, number) for number in missing), self._fitted(missing, seed), strict=True))
        return [self._drawn[seed, number] for number in numbers]

    def traits(self, number: int, seed: int) -> tuple[tuple[LifeHistory, float], np.random.Generator]:
        """Return a stock's life history and steepness, which need no fit, and the stream of its other draws."""
        random, kind = np.random.default_rng([seed, number, 3]), self.kind
        return (kind.history(number, random), kind.steepnesses[random.integers(len(kind.steepnesses))]), random

    def biology(self, pairs: Sequence[tuple[LifeHistory, float]]) -> Biology:
        """Return the biology of stocks with these life histories and steepnesses."""
        return Biology.of(pairs, self._ages)

    def _squares(
        self, pairs: Sequence[tuple[LifeHistory, float]], perturbed: Perturbed, held: Floats | None = None
    ) -> LeastSquares:
        """Return the sum of squares, with each stock's level of fishing `held` at some value, or else free."""
        return LeastSquares(self._seen, self.biology(pairs), perturbed, self.kind.autocorrelation, self._priors, held)

    def _unperturbed(self, count: int, noise: Floats) -> Perturbed:
        values = np.tile(self._seen.log_value, (count, 1))
        sd = np.tile(self._sd(noise), (count, 1))
        still = np.zeros((count, least_squares.perturbed_errors(self._seen)))
        return Perturbed(values, sd, np.full(count, np.mean(self.kind.recruitment_sd)), still)

    def _sd(self, noise: Floats) -> Floats:
        """Return the sd of each value's log, from each index's noise beyond its standard errors."""
        return np.maximum(np.hypot(noise[self._seen.series], self.data.standard_error[self._where]), LEAST_NOISE)

    @cached_property
    def _central(self) -> tuple[Floats, Floats]:
        """Fit one stock to the data as they are. Return each index's noise with the degrees of freedom behind that.

        A fit absorbs part of the noise, so each residual counts for one less its leverage.
        """
        seen, kind, count = self._seen, self.kind, len(self._seen.series)
        pairs, theta = [(kind.histories[0], float(np.median(kind.steepnesses)))], None
        noise = np.full(len(self.data.index), np.mean(kind.index_sd or _FIRST_NOISE))
        for _ in range(1 if kind.index_sd else _NOISE_ROUNDS):
            squares = self._squares(pairs, perturbed := self._unperturbed(1, noise))
            theta, sd = squares.least(squares.start() if theta is None else theta), perturbed.sd[0]
            _, (residuals,), (slopes,) = squares.at(theta)
            leverage = np.square(np.linalg.qr(slopes.T)[0][:count]).sum(axis=1)
            freedom = np.maximum(np.bincount(seen.series, 1 - leverage) - 1, 0)
            beyond = (residuals[:count] * sd) ** 2 - (1 - leverage) * self.data.standard_error[self._where] ** 2
            variance = (np.bincount(seen.series, beyond) + 2 * _FIRST_NOISE**2) / (freedom + 2)
            noise = noise if kind.index_sd else np.sqrt(np.maximum(variance, LEAST_NOISE**2))
        return noise, freedom + 2

    def scale(self, history: LifeHistory, steepness: float) -> ScalePosterior:
        """Return the posterior of the scale for a life history and a steepness, with the noises at their middles."""
        factor = math.exp(_MORTALITY_STEP * round(math.log(history.mortality_factor) / _MORTALITY_STEP))
        if (pair := (history._replace(mortality_factor=factor), steepness)) not in self._scales:
            noise = self._central[0]

            def held_at(levels: Floats) -> LeastSquares:
                return self._squares([pair] * len(levels), self._unperturbed(len(levels), noise), levels)

            self._scales[pair] = scale_posterior(self._squares([pair], self._unperturbed(1, noise)), held_at)
        return self._scales[pair]

    def _drawn_for(self, number: int, seed: int) -> tuple[tuple[LifeHistory, float], Floats, tuple[Any, ...]]:
        """Return a stock's life history and steepness, the θ that its search starts from, and its `Perturbed` row."""
        kind = self.kind
        noise, freedom = self._central
        (history, steepness), random = self.traits(number, seed)
        start = self.scale(history, steepness).drawn(random)
        if kind.index_sd:
            sd = self._sd(np.full(len(noise), random.uniform(*kind.index_sd)))
        else:
            sd = self._sd(noise * np.sqrt(freedom / random.chisquare(freedom)))
        sigma = random.uniform(*kind.recruitment_sd)
        usual = np.mean(kind.recruitment_sd)  # the search starts from the same recruitment, at this stock's sigma
        own = self._seen.deviations
        start[own] = (usual * (start[own] - usual / 2)) / sigma + sigma / 2 if sigma else 0.0
        values = self._seen.log_value + sd * random.standard_normal(len(sd))
        errors = random.standard_normal(least_squares.perturbed_errors(self._seen))
        return (history, steepness), start, (values, sd, sigma, errors)

    def _fitted(self, numbers: list[int], seed: int) -> list[Replicate]:
        seen = self._seen
        pairs, starts, rows = zip(*(self._drawn_for(number, seed) for number in numbers), strict=True)
        perturbed = Perturbed._make(map(np.array, zip(*rows, strict=True)))
        squares = self._squares(pairs, perturbed, np.array([own @ seen.level for own in starts]))
        theta = squares.least(np.array(starts))
        past, *at_the_end = squares.at(theta)
        converged = least_squares.has_converged(*at_the_end)
        errors = seen.log_value - least_squares.at_the_surveys(past.log_biomass, seen)
        log_q = least_squares.index_means(errors, perturbed.sd**-2, seen)
        residuals = np.full((len(numbers), *self.data.index.shape), np.nan)
        residuals[:, seen.series, seen.year] = errors - log_q[:, seen.series]
        status = past.ssb / (past.scale * squares.biology.points.ssb_msy)[:, None]
        missed = past.log_catch - np.log(seen.catch) + seen.catch_error * (3 - perturbed.errors[:, seen.rates])
        return [
            Replicate(
                history=history,
                steepness=steepness,
                sigma=perturbed.sigma[stock],
                scale=past.scale[stock],
                numbers=past.numbers[stock],
                deviations=theta[stock, seen.deviations][LEAD_IN:],
                rate=past.rate[stock, -1],
                depletion=past.ssb[stock, -1] / (past.scale[stock] * UNFISHED_SSB),
                status=status[stock],
                shortfall=missed[stock].min() < np.log(1 - _MISSED) or theta[stock, seen.deviations].max() > _FREAK,
                converged=bool(converged[stock]),
                log_q=log_q[stock],
                residuals=residuals[stock],
            )
            for stock, (history, steepness) in enumerate(pairs)
        ]
