"""The part of the policy's table that is worth printing."""

from typing import NamedTuple

import numpy as np

from hpcsdp.advice.record import Advice
from hpcsdp.arrays import Floats, Indices

_ROWS, _COLUMNS = 24, 13
"""What fits on a page."""
_BEYOND = 1.1


class Lookup(NamedTuple):
    last_quotas: Floats
    surveys: Floats
    quotas: Floats
    """(last quotas, surveys)."""


def printed_table(advice: Advice) -> Lookup:
    """Evenly spaced rows and columns, which reach somewhat beyond the states that the policy commonly meets."""
    quotas, surveys = advice.outlook["quota"], advice.outlook["survey"]
    highest_quota = max(_BEYOND * quotas.max(), advice.options["last-catch"], advice.quota)
    rows = _spaced(advice.last_quotas, 0.0, highest_quota, _ROWS)
    columns = _spaced(advice.surveys, surveys.min() / 2, _BEYOND * surveys.max(), _COLUMNS)
    return Lookup(advice.last_quotas[rows], advice.surveys[columns], advice.table[np.ix_(rows, columns)])


def _spaced(axis: Floats, lowest: float, highest: float, most: int) -> Indices:
    """At most `most` points of the axis, from about `lowest` to at least `highest` where the axis allows."""
    first, last = np.minimum(np.searchsorted(axis, [lowest, highest]), len(axis) - 1)
    points = first + max(-(-(last - first) // (most - 1)), 1) * np.arange(most)
    return points[points < len(axis)]
