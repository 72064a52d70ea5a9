"""This module says what a fit estimates, and the units in which it works."""

from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, Indices, rounded


class Parameters(NamedTuple):
    """This class holds draws of the parameters.

    Each is (draws,), except that those of the indices are (draws, J). One that a fit does not have is NaN.
    """

    r: Floats
    msy: Floats
    sigma: Floats
    qK: Floats
    tau: Floats
    shape: Floats
    sigma_f: Floats
    tau_catch: Floats
    q_effort: Floats
    """This is the effort over the share of the stock that it catches."""
    tau_effort: Floats

    @classmethod
    def of(cls, **given: Floats) -> "Parameters":
        """Build the parameters, with logistic growth unless a shape is given."""
        absent = {name: np.full(len(given["r"]), 2.0 if name == "shape" else np.nan) for name in cls._fields}
        return cls(**absent | given)

    @property
    def growth(self) -> PellaTomlinson:
        return PellaTomlinson.with_msy(self.r, self.msy, self.shape)

    @property
    def K(self) -> Floats:
        return self.growth.K

    @property
    def b_msy(self) -> Floats:
        return self.growth.b_msy

    @property
    def f_msy(self) -> Floats:
        return self.growth.f_msy

    def take(self, draws: Any) -> "Parameters":
        return Parameters._make(values[draws] for values in self)


class Units(NamedTuple):
    """A model counts catches in mean catches, and each index and the effort in its geometric mean.

    It also puts the indices in an order of its own. So neither the user's units nor the order of their columns can
    change a bit of the answer.
    """

    catch: float
    indices: Floats
    """This is the unit of each index, of shape (J,), in the user's order."""
    order: Indices
    """This is the user's number of each of the model's indices."""
    effort: float

    @classmethod
    def of(cls, data: StockData) -> "Units":
        index = np.exp(np.nanmean(np.log(data.index), axis=1))
        shapes = np.nan_to_num(rounded(data.index / index[:, None]))
        effort = float(np.exp(np.nanmean(np.log(data.effort)))) if data.has_effort else 1.0
        return cls(float(np.nanmean(data.catch)), index, np.lexsort(shapes.T), effort)

    def series_back(self, count: int) -> Indices:
        """Return the model's number of each of the user's series. Any effort comes last in both."""
        return np.append(np.argsort(self.order), np.arange(len(self.order), count))

    def for_the_user(self, scaled: Parameters) -> Parameters:
        back = np.argsort(self.order)
        return scaled._replace(
            msy=scaled.msy * self.catch,
            qK=scaled.qK[:, back] * self.indices,
            tau=scaled.tau[:, back],
            q_effort=scaled.q_effort * self.effort,
        )
