"""Where the advised policy takes the stock and the quota."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpcsdp.advice.record import Advice
from hpcsdp.plots.fits import STOCK, WIDTH, band, mark
from hpcsdp.plots.style import COLOURS, finish
from hpcsdp.simulation.scores import RISK_LIMIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_YEARS_AHEAD, _YEARS_BACK = 25, 30


def outlook(figure: Figure, advice: Advice) -> None:
    stock, quota = figure.subplots(1, 2)
    figure.set_size_inches(WIDTH, 3.0)
    fit, ahead = advice.fit, advice.year + np.arange(_YEARS_AHEAD)
    stock.plot(fit.years[-_YEARS_BACK - 1 :], np.median(fit.b_over_bmsy, axis=0)[-_YEARS_BACK - 1 :], color="#555555")
    band(stock, ahead, advice.outlook["b_over_bmsy"][:, :_YEARS_AHEAD])
    mark(stock, 1, "B_MSY")
    if "risk.limit" not in advice.settings["overrides"]:
        mark(stock, RISK_LIMIT, "limit", COLOURS[1])
    finish(stock, "Year", STOCK)
    quota.bar(fit.years[:-1][-_YEARS_BACK:], fit.data.catch[-_YEARS_BACK:], color="#b0b0b0")
    band(quota, ahead, advice.outlook["quota"][:, :_YEARS_AHEAD])
    quota.plot(advice.year, advice.quota, "o", color=COLOURS[1], markeredgecolor="white", ms=8, clip_on=False, zorder=5)
    finish(quota, "Year", "Past catch and future quota")
