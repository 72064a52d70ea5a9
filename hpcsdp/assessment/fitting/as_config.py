"""A fitted stock as a configuration that `run` takes."""

import numpy as np

from hpcsdp.assessment.fitting.estimates import Estimates
from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.fishery.config.read import load_config
from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.fishery.performance import RISK_LIMIT

DISCOUNT_RATE = 0.01
"""Discount rate with which a fitted stock is solved.

It is low because fisheries law aims at MSY, and at 5% the optimum would hold a typical stock at only 0.8 of B_MSY.
"""


def fitted_config(fit: Estimates) -> Config:
    """Return the configuration with each parameter at its posterior median.

    The measurement is the most precise index that is still surveyed, rescaled to the stock's own units.
    """
    surveys = Surveys.of(fit)
    settings = {
        "growth.r": np.median(fit.draws.r),
        "growth.K": np.median(fit.draws.K),
        "noise.growth.sigma": np.median(fit.draws.sigma),
        "noise.measurement.sigma": np.median(surveys.sd[:, surveys.best]),
        "risk.limit": RISK_LIMIT * np.median(fit.draws.b_msy),
    }
    curve = {}
    if (fit.draws.shape != 2).any():  # medians of r, K and the shape would not give the median MSY
        growth = PellaTomlinson.with_msy(*np.median([fit.draws.r, fit.draws.msy, fit.draws.shape], axis=1))
        settings |= {"growth.K": growth.K, "growth.shape": growth.shape, "risk.limit": RISK_LIMIT * growth.b_msy}
        curve = {"growth.model": "pella-tomlinson"}
    return load_config(
        {key: float(f"{value:.6g}") for key, value in settings.items()}
        | curve
        | {"noise.growth.distribution": "lognormal", "noise.measurement.distribution": "lognormal-median"}
        | {"time.discount_rate": DISCOUNT_RATE}
    )
