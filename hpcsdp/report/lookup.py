"""The part of the policy's table that is worth printing."""

from typing import NamedTuple

import numpy as np

from hpcsdp.advice.record import Advice
from hpcsdp.arrays import Floats, Indices

_ROWS, _COLUMNS = 24, 13
"""What fits on a page."""


class Lookup(NamedTuple):
    last_quotas: Floats
    surveys: Floats
    quotas: Floats
    """(last quotas, surveys)."""


def printed_table(advice: Advice) -> Lookup:
    """Evenly spaced rows and columns, from 0 to somewhat above the highest that the policy commonly meets."""
    highest_quota = max(1.1 * advice.outlook["quota"][-1].max(), advice.options["last-catch"], advice.quota)
    rows = _spaced(advice.last_quotas, highest_quota, _ROWS)
    columns = _spaced(advice.surveys, 1.2 * advice.outlook["survey"][-1].max(), _COLUMNS + 1)[1:]
    return Lookup(advice.last_quotas[rows], advice.surveys[columns], advice.table[np.ix_(rows, columns)])


def _spaced(axis: Floats, highest: float, most: int) -> Indices:
    last = int(np.clip(np.searchsorted(axis, highest), min(most, len(axis)) - 1, len(axis) - 1))
    stride = -(-last // (most - 1))
    return np.arange(0, min(last + stride, len(axis)), stride)
