"""A fitted stock as a configuration that `run` takes."""

import numpy as np

from hpcsdp.config.read import load_config
from hpcsdp.config.schema import Config
from hpcsdp.fitting.record import RISK_LIMIT, Fit, best_current_index, survey_sd

DISCOUNT_RATE = 0.01
"""Fisheries law aims at MSY. At 5% the optimum would hold a typical stock at only 0.8 of B_MSY."""


def fitted_config(fit: Fit) -> Config:
    """Each parameter at its median, with the survey of the best current index in the stock's own units."""
    settings = {
        "growth.r": np.median(fit.draws.r),
        "growth.K": np.median(fit.draws.K),
        "noise.growth.sigma": np.median(fit.draws.sigma),
        "noise.measurement.sigma": survey_sd(fit, best_current_index(fit)),
        "risk.limit": RISK_LIMIT * np.median(fit.draws.b_msy),
    }
    return load_config(
        {key: float(f"{value:.6g}") for key, value in settings.items()}
        | {"noise.growth.distribution": "lognormal", "noise.measurement.distribution": "lognormal-median"}
        | {"time.discount_rate": DISCOUNT_RATE}
    )
