"""Posterior draws in the units that the advice is worked out in."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.arrays import Floats, rounded
from hpcsdp.errors import InputError
from hpcsdp.fitting.filtering import Cells, run_filter
from hpcsdp.fitting.model import Model, Parameters, Units
from hpcsdp.fitting.record import Fit, future_standard_error
from hpcsdp.fitting.sampling import effective_draws, resample

_LEAST_EFFECTIVE = 20
"""A new survey that leaves fewer draws than this contradicts the fit."""


class Draws(NamedTuple):
    """Possible stocks, each (draws,), with catches and stocks counted in mean catches.

    A survey is counted as the stock that it would mean at the median catchability. So each draw measures its stock
    with a `bias`, and the standard rules' parameters keep their usual meaning.
    """

    r: Floats
    K: Floats
    sigma: Floats
    bias: Floats
    survey_sd: Floats
    stock: Floats
    """At the start of the year that the advice is for."""
    number: Floats
    """Of the draw in the fit."""

    @property
    def msy(self) -> Floats:
        return self.r * self.K / 4

    @property
    def b_msy(self) -> Floats:
        return self.K / 2 + self.msy

    def take(self, chosen: Any) -> "Draws":
        return Draws._make(values[chosen] for values in self)


class Posterior:
    """A fit as the advice sees it: managed by one index, and updated with this year's survey if there is one."""

    def __init__(self, fit: Fit, index: int, survey: float | None, random: np.random.Generator) -> None:
        data, units = fit.data, Units.of(fit.data)
        self._model, self._parameters = Model.of(data, fit.priors), units.for_the_model(fit.draws)
        scaled, own = self._parameters, int(np.argsort(units.order)[index])
        catchability, error = scaled.qK[:, own] / scaled.K, float(rounded(future_standard_error(data, index)))
        self.catch_unit, self.survey_unit = units.catch, float(units.indices[index] * np.median(catchability))
        """One of the advice's units, in the catch's units and in the index's."""
        self.last_catch = float(self._model.catch[-1])
        self.draws = Draws(
            r=scaled.r,
            K=scaled.K,
            sigma=scaled.sigma,
            bias=catchability / np.median(catchability),
            survey_sd=np.hypot(scaled.tau[:, own], error),
            stock=fit.depletion[:, -1] * scaled.K,
            number=np.arange(len(scaled.r)),
        )
        if survey is not None:
            self._update(float(rounded(survey / self.survey_unit)), random)
            log_index, errors = self._model.log_index.copy(), self._model.standard_error.copy()
            log_index[own, -1], errors[own, -1] = np.log(rounded(survey / units.indices[index])), error
            self._model = replace(self._model, log_index=log_index, standard_error=errors)
        known = data.index[index, -1] if survey is None else survey
        self.survey = None if np.isnan(known) else float(rounded(known / self.survey_unit))
        """This year's, in the advice's units, if it was given or is in the data."""

    def _update(self, measured: float, random: np.random.Generator) -> None:
        draws = self.draws
        weights = (
            np.exp(-0.5 * (np.log(measured / (draws.bias * draws.stock)) / draws.survey_sd) ** 2) / draws.survey_sd
        )
        if weights.max() < 1e-100 or effective_draws(weights) < _LEAST_EFFECTIVE:
            expected = np.median(draws.bias * draws.stock) * self.survey_unit
            raise InputError(
                f"--survey {measured * self.survey_unit:g} is too far from the {expected:.4g} that the fit expects. It "
                "must be in the index's own units. If it is, the fit is in doubt: refit once this year's catch is "
                "known."
            )
        self.draws = draws.take(resample(weights, len(weights), random))

    def halves(self) -> tuple[Draws, Draws]:
        """Draws to tune on and others to score on. The copies of one set of parameters stay together."""
        _, which, copies = np.unique(self.draws.msy, return_inverse=True, return_counts=True)
        side, sizes = np.empty(len(copies), int), [0, 0]
        for each, count in enumerate(copies):  # in order of MSY, so that the halves are alike
            side[each] = sizes[1] < sizes[0]
            sizes[side[each]] += count
        if not sizes[1]:
            raise InputError("the fit has a single effective draw, so no advice can be based on it.")
        return self.draws.take(side[which] == 0), self.draws.take(side[which] == 1)

    def filtered(self, draws: Draws) -> Cells:
        """Each draw's distribution of this year's stock, given its parameters and all the data."""
        parameters: Parameters = self._parameters.take(draws.number)
        return run_filter(self._model, parameters).surveyed[-1]
