"""Lognormal noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcsdp.arrays import Floats
from hpcsdp.distributions.smooth import TAIL, Smooth


@dataclass(frozen=True)
class Lognormal(Smooth):
    """log z is normal, with mean `log_mean` and standard deviation `sigma`."""

    log_mean: float

    @property
    def _mean(self) -> float:
        return math.exp(self.log_mean + self.sigma**2 / 2)

    def _score(self, z: Floats) -> Floats:
        return (np.log(np.maximum(z, 1e-300)) - self.log_mean) / self.sigma

    def pdf(self, log_z: Floats) -> Floats:
        exponent = np.square(log_z - self.log_mean)
        exponent *= -0.5 / self.sigma**2
        exponent -= math.log(self.sigma * math.sqrt(2 * math.pi))
        return np.exp(exponent, out=exponent)

    def below(self, z: Floats, power: int = 0) -> Floats:
        return self._mean**power * special.ndtr(self._score(z) - power * self.sigma)

    def above(self, z: Floats, power: int = 0) -> Floats:
        return self._mean**power * special.ndtr(power * self.sigma - self._score(z))

    def tails(self, probability: float = TAIL) -> tuple[float, float]:
        reach = -self.sigma * special.ndtri(probability)
        return math.exp(self.log_mean - reach), math.exp(self.log_mean + reach)

    def sample(self, centres: Floats, random: np.random.Generator) -> Floats:
        return centres * random.lognormal(self.log_mean, self.sigma, centres.shape)
