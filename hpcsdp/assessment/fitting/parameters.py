"""Parameters that a fit estimates, and the units in which it works."""

from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, Indices, rounded


class Parameters(NamedTuple):
    """Draws of a model's parameters.

    Each array is (draws,), except that those of the J indices are (draws, J). A parameter that the fitted model lacks
    is NaN.

    Attributes
    ----------
    r : ndarray
        Intrinsic growth rate.
    msy : ndarray
        Maximum sustainable yield.
    sigma : ndarray
        Standard deviation of the log of the process error in growth.
    qK : ndarray
        Each index's catchability times K, which is the index of a stock at K.
    tau : ndarray
        Standard deviation of each log index's observation error, beyond its given standard error.
    shape : ndarray
        Shape of the Pella-Tomlinson curve, which is 2 for the logistic.
    sigma_f : ndarray
        Standard deviation of the yearly step in the log of the harvest rate.
    tau_catch : ndarray
        Standard deviation of the log catch's observation error, beyond its given standard error.
    q_effort : ndarray
        Effort over the share of the stock that it catches.
    tau_effort : ndarray
        Standard deviation of the log effort's observation error.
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
    tau_effort: Floats

    @classmethod
    def of(cls, **given: Floats) -> "Parameters":
        """Build the parameters, with logistic growth unless a shape is given."""
        absent = {name: np.full(len(given["r"]), 2.0 if name == "shape" else np.nan) for name in cls._fields}
        return cls(**absent | given)

    @property
    def growth(self) -> PellaTomlinson:
        """Growth curve of each draw."""
        return PellaTomlinson.with_msy(self.r, self.msy, self.shape)

    @property
    def K(self) -> Floats:
        """Carrying capacity, which follows from r, MSY and the shape."""
        return self.growth.K

    @property
    def b_msy(self) -> Floats:
        """Stock before the catch that gives MSY."""
        return self.growth.b_msy

    @property
    def f_msy(self) -> Floats:
        """Share of the stock that is caught at MSY."""
        return self.growth.f_msy

    def take(self, draws: Any) -> "Parameters":
        """Return the draws that an index, a slice or a mask selects."""
        return Parameters._make(values[draws] for values in self)


class Units(NamedTuple):
    """Scales and order in which a model holds the data.

    Catches are counted in mean catches, and each index and the effort in its geometric mean. The indices are sorted by
    their scaled values. So neither the user's units nor the order of their columns can change a bit of the answer.
    """

    catch: float
    indices: Floats
    """Unit of each index, (J,), in the user's order."""
    order: Indices
    """The user's number of each of the model's indices."""
    effort: float

    @classmethod
    def of(cls, data: StockData) -> "Units":
        """Choose the units and the order for these data."""
        index = np.exp(np.nanmean(np.log(data.index), axis=1))
        shapes = np.nan_to_num(rounded(data.index / index[:, None]))
        effort = float(np.exp(np.nanmean(np.log(data.effort)))) if data.has_effort else 1.0
        return cls(float(np.nanmean(data.catch)), index, np.lexsort(shapes.T), effort)

    def series_back(self, count: int) -> Indices:
        """Return the model's number of each of the user's series. Any effort comes last in both."""
        return np.append(np.argsort(self.order), np.arange(len(self.order), count))

    def for_the_user(self, scaled: Parameters) -> Parameters:
        """Convert parameters from the model's units and order of indices to the user's."""
        back = np.argsort(self.order)
        return scaled._replace(
            msy=scaled.msy * self.catch,
            qK=scaled.qK[:, back] * self.indices,
            tau=scaled.tau[:, back],
            q_effort=scaled.q_effort * self.effort,
        )
