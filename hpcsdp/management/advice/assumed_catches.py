"""Interim catches and the last quota, checked against the fitted stock."""

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.management.advice.request import SAME_F, Request
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.numerals import figure_text

_REFUSED = 0.5
"""Probability of exceeding the whole stock above which an amount is refused."""
_DOUBTED = 0.05
"""Probability above which it is pointed out."""
_OTHER_UNITS = 0.01
"""Share of the last catch under which a positive amount is pointed out, as one in thousands would be."""


def assumed_catches(fit: Fit, belief: Belief, request: Request, last_catch: float) -> tuple[list[Floats], list[str]]:
    """Return each interim year's catch, (draws,), and sentences on any amount that may be a mistake.

    `belief` is that at the start of the year after the data. Each catch is set against the stock that the earlier ones
    leave. A last quota need not have been caught, so it is set against the largest stock since the last year of data.

    Raises
    ------
    InputError
        If an amount is probably more than the whole stock.
    """
    catches, doubts, first_year = [], [], int(fit.years[-1])

    def check(flag: str, title: str, amount: float, year: int, stock: Floats) -> None:
        if (chance := float(belief.weights @ (amount > stock))) > _REFUSED:
            raise InputError(
                f"{flag} {amount:g} cannot be taken: the whole stock in {year} is about "
                f"{figure_text(belief.median(stock))}. It must be in the units of the catch."
            )
        if chance > _DOUBTED:
            doubts.append(
                f"There is a chance of {chance:.0%} that the {title} of {figure_text(amount)} cannot be taken, being "
                f"more than the whole stock in {year}. Check it."
            )
        if 0 < amount < _OTHER_UNITS * last_catch:
            doubts.append(
                f"The {title} of {figure_text(amount)} is under {_OTHER_UNITS:.0%} of the last catch, "
                f"{figure_text(last_catch)}. Check that it is in the units of the catch."
            )

    share, stocks = fit.last_share, {first_year - 1: fit.stock[:, -2], first_year: belief.stock}
    for year, given in enumerate(request.interim_catches, first_year):
        if given == SAME_F:
            catches.append(share * belief.stock)
        else:
            check(ARG.interim_catch, "interim catch", float(given), year, belief.stock)
            catches.append(np.full(len(belief.stock), float(given)))
            share = np.minimum(catches[-1] / np.maximum(belief.stock, 1e-9 * belief.b_msy), 1.0)
        belief = belief.a_year_on(catches[-1])
        stocks[year + 1] = belief.stock
    if request.last_quota is not None:
        year = max(stocks, key=lambda own: belief.median(stocks[own]))
        check(ARG.last_quota, "last quota", float(request.last_quota), year, stocks[year])
    return catches, doubts
