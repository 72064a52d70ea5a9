"""What a smooth, multiplicative distribution must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hpcsdp.arrays import Floats

TAIL = 1e-20
"""The probability left out at each end of a smooth distribution. Bayes' rule magnifies it up to 1e9 times."""


@dataclass(frozen=True)
class Smooth(ABC):
    """Noise `m·z` around a centre `m`, whose ratio `z` has a smooth density.

    Every method works element by element on arrays of any shape. The rows of every scheme are made from `pdf`,
    `below` and `above`, so a subclass needs to know nothing of grids.
    """

    sigma: float
    additive = False

    @abstractmethod
    def pdf(self, log_z: Floats) -> Floats:
        """The density of log z."""

    @abstractmethod
    def below(self, z: Floats, power: int = 0) -> Floats:
        """E[Z^power; Z ≤ z], for a power of 0 or 1."""

    @abstractmethod
    def above(self, z: Floats, power: int = 0) -> Floats:
        """E[Z^power; Z > z], accurate in the far tail."""

    @abstractmethod
    def tails(self, probability: float = TAIL) -> tuple[float, float]:
        """The ratios with this probability below the first and above the second."""

    @abstractmethod
    def sample(self, centres: Floats, random: np.random.Generator) -> Floats: ...

    @property
    def density_at_zero(self) -> float:
        return 0.0

    @property
    def log_scale(self) -> float:
        """The distance in log z over which the density changes appreciably."""
        return self.sigma

    def support(self, centres: Floats) -> tuple[Floats, Floats]:
        low, high = self.tails()
        return low * centres, high * centres

    def density(self, values: Floats, centres: Floats) -> Floats:
        """The density, for values and centres above 0."""
        return self.pdf(np.log(values / centres)) / values
