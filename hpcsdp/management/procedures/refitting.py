"""Model-based management procedures: each call brings a fit up to date, and then asks a harvest control rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.assessment.fitting.updating import RunningFit
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.procedures.observed import Observed
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError

RuleOnAFit = Callable[[Belief, float, int], float]
"""Harvest control rule: a quota from the belief, the last quota, and the years for which the quota will hold."""


class Assessment(NamedTuple):
    """User's way of fitting their own stock, beyond what an `Observed` holds."""

    data: StockData
    assumptions: Assumptions
    error: Floats
    """Standard error of the log of each index's future values."""
    timing: Floats
    """Share of the year that has passed when each index's future values are taken."""
    source: str = "the true stocks' fit"
    """Origin of the priors, as the output names it."""

    @classmethod
    def of(cls, fit: Fit) -> "Assessment":
        """Take the data, the priors and the surveys' errors and timing from a fit."""
        surveys, data, assumptions = Surveys.of(fit), fit.data, fit.assumptions
        if not data.index_names:  # the catch per unit of effort takes the effort's place
            known = {name: getattr(data, name) for name in ("name", "first_year", "catch", "catch_error")}
            data = StockData(**known, index_names=surveys.names, index=surveys.past)
            priors = {name: prior for name, prior in (assumptions.priors or {}).items() if name != "tau_effort"}
            assumptions = assumptions._replace(priors=priors)
        return cls(data, assumptions, surveys.error, surveys.timing)

    def completed(self, seen: StockData) -> StockData:
        """Return the data that were `seen`, with the errors, timing and effort of the user's own table."""

        def lengthened(past: Floats, later: Floats | float, years: int) -> Floats:
            whole = np.broadcast_to(np.asarray(later)[..., None], (*past.shape[:-1], years)).copy()
            whole[..., : past.shape[-1]] = past[..., :years]
            return whole

        data, years = self.data, len(seen.catch)
        known = len(data.catch) + np.isfinite(data.index[:, -1]).any()
        return replace(
            seen,
            index_names=data.index_names,
            standard_error=lengthened(data.standard_error[:, :known], self.error, years + 1) * np.isfinite(seen.index),
            timing=lengthened(data.timing[:, :known], self.timing, years + 1),
            catch_error=lengthened(data.catch_error, 0.0, years),
            effort=lengthened(data.effort, np.nan, years),
        )


def described(assessment: Assessment | None) -> dict[str, Any]:
    """Return the `source` of a fit's priors, which may be "default", and then their values."""
    if assessment is None or not (priors := assessment.assumptions.priors):
        return {"source": "default"}
    return {"source": assessment.source} | {name: [float(each) for each in prior] for name, prior in priors.items()}


class Refitting:
    """Management procedure that refits one stock at each call, and then applies a `rule`.

    Through any years by which the data are late, the catch is taken to be the last quota. An `opening` quota is its
    first answer, for which it makes no fit.
    """

    def __init__(
        self, name: str, rule: RuleOnAFit, seed: int, assessment: Assessment | None = None, opening: float | None = None
    ) -> None:
        self._name, self._rule, self._assessment, self._opening = name, rule, assessment, opening
        self._fit = RunningFit(assessment.assumptions if assessment else Assumptions(), seed)
        self.priors = described(assessment)

    def __repr__(self) -> str:
        return f"<hpcsdp procedure {self._name!r}, which fits with the priors {self.priors}>"

    def __call__(self, seen: Observed) -> float:
        """Return the next quota."""
        if (opening := self._opening) is not None:
            self._opening = None
            return opening
        data = _as_data(seen)
        belief = self._fit.belief(self._assessment.completed(data) if self._assessment else data)
        return float(self._rule(belief.after(seen.last_quota, seen.lag), seen.last_quota, seen.every))


def _as_data(seen: Observed) -> StockData:
    """Turn the observations into a stock's data. An index of 0 is a gap, as in a table."""
    index = np.atleast_2d(np.where(seen.index > 0, seen.index, np.nan).T)
    if (np.diff(seen.year) != 1).any():
        raise InputError("the years must follow one another. Give NaN for what is not known.")
    if (seen.catch < 0).any() or (seen.index < 0).any() or np.isinf(seen.catch).any() or np.isinf(index).any():
        raise InputError("a catch or an index cannot be negative or infinite.")
    if not (seen.catch > 0).any() or (np.isfinite(index).sum(axis=1) < 1).any():
        raise InputError("a fit needs some catch, and some values of each index.")
    names = tuple(map(str, range(len(index))))
    padded = np.column_stack([index, np.full(len(index), np.nan)])
    return StockData(name="stock", first_year=int(seen.year[0]), catch=seen.catch, index_names=names, index=padded)
