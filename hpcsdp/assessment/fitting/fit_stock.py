"""The steps from a stock's data to its fit.

Every rank gets the same fit, which does not depend on the number of ranks.
"""

from dataclasses import replace

import numpy as np

from hpcsdp.assessment.fitting.basic import basic_posterior as basic
from hpcsdp.assessment.fitting.basic.basic_model import BasicModel
from hpcsdp.assessment.fitting.checklist import checklist
from hpcsdp.assessment.fitting.diagnostics import diagnose
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.full import full_posterior as full
from hpcsdp.assessment.fitting.full.full_model import FullModel
from hpcsdp.assessment.fitting.parameters import Units
from hpcsdp.assessment.fitting.priors import BASIC, FULL, Assumptions, make_priors
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.runtime.checks import check_seed
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import require_memory
from hpcsdp.version import __version__

_BYTES_A_VALUE = 40_000
"""Bytes for each value of an index: the filter keeps two numbers for each of 2,000 draws."""
_BYTES_A_YEAR = 400_000
"""Bytes for each year: the filter keeps about twenty numbers for each draw."""


def fit_stock(data: StockData, assumptions: Assumptions, seed: int, comm: Communicator) -> Fit:
    """Sample the posterior of the model that `assumptions` name, and check the fit. All ranks must call this."""
    check_seed(seed)
    priors, units = make_priors(data, assumptions), comm.bcast(lambda: Units.of(data))
    need = _BYTES_A_VALUE * np.isfinite(data.index).sum() + _BYTES_A_YEAR * len(data.catch)
    require_memory(need, "a fit of these data", "Use fewer indices, years or ranks.", ranks=len(comm.ranks_on_node()))
    model: Model
    if assumptions.model == BASIC:
        data = _for_the_basic_model(data, assumptions)
        model = basic_model = comm.bcast(lambda: BasicModel.of(data, priors, units))
        found = basic.find_posterior(basic_model, seed, comm)
    else:
        relative = assumptions.relative_errors
        model = full_model = comm.bcast(lambda: FullModel.of(data, priors, units, relative_errors=relative))
        found = full.find_posterior(full_model, seed, comm)
    diagnostics = diagnose(model, units, found, comm)

    def record() -> Fit:
        fit = Fit(
            data=data,
            priors=priors,
            seed=int(seed),
            draws=units.for_the_user(model.parameters(found.logs)),
            depletion=found.depletion,
            rate=found.rate,
            wild=found.outlier_probability[units.series_back(len(found.outlier_probability))],
            model=assumptions.model or FULL,
            relative_errors=bool(assumptions.relative_errors),
            mode=units.for_the_user(model.parameters(found.best.logs)),
            diagnostics=diagnostics,
            checklist=(),
            effective_draws=found.effective_draws,
            version=__version__,
        )
        return replace(fit, checklist=checklist(fit, found.starts, found.checks))

    return comm.bcast(record)


def _for_the_basic_model(data: StockData, assumptions: Assumptions) -> StockData:
    """Reduce the data to what the basic model can take.

    Effort, an unknown catch and options that it lacks are refused. Survey timing and errors of the catch, which a table
    may hold in passing, are left out with a warning.
    """
    needs = {
        "a catch that is not known": np.isnan(data.catch).any(),
        "effort": data.has_effort,
        ARG.shape: assumptions.shape is not None,
        ARG.relative_errors: assumptions.relative_errors,
    }
    if wanted := [name for name, is_wanted in needs.items() if is_wanted]:
        raise InputError(f"{ARG.model} {BASIC} cannot take {wanted[0]}. The default model can.")
    held = {"the timing of the surveys": data.timing, "the errors of the catch": data.catch_error}
    warnings = [f"the {BASIC} model leaves out {name}." for name, values in held.items() if values.any()]
    return replace(data, timing=0 * data.timing, catch_error=0 * data.catch_error, warnings=(*data.warnings, *warnings))
