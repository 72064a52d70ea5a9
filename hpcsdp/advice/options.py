"""The usual options for next year's catch, and what any catch would lead to."""

import numpy as np

from hpcsdp.advice.draws import Draws
from hpcsdp.arrays import Floats
from hpcsdp.fitting.model import grow
from hpcsdp.fitting.record import RISK_LIMIT

OPTION_TITLES = {
    "advised": "advised",
    "none": "no catch",
    "last-catch": "the same as last year",
    "fmsy": "fishing at F_MSY",
    "ices": "the ICES rule",
}
_ICES_TRIGGER, ICES_PERCENTILE = 0.5, 0.35
"""Fishing falls below this share of B_MSY, and the advice is this percentile of the resulting catch."""


def ices_catches(stock: Floats, msy: Floats, b_msy: Floats) -> Floats:
    """F_MSY·min(1, B/(0.5 B_MSY))·B for each possible stock, and 0 below 0.3 B_MSY."""
    status = stock / b_msy
    return msy * status * np.minimum(status / _ICES_TRIGGER, 1.0) * (status >= RISK_LIMIT)


def usual_options(draws: Draws, last_catch: float) -> dict[str, float]:
    return {
        "none": 0.0,
        "last-catch": last_catch,
        "fmsy": float(np.median(draws.msy / draws.b_msy * draws.stock)),
        "ices": float(np.quantile(ices_catches(draws.stock, draws.msy, draws.b_msy), ICES_PERCENTILE)),
    }


def consequences(draws: Draws, catch: float, limit: Floats, shocks: Floats) -> dict[str, float]:
    """The median F/F_MSY of taking a catch, and a year later the median B/B_MSY and the risk of being under the
    limit."""
    noise = np.exp(draws.sigma * shocks - draws.sigma**2 / 2)
    stock = noise * draws.K * grow((draws.stock - catch) / draws.K, draws.r)
    return {
        "f_over_fmsy": float(np.median(np.minimum(catch / draws.stock, 1.0) * draws.b_msy / draws.msy)),
        "b_over_bmsy": float(np.median(stock / draws.b_msy)),
        "risk": float(np.mean(stock < limit)),
    }
