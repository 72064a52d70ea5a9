"""This module draws stocks with ages whose past is the user's own data.

A stock's size is drawn first, from the posterior that `sizes.py` works out. The rest is then fitted to shaken data, by
`conditioning.py`.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.stocks import conditioning
from hpcsdp.management.stocks.aged import Kind
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.conditioning import LeastSquares, Observations, Shaken, at_the_surveys, index_means
from hpcsdp.management.stocks.life_history import LifeHistory
from hpcsdp.management.stocks.sizes import Sizes, posteriors_of_size
from hpcsdp.runtime.arrays import Floats

MSY_SD = 0.4
"""By default, the log of MSY has this prior sd. Its median is the mean catch, with each year weighted by its own catch,
so that early years of hardly any fishing do not count."""
_FIRST_NOISE = 0.25
"""An index's noise beyond its standard errors is first taken to be this, which also counts as two of its values."""
LEAST_NOISE = 0.05
"""That noise is at least this."""
_NOISE_ROUNDS = 3
"""It is found from the residuals of this many fits in turn."""
_HELD = 1e-4
"""The log of MSY is held at a value by a prior with this sd."""
_MISSED = 0.05
"""A stock could not take a catch if it fell short by this share."""


class Replicate(NamedTuple):
    """This is one stock that follows the data, at the start of the year after the catches."""

    history: LifeHistory
    steepness: float
    sigma: float
    scale: float
    numbers: Floats
    deviation: float
    """This is the last year's standardised recruitment."""
    rate: float
    status: Floats
    """This is each past year's spawning biomass over that at MSY."""
    shortfall: bool
    converged: bool
    log_q: Floats
    """This is the log of each index's catchability, (J,)."""
    residuals: Floats
    """These are the logs of the indices over the stock's own, (J, T + 1), with NaN for a gap."""


