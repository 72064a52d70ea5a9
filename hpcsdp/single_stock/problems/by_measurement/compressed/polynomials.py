"""Maximum of many polynomials over evenly spaced points, without visiting most of the points.

Each column is a Chebyshev series p(t) on [−1, 1]. Between two points a and b,

    p(t) ≤ max(p(a), p(b)) + (b − a)²/8 · max|p''|,

and the coefficients bound |p''|. So each range of points is cut into a few, and only those are kept that might reach a
value already seen. No shape is assumed, so several peaks do no harm.
"""

import numpy as np
from numpy.polynomial import chebyshev

from hpcsdp.runtime.arrays import Floats, Range, runs
from hpcsdp.single_stock.linalg.panels import NODES

_SECOND_DERIVATIVE = chebyshev.chebder(np.eye(NODES), 2)
_CUTS = 16
"""Number of pieces into which a range is cut."""
_SHORT = 24
"""Length at which a piece is not cut further."""


def chebyshev_rows(along: Floats) -> Floats:
    """Return T_k(t) for each t, (points, NODES). For a few points this is quicker than the recurrence."""
    return np.cos(np.multiply.outer(np.arccos(np.clip(along, -1, 1)), np.arange(NODES)))


def ceilings(coefficients: Floats) -> Floats:
    """Return an upper bound of each series, from (..., NODES, columns) to (..., columns)."""
    return coefficients[..., 0, :] + np.abs(coefficients[..., 1:, :]).sum(axis=-2)


def contenders(coefficients: Floats, along: Floats, points: Range, floor: Floats, margin: float) -> list[Range]:
    """Return the ranges of `points` in which some column may come within `margin` of its `floor`.

    `coefficients` is (NODES, columns), and `along` is the t of every point, which ascends within `points`. `floor`,
    (columns,), is raised in place to the best values seen.
    """
    bend = np.abs(_SECOND_DERIVATIVE @ coefficients).sum(axis=0) / 8
    pending, found = [points], []
    while pending:
        start, stop = pending.pop()
        if stop - start <= _SHORT:
            found.append((start, stop))
            continue
        cuts = start + (stop - 1 - start) * np.arange(_CUTS + 1) // _CUTS
        places = along[cuts]
        values = chebyshev_rows(places) @ coefficients
        np.maximum(floor, values.max(axis=0), out=floor)
        highest = np.maximum(values[:-1], values[1:]) + np.square(np.diff(places))[:, None] * bend
        for first, last in runs(np.flatnonzero((highest >= floor - margin).any(axis=1))):
            part = int(cuts[first]), int(cuts[last]) + 1
            (found if 2 * (last - first) > _CUTS else pending).append(part)  # cutting again would gain little
    return sorted(found)
