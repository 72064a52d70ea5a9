"""Shocks of a model, and the process, observation and implementation errors that are integrated on a grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from hpcsdp.fishery.distributions.noise import make_noise
from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.multistate.model.axes import Axis
from hpcsdp.multistate.model.settings import NoiseKeys, ShockKeys
from hpcsdp.runtime.arrays import Floats

_NODES = 5
"""Default number of Gauss–Hermite nodes of a shock with a distribution."""
_ROUNDING = 1e-14
"""Weight under which an entry in a row of noise is only rounding, and is taken as 0."""
_UNEXPLAINED = 1e-9
"""Total likelihood under which no state explains an observation, which is then taken at face value."""


@dataclass(frozen=True)
class Shock:
    """Random variable that is drawn afresh each year. The solver takes its `nodes`, and a simulation samples it."""

    keys: ShockKeys

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """Quadrature nodes that have any weight, and their weights, which sum to 1."""
        if self.keys.values is None:
            normal, weights = np.polynomial.hermite_e.hermegauss(self.keys.nodes or _NODES)
            values = self._from_normal(normal)
        else:
            values = np.array(self.keys.values)
            weights = np.array(self.keys.weights or np.ones(len(values)))
        return values[weights > 0], weights[weights > 0] / weights.sum()

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Draw `count` independent values from the whole distribution."""
        if self.keys.values is None:
            return self._from_normal(random.standard_normal(count))
        values, weights = self.nodes
        return random.choice(values, count, p=weights)

    def _from_normal(self, normal: Floats) -> Floats:
        sigma = self.keys.sigma or 0.0
        return sigma * normal if self.keys.distribution == "normal" else np.exp(sigma * normal - sigma**2 / 2)


def joint_nodes(shocks: Mapping[str, Shock]) -> tuple[dict[str, Floats], Floats]:
    """Return every combination of the shocks' nodes, each shock's as (combinations,), and their weights."""
    nodes = {name: shock.nodes for name, shock in shocks.items()}
    values, weight = dict[str, Floats](), np.ones(1)
    for name, (own, weights) in nodes.items():
        values = {earlier: np.repeat(each, len(own)) for earlier, each in values.items()}
        values[name], weight = np.tile(own, len(weight)), np.outer(weight, weights).ravel()
    return values, weight


@dataclass(frozen=True)
class GridNoise:
    """Noise with a `sigma` above 0. Normal noise is added to its centre, and the others floor the centre at 0."""

    keys: NoiseKeys

    def sample(self, centres: Floats, random: np.random.Generator) -> Floats:
        """Draw one value around each centre."""
        if self.keys.distribution == "normal":
            return centres + self.keys.sigma * random.standard_normal(centres.shape)
        return make_noise(self.keys.distribution, self.keys.sigma).sample(np.maximum(centres, 0), random)

    def density(self, values: Floats, centres: Floats) -> Floats:
        """Return the density of `values` around `centres`. A centre with no spread has a density of 1 at itself."""
        sigma = self.keys.sigma
        if self.keys.distribution == "normal":
            return np.exp(-(((values - centres) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
        noise = make_noise(self.keys.distribution, sigma)
        centres = np.maximum(centres, 0)
        low, high = noise.support(centres)
        with np.errstate(all="ignore"):  # the density is used only inside the support
            inside = np.where((low <= values) & (values <= high), noise.density(values, centres), 0)
        return np.where(high == low, values == low, inside)

    def belief_rows(self, axis: Axis, belief: str) -> Floats:
        """Return B, (observations, states): the belief about the state, given each observed grid point.

        Under "bayes" it is Mᵀ with its rows scaled to sum to 1. Under "centered" it is M itself.
        """
        rows = self.rows(axis.values, axis)
        if belief == "centered":
            return rows
        is_certain = rows.sum(axis=0) < _UNEXPLAINED
        if self.keys.distribution not in ("normal", "additive-uniform"):
            is_certain |= axis.values == 0  # only an extinct stock has a survey of 0
        rows = np.where(is_certain[:, None], np.eye(len(axis)), rows.T)
        return rows / rows.sum(axis=1, keepdims=True)

    def rows(self, centres: Floats, axis: Axis, *, drop_below: bool = False) -> Floats:
        """Return the exact weights, (centres, points), by which E V(X) follows from a V that is linear between points.

        With L(t) = E max(t − X, 0), the weights up to point j add up to (L(v_(j+1)) − L(v_j))/(v_(j+1) − v_j). With
        `drop_below`, the mass under the grid's least value is left out.
        """
        under, shortfall = self._partial_moments(centres[:, None], axis.values)
        so_far = np.maximum.accumulate(np.clip(np.diff(shortfall) / np.diff(axis.values), 0, 1), axis=1)
        so_far[under[:, :-1] == 1] = 1  # rounding must leave no weight on a point that is out of reach
        rows = np.diff(so_far, prepend=0.0, append=1.0)
        rows[:, 0] = np.maximum(rows[:, 0] - drop_below * under[:, 0], 0)
        rows[rows < _ROUNDING] = 0
        return rows

    def _partial_moments(self, centres: Floats, at: Floats) -> tuple[Floats, Floats]:
        """Return P(X < t) and E max(t − X, 0), for each centre and each t in `at`."""
        sigma = self.keys.sigma
        if self.keys.distribution == "normal":
            z = (at - centres) / sigma
            return ndtr(z), sigma * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        noise = make_noise(self.keys.distribution, sigma)
        centres = np.maximum(centres, 0)
        with np.errstate(all="ignore"):  # a centre of 0 has no spread, and is dealt with below
            if isinstance(noise, Uniform):
                low, high = noise.support(centres)
                under = np.clip((at - low) / (high - low), 0, 1)
                shortfall, is_point = under * (at - (low + np.minimum(at, high)) / 2), high == low
            else:
                ratio = np.maximum(at, 0) / np.where(centres > 0, centres, 1)
                is_point = centres == 0
                under = noise.below(ratio)
                shortfall = at * under - centres * noise.below(ratio, 1)
        return np.where(is_point, at > 0, under), np.where(is_point, np.maximum(at, 0), shortfall)


def noises_in(tables: Mapping[str, NoiseKeys | None]) -> dict[str, GridNoise]:
    """Return the noise of each table that has any."""
    return {name: GridNoise(keys) for name, keys in tables.items() if keys and keys.sigma}
