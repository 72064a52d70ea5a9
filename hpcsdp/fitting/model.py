"""The state-space model of one stock's data. With p = x/K and the known catch c as a share of K:

    p' = z·f(p − c),  f(s) = s + r s (1 − s),  log z ~ N(−σ²/2, σ²)
    log index_j ~ N(log(q_j K p), τ_j² + se²)

The survey comes before the catch, so B_MSY = K/2 + MSY, with MSY = rK/4, and F_MSY = MSY/B_MSY.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.arrays import Floats, Indices, rounded
from hpcsdp.fitting.priors import Prior
from hpcsdp.stockdata.series import StockData

COLLAPSED = 1e-3
"""A stock whose f(p − c) is this or less did not survive its catch."""
_FLAT = Prior(1.0, np.inf, 1e-4, 1e5)
"""The prior of qK over the index's geometric mean. Its bounds are far beyond any stock that survives."""


class Parameters(NamedTuple):
    """Each is (draws,), except that those of the indices are (draws, J)."""

    r: Floats
    msy: Floats
    sigma: Floats
    qK: Floats
    tau: Floats

    @classmethod
    def from_logs(cls, logs: Floats) -> "Parameters":
        """From (draws, 3 + 2J): the logs of r, MSY, σ, each qK and each τ, which are what is fitted."""
        values = np.exp(np.atleast_2d(logs))
        return cls(*values[:, :3].T, *np.split(values[:, 3:], 2, axis=1))

    @property
    def K(self) -> Floats:
        return 4 * self.msy / self.r

    @property
    def b_msy(self) -> Floats:
        return self.K / 2 + self.msy

    @property
    def f_msy(self) -> Floats:
        return self.msy / self.b_msy

    def take(self, draws: Any) -> "Parameters":
        return Parameters._make(values[draws] for values in self)


def grow(escapement: Floats, r: Any) -> Floats:
    """f, in shares of K. It is 0 where nothing escapes."""
    left = np.maximum(escapement, 0.0)
    return np.maximum(left + r * left * (1 - left), 0.0)


class Units(NamedTuple):
    """The model counts catches in mean catches, and each index in its geometric mean.

    It also puts the indices in an order of its own. So neither the user's units nor the order of their columns can
    change a bit of the answer.
    """

    catch: float
    indices: Floats
    """(J,), in the user's order."""
    order: Indices
    """The user's number of each of the model's indices."""

    @classmethod
    def of(cls, data: StockData) -> "Units":
        index = np.exp(np.nanmean(np.log(data.index), axis=1))
        shapes = np.nan_to_num(rounded(data.index / index[:, None]))
        return cls(float(data.catch.mean()), index, np.lexsort(shapes.T))

    def for_the_user(self, scaled: Parameters) -> Parameters:
        back = np.argsort(self.order)
        return scaled._replace(
            msy=scaled.msy * self.catch, qK=scaled.qK[:, back] * self.indices, tau=scaled.tau[:, back]
        )

    def for_the_model(self, given: Parameters) -> Parameters:
        scaled = given._replace(
            msy=given.msy / self.catch, qK=(given.qK / self.indices)[:, self.order], tau=given.tau[:, self.order]
        )
        return Parameters._make(map(rounded, scaled))


@dataclass(frozen=True, eq=False)
class Model:
    """The data and the priors, in the model's `Units`."""

    catch: Floats
    """(T,)."""
    log_index: Floats
    standard_error: Floats
    """Each (J, T + 1). The index is NaN where it has no value."""
    priors: dict[str, Prior]

    @classmethod
    def of(cls, data: StockData, priors: dict[str, Prior]) -> "Model":
        units, msy = Units.of(data), priors["msy"]
        median, lowest, highest = rounded(np.array([msy.median, msy.lowest, msy.highest]) / units.catch).tolist()
        return cls(
            rounded(data.catch / units.catch),
            np.log(rounded(data.index / units.indices[:, None]))[units.order],
            rounded(data.standard_error)[units.order],
            priors | {"msy": Prior(median, msy.sd, lowest, highest)},
        )

    @cached_property
    def _prior_table(self) -> Floats:
        """The fields of `Prior`, (4, parameters)."""
        priors, indices = self.priors, len(self.log_index)
        return np.transpose(
            [priors["r"], priors["msy"], priors["sigma"], *[_FLAT] * indices, *[priors["tau"]] * indices]
        )

    @property
    def prior_sd(self) -> Floats:
        return self._prior_table[1]

    @property
    def bounds(self) -> Floats:
        """Of the logs, (2, parameters)."""
        return np.log(self._prior_table[2:])

    def log_prior(self, logs: Floats) -> Floats:
        """Up to a constant, and ignoring the bounds."""
        return -0.5 * np.square((logs - np.log(self._prior_table[0])) / self.prior_sd).sum(axis=-1)

    def peeled(self, years: int) -> "Model":
        """As it would have been fitted that many years ago."""
        kept = len(self.catch) - years
        log_index = self.log_index[:, : kept + 1].copy()
        log_index[np.isnan(self.log_index[:, -1]), -1] = np.nan
        return Model(self.catch[:kept], log_index, self.standard_error[:, : kept + 1], self.priors)

    def starting_near(self, depletion: float, sd: float) -> "Model":
        return replace(self, priors=self.priors | {"initial": self.priors["initial"]._replace(median=depletion, sd=sd)})
