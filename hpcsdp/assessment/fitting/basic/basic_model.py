"""The basic state-space model of one stock's data.

With p = x/K and the known catch c as a share of K, it is:

    p' = z·f(p − c),  f(s) = s + r s (1 − s),  log z ~ N(−σ²/2, σ²)
    log index_j ~ N(log(q_j K p), τ_j² + se²)
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hpcsdp.assessment.fitting.basic.grid_filter import Cells, run_filter, smoothed_path
from hpcsdp.assessment.fitting.parameters import Parameters, Units
from hpcsdp.assessment.fitting.priors import Prior
from hpcsdp.assessment.fitting.production_model import History, Model
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.arrays import Floats, pieces, rounded
from hpcsdp.runtime.parallel.communicator import Communicator

DRAWS_A_BATCH = 25
"""Number of draws that are filtered together, so that their kernels fit in cache. It never depends on the ranks."""
_FLAT = Prior(1.0, np.inf, 1e-4, 1e5)
"""Prior of qK over the index's geometric mean. Its bounds are far beyond any stock that survives."""


@dataclass(frozen=True, eq=False)
class BasicModel(Model):
    """The basic model, whose parameters are r, MSY, σ, each qK and each τ."""

    @classmethod
    def of(cls, data: StockData, priors: dict[str, Prior], units: Units) -> "BasicModel":
        """Build the model, with the data scaled and ordered by `units`."""
        return cls(
            rounded(data.catch / units.catch),
            np.log(rounded(data.index / units.indices[:, None]))[units.order],
            rounded(data.standard_error)[units.order],
            priors | {"msy": priors["msy"].in_units_of(units.catch)},
        )

    def _all_priors(self) -> list[Prior]:
        priors, indices = self.priors, len(self.log_index)
        return [priors["r"], priors["msy"], priors["sigma"], *[_FLAT] * indices, *[priors["tau"]] * indices]

    def parameters(self, logs: Floats) -> Parameters:
        """Return the named parameters, with logistic growth."""
        values = np.exp(np.atleast_2d(logs))
        qK, tau = np.split(values[:, 3:], 2, axis=1)
        return Parameters.of(r=values[:, 0], msy=values[:, 1], sigma=values[:, 2], qK=qK, tau=tau)

    def log_likelihood(self, logs: Floats, comm: Communicator) -> Floats:
        """Return the log-likelihood of each draw, (draws,). The ranks share the draws."""
        batches = [logs[a:b] for a, b in pieces(0, len(logs), DRAWS_A_BATCH)]
        found = comm.map(lambda batch: run_filter(self, self.parameters(batch)).log_likelihood, batches)
        return np.concatenate([np.zeros(0), *found])

    def history(self, logs: Floats) -> History:
        """Return the smoothed path of p, and the harvest rates that the exact catches then imply."""
        found = self.parameters(logs)
        depletion = smoothed_path(run_filter(self, found), float(found.sigma[0]))
        return History(depletion, self.catch / found.K / depletion[:-1])

    def residuals(self, logs: Floats) -> Floats:
        """Return Φ⁻¹ of the probability of an index no higher than the one seen, given all earlier years."""
        parameters = self.parameters(logs)
        initial, residuals = self.priors["initial"], np.empty(self.log_index.shape)
        first = Cells(np.zeros(1, np.intp), np.log([initial.median]), np.ones(1))
        for year, before in enumerate([first, *run_filter(self, parameters).grown]):
            variance = (parameters.sigma[0] if year else initial.sd) ** 2 + parameters.tau[0] ** 2
            sd = np.sqrt(variance + self.standard_error[:, year] ** 2)
            implied = self.log_index[:, year] - np.log(parameters.qK[0])
            probability = ndtr((implied[:, None] - before.log_p) / sd[:, None]) @ before.mass
            residuals[:, year] = ndtri(np.clip(probability, 1e-15, 1 - 1e-15))
        return residuals
