"""Gamma noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hpcsdp.arrays import Floats
from hpcsdp.distributions.smooth import TAIL, Smooth


@dataclass(frozen=True)
class Gamma(Smooth):
    """z is gamma with mean 1 and standard deviation `sigma`, so its shape is 1/sigma²."""

    @property
    def shape(self) -> float:
        return self.sigma**-2

    @cached_property
    def _log_peak(self) -> float:
        k = self.shape
        if k < 100:
            return k * math.log(k) - k - math.lgamma(k)
        return 0.5 * math.log(k / (2 * math.pi)) - 1 / (12 * k) + 1 / (360 * k**3)  # Stirling: no cancelling

    def pdf(self, log_z: Floats) -> Floats:
        return np.exp(self.shape * (log_z - np.expm1(log_z)) + self._log_peak)

    def below(self, z: Floats, power: int = 0) -> Floats:
        return special.gammainc(self.shape + power, self.shape * z)

    def above(self, z: Floats, power: int = 0) -> Floats:
        return special.gammaincc(self.shape + power, self.shape * z)

    def tails(self, probability: float = TAIL) -> tuple[float, float]:
        k = self.shape
        return max(special.gammaincinv(k, probability) / k, 1e-200), special.gammainccinv(k, probability) / k

    def sample(self, centres: Floats, random: np.random.Generator) -> Floats:
        return centres * random.gamma(self.shape, 1 / self.shape, centres.shape)

    @property
    def density_at_zero(self) -> float:
        return float(self.sigma == 1)

    @property
    def log_scale(self) -> float:
        return min(self.sigma / (1 + 1.5 * self.sigma), 0.4)  # the upper tail is steep in log z