class Conditioner:
    """This draws stocks of a `kind` that follow the `data`. A stock depends only on its number and the seed."""

    def __init__(self, data: StockData, kind: Kind, msy_prior: tuple[float, float] | None) -> None:
        self.data, self.kind, is_known = data, kind, np.isfinite(data.catch)
        catch = np.interp(np.arange(len(is_known)), np.flatnonzero(is_known), data.catch[is_known])
        series, years = np.nonzero(np.isfinite(data.index))
        self._where = series, years
        self._seen = Observations(catch, *self._where, data.timing[self._where], np.log(data.index[self._where]))
        self._msy_prior = msy_prior or (float(np.average(catch, weights=catch)), MSY_SD)
        self._ages = max(int(history.amax) for history in kind.histories)
        self._drawn: dict[tuple[int, int], Replicate] = {}

    def replicates(self, numbers: Sequence[int], seed: int) -> list[Replicate]:
        if missing := [number for number in numbers if (seed, number) not in self._drawn]:
            self._drawn.update(zip(((seed, number) for number in missing), self._fitted(missing, seed), strict=True))
        return [self._drawn[seed, number] for number in numbers]

    def traits(self, number: int, seed: int) -> tuple[tuple[LifeHistory, float], np.random.Generator]:
        """Return a stock's life history and steepness, which need no fit, and the stream of its other draws."""
        random, kind = np.random.default_rng([seed, number, 3]), self.kind
        return (kind.history(number, random), kind.steepnesses[random.integers(len(kind.steepnesses))]), random

    def biology(self, pairs: Sequence[tuple[LifeHistory, float]]) -> Biology:
        return Biology.of(pairs, self._ages)

    def _squares(
        self, pairs: Sequence[tuple[LifeHistory, float]], shaken: Shaken, held: Floats | None = None
    ) -> LeastSquares:
        """Return the sum of squares, with the log of each stock's MSY `held` at some value, or else under its prior."""
        prior = (np.log(self._msy_prior[0]), self._msy_prior[1]) if held is None else (held, _HELD)
        return LeastSquares(self._seen, self.biology(pairs), shaken, self.kind.autocorrelation, prior)

    def _unshaken(self, count: int, noise: Floats) -> Shaken:
        values = np.tile(self._seen.log_value, (count, 1))
        sd = np.tile(self._sd(noise), (count, 1))
        still = np.zeros((count, conditioning.parameters_of(self._seen) + 1))
        return Shaken(values, sd, np.full(count, np.mean(self.kind.recruitment_sd)), still)

    def _sd(self, noise: Floats) -> Floats:
        """Return the sd of each value's log, from each index's noise beyond its standard errors."""
        return np.maximum(np.hypot(noise[self._seen.series], self.data.standard_error[self._where]), LEAST_NOISE)

    @cached_property
    def _central(self) -> tuple[Floats, Floats, Floats]:
        """Fit one stock with no shaking. Return its θ, and each index's noise with the degrees of freedom behind that.

        A fit absorbs part of the noise, so each residual counts for one less its leverage.
        """
        seen, kind, count = self._seen, self.kind, len(self._seen.series)
        pairs, theta = [(kind.histories[0], float(np.median(kind.steepnesses)))], None
        noise = np.full(len(self.data.index), np.mean(kind.index_sd or _FIRST_NOISE))
        for _ in range(1 if kind.index_sd else _NOISE_ROUNDS):
            squares = self._squares(pairs, shaken := self._unshaken(1, noise))
            if theta is None:  # a stock of this size can surely take the catches
                theta = np.append(np.log(1.5 * seen.catch.max()), squares.means[0, 1:])[None]
            theta, sd = squares.least(theta), shaken.sd[0]
            _, (residuals,), (slopes,) = squares.at(theta)
            leverage = np.square(np.linalg.qr(slopes.T)[0][:count]).sum(axis=1)
            freedom = np.maximum(np.bincount(seen.series, 1 - leverage) - 1, 0)
            beyond = (residuals[:count] * sd) ** 2 - (1 - leverage) * self.data.standard_error[self._where] ** 2
            variance = (np.bincount(seen.series, beyond) + 2 * _FIRST_NOISE**2) / (freedom + 2)
            noise = noise if kind.index_sd else np.sqrt(np.maximum(variance, LEAST_NOISE**2))
        assert theta is not None
        return theta, noise, freedom + 2

    @cached_property
    def _sizes(self) -> dict[tuple[LifeHistory, float], Sizes]:
        """Return the posterior of the size, for each life history and steepness, with the noises at their middles."""
        start, noise, _ = self._central
        pairs = list(dict.fromkeys(itertools.product(self.kind.histories, self.kind.steepnesses)))

        def held_at(sizes: Floats) -> LeastSquares:
            repeated = [pair for pair in pairs for _ in sizes[0]]
            return self._squares(repeated, self._unshaken(sizes.size, noise), sizes.ravel())

        free = self._squares(pairs, self._unshaken(len(pairs), noise))
        return dict(zip(pairs, posteriors_of_size(free, held_at, start[0], self._msy_prior), strict=True))

    def _drawn_for(self, number: int, seed: int) -> tuple[tuple[LifeHistory, float], Floats, tuple[Any, ...]]:
        """Return one stock's life history and steepness, the θ that its search starts from, and its row of `Shaken`."""
        kind = self.kind
        _, noise, freedom = self._central
        (history, steepness), random = self.traits(number, seed)
        start = self._sizes[history._replace(mortality_factor=1.0), steepness].drawn(random)
        if kind.index_sd:
            sd = self._sd(np.full(len(noise), random.uniform(*kind.index_sd)))
        else:
            sd = self._sd(noise * np.sqrt(freedom / random.chisquare(freedom)))
        sigma = random.uniform(*kind.recruitment_sd)
        usual = np.mean(kind.recruitment_sd)  # the search starts from the same recruitment, at this stock's sigma
        start[2:] = (usual * (start[2:] - usual / 2)) / sigma + sigma / 2 if sigma else 0.0
        values = self._seen.log_value + sd * random.standard_normal(len(sd))
        return (history, steepness), start, (values, sd, sigma, random.standard_normal(len(start) + 1))

    def _fitted(self, numbers: list[int], seed: int) -> list[Replicate]:
        seen = self._seen
        pairs, starts, rows = zip(*(self._drawn_for(number, seed) for number in numbers), strict=True)
        shaken = Shaken._make(map(np.array, zip(*rows, strict=True)))
        squares = self._squares(pairs, shaken, np.array(starts)[:, 0])
        theta = squares.least(np.array(starts))
        past, *at_the_end = squares.at(theta)
        converged = conditioning.has_converged(*at_the_end)
        errors = seen.log_value - at_the_surveys(past.log_biomass, seen)
        log_q = index_means(errors, shaken.sd**-2, seen)
        residuals = np.full((len(numbers), *self.data.index.shape), np.nan)
        residuals[:, seen.series, seen.year] = errors - log_q[:, seen.series]
        status = past.ssb / (past.scale * squares.biology.points.ssb_msy)[:, None]
        return [
            Replicate(
                history=history,
                steepness=steepness,
                sigma=shaken.sigma[stock],
                scale=past.scale[stock],
                numbers=past.numbers[stock],
                deviation=theta[stock, -1],
                rate=past.rate[stock, -1],
                status=status[stock],
                shortfall=past.shortfall[stock].min() < np.log(1 - _MISSED),
                converged=bool(converged[stock]),
                log_q=log_q[stock],
                residuals=residuals[stock],
            )
            for stock, (history, steepness) in enumerate(pairs)
        ]
