"""The posterior as a weighted population of parameters, by sequential Monte Carlo.

The population is tempered from the prior to the posterior by raising the likelihood to a power that goes from 0 to 1.
New data take the same path, from the old likelihood to the new, and one year's usually need a single step: a change of
weights. Whenever the effective sample size has halved, the population is resampled and moved. That needs no search for
a mode, keeps every mode that the data allow, and takes a time that hardly depends on the data.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from hpcsdp.assessment.fitting.belief import effective_draws, resample
from hpcsdp.assessment.fitting.full.full_model import FullModel
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError

_KEPT = 0.5
"""Share of the effective sample size that each tempering step keeps."""
_DF = 6
"""Degrees of freedom of the Student-t distribution behind the moves, whose tails must cover the posterior's."""
_STRIDES = np.array([1.0, 0.6, 0.3, 0.12])
"""Sizes of move. A move keeps √(1 − stride²) of a draw's offset from the centre, so at 1 it is a fresh draw."""
_RENEWAL = 0.35
"""Sum of the accepted squared strides, averaged over the draws, at which the moves of a step end."""
_MOST_MOVES = 12
"""Largest number of moves in a step."""
_MOST_STEPS = 200
"""Largest number of tempering steps to a new posterior."""
_BISECTIONS = 12
"""Number of bisections that find the length of each tempering step."""


class Population:
    """Weighted draws of the parameters, tempered from the prior to a model's posterior.

    `logs` is (draws, parameters), and `filtered` is what the model's filter gives for them, (3, draws). `mixing`
    multiplies `_RENEWAL` and `_MOST_MOVES`, and so how far each step moves the draws.
    """

    def __init__(
        self,
        model: FullModel,
        size: int,
        random: np.random.Generator,
        *,
        mixing: float = 1.0,
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        self.model, self._random, self._mixing, self._poll = model, random, mixing, poll
        low, high = ndtr((model.bounds - model.prior_mean) / model.prior_sd)
        self.logs = model.prior_mean + model.prior_sd * ndtri(random.uniform(low, high, (size, len(low))))
        self.log_weights, self._odds = np.zeros(size), np.ones(len(_STRIDES))
        self.filtered, self._moves = np.zeros((3, size)), 0
        self._temper(None)

    @property
    def weights(self) -> Floats:
        """Weights of the draws, which sum to 1."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def update(self, model: FullModel) -> None:
        """Temper the draws to the posterior of a model with other data, under the same units and priors."""
        earlier, self.model = self.model, model
        self._temper(earlier)

    def renew(self) -> None:
        """Resample the draws to equal weights, and move them as far as a step does."""
        self._resample_and_move(None, 1.0, np.zeros(len(self.logs)))

    def burn_in(self, moves: int) -> None:
        """Renew the population until it has made at least `moves` more moves.

        The posterior is a funnel: the less noise in growth, the better the data fix all else. Tempering leaves too few
        draws in its neck, and so puts σ about a sixth too high. That hardly moves MSY or the status.
        """
        end = self._moves + moves
        while self._moves < end:
            self.renew()

    def _temper(self, earlier: FullModel | None) -> None:
        before, self.filtered, power = self.filtered[0], self.model.filtered(self.logs), 0.0
        if not np.isfinite(self.filtered[0]).any():
            raise InputError("no stock within the priors' bounds can give these data. Check the data and the priors.")
        for number in range(_MOST_STEPS):
            gain = np.subtract(self.filtered[0], before, out=np.full(len(before), -np.inf), where=before > -np.inf)
            rest = 1 - power
            step = rest if number == _MOST_STEPS - 1 else self._longest_step(gain, rest)
            self.log_weights, power = self.log_weights + step * gain, power + step
            if step == rest:
                if power - step > 0 or effective_draws(self.weights) < _KEPT * len(gain):
                    self.renew()
                return
            before = self._resample_and_move(earlier, power, before)

    def _longest_step(self, gain: Floats, rest: float) -> float:
        """Return how far the likelihood's power can be raised in one step.

        The last step may halve the effective sample size once more, which is cheaper than a stop just short of the end.
        """

        def kept(step: float) -> float:
            logs = self.log_weights + step * gain
            return effective_draws(np.exp(logs - logs.max())) / len(gain)

        if kept(rest) >= _KEPT / 2:
            return rest
        short, long = 1e-9 * rest, rest
        least = _KEPT * kept(short)
        for _ in range(_BISECTIONS):
            middle = (short * long) ** 0.5
            short, long = (middle, long) if kept(middle) >= least else (short, middle)
        return float(short)

    def _resample_and_move(self, earlier: FullModel | None, power: float, before: Floats) -> Floats:
        """Resample, and make Metropolis moves for prior·earlier^(1 − power)·likelihood^power.

        Return the `earlier` log-likelihoods.

        A move is the Student-t form of the preconditioned Crank–Nicolson proposal. It leaves a t distribution fitted to
        the population invariant, so it is accepted by how far the target differs from that one. Strides that make more
        progress are tried more often.
        """
        model, random, (size, count) = self.model, self._random, self.logs.shape
        self._poll()
        chosen = resample(self.weights, size, random)
        logs, filtered, before = self.logs[chosen], self.filtered[:, chosen], before[chosen]
        centre = logs.mean(axis=0)
        spread = np.linalg.cholesky(np.cov(logs.T) + np.diag((1e-3 * model.prior_sd) ** 2))
        offsets = (logs - centre) @ np.linalg.inv(spread).T

        def over_the_t(logs: Floats, distance: Floats, now: Floats, before: Floats) -> Floats:
            height = model.log_prior(logs) + power * now + (_DF + count) / 2 * np.log1p(distance / _DF)
            return height + (1 - power) * before if earlier else height

        distance = np.einsum("ij,ij->i", offsets, offsets)
        height, renewed = over_the_t(logs, distance, filtered[0], before), 0.0
        for _ in range(round(_MOST_MOVES * self._mixing)):
            self._moves += 1
            kind = np.searchsorted(np.cumsum(self._odds) / self._odds.sum(), random.random(size))
            stride = _STRIDES[np.minimum(kind, len(_STRIDES) - 1)]
            scale = stride * np.sqrt((_DF + distance) / random.chisquare(_DF + count, size))
            moved = np.sqrt(1 - stride**2)[:, None] * offsets + scale[:, None] * random.standard_normal((size, count))
            tried, tried_distance = centre + moved @ spread.T, np.einsum("ij,ij->i", moved, moved)
            held = np.clip(tried, *model.bounds)
            found, found_before = model.filtered(held), earlier.filtered(held)[0] if earlier else before
            tried_height = over_the_t(tried, tried_distance, found[0], found_before)
            taken = (tried_height > height - random.standard_exponential(size)) & (held == tried).all(axis=1)
            logs[taken], offsets[taken], filtered[:, taken] = tried[taken], moved[taken], found[:, taken]
            distance, height = np.where(taken, tried_distance, distance), np.where(taken, tried_height, height)
            before = np.where(taken, found_before, before)
            tries = np.maximum(np.bincount(kind, None, len(_STRIDES)), 1)
            progress = np.bincount(kind, taken * stride**2, len(_STRIDES)) / tries
            self._odds = (self._odds + (progress / max(progress.max(), 1e-9)) ** 2 + 0.1) / 2
            if (renewed := renewed + float(np.mean(taken * stride**2))) >= _RENEWAL * self._mixing:
                break
        self.logs, self.filtered, self.log_weights = logs, filtered, np.zeros(size)
        return before
