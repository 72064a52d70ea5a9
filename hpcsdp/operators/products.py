"""The sparse products of a Bellman step: G·basisᵀ, and B·G·basisᵀ."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hpcsdp.arrays import Floats, Range, pieces
from hpcsdp.linalg.strips import Basis
from hpcsdp.operators.belief import LowRankBlock
from hpcsdp.operators.payoff_terms import CACHE_CELLS, PayoffTerm
from hpcsdp.operators.window import Window


def times(parts: Sequence[PayoffTerm], basis: Basis, ranges: Sequence[Range]) -> Floats:
    """G v for each row v of the basis, over the stocks of `spans` side by side."""
    product = np.empty((basis.count, sum(stop - start for start, stop in ranges)), order="C" if basis.wide else "F")
    done = 0
    for start, stop in ranges:
        out = product[:, done : done + stop - start]
        done += stop - start
        if basis.wide:
            out[:] = parts[0].times_wide(basis, start, stop)
            for part in parts[1:]:
                out += part.times_wide(basis, start, stop)
        else:
            for a, b in pieces(start, stop, max(256, CACHE_CELLS // max(len(basis.columns), 1))):
                cells = parts[0].cells(basis.columns, a, b)
                for part in parts[1:]:
                    cells += part.cells(basis.columns, a, b)
                out[:, a - start : b - start] = basis.packed @ cells
        for row, low, high, height in basis.plateaus:
            for part in parts:
                out[row] += height * part.plateau(low, high, start, stop)
    return product


def expected(parts: Sequence[PayoffTerm], bases: Sequence[Basis], window: Window) -> Iterator[Floats]:
    """B G v over a window of measurements, for the rows v of each basis in turn."""
    reach = max(basis.reach for basis in bases)
    by_first_row = [part.weighted(*window.first_row, reach) for part in parts] if window.first_row else []
    for basis in bases:
        at_first_row = np.sum([basis.dot(columns)[:, 0] for columns in by_first_row], axis=0) if by_first_row else None
        yield window.expect(times(parts, basis, window.ranges), at_first_row, partial(_core, parts, basis))


def _core(parts: Sequence[PayoffTerm], basis: Basis, low_rank_block: LowRankBlock) -> Floats | None:
    cores = [basis.dot(columns) for part in parts if basis.lowest < (columns := part.through(low_rank_block)).reach]
    return np.sum(cores, axis=0) if cores else None
