"""Sparse products of a Bellman step: G·basisᵀ, and B·G·basisᵀ."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hpcsdp.runtime.arrays import Floats, Range, pieces
from hpcsdp.single_stock.linalg.strips import Basis
from hpcsdp.single_stock.operators.belief_matrix import LowRankBlock
from hpcsdp.single_stock.operators.payoff_terms import CACHE_CELLS, PayoffTerm
from hpcsdp.single_stock.operators.window import Window

_LEAST_STOCKS = 256
"""Fewest stocks that are taken at once. With fewer, the overhead of the calls would dominate."""


def payoff_times(terms: Sequence[PayoffTerm], basis: Basis, ranges: Sequence[Range]) -> Floats:
    """Return G v for each row v of the basis, over the stocks of `ranges` side by side: (rows, stocks)."""
    product = np.empty((basis.count, sum(stop - start for start, stop in ranges)), order="C" if basis.wide else "F")
    done = 0
    for start, stop in ranges:
        out = product[:, done : done + stop - start]
        done += stop - start
        if basis.wide:
            out[:] = terms[0].times_wide(basis, start, stop)
            for term in terms[1:]:
                out += term.times_wide(basis, start, stop)
        else:
            for a, b in pieces(start, stop, max(_LEAST_STOCKS, CACHE_CELLS // max(len(basis.columns), 1))):
                cells = terms[0].cells(basis.columns, a, b)
                for term in terms[1:]:
                    cells += term.cells(basis.columns, a, b)
                out[:, a - start : b - start] = basis.packed @ cells
        for row, low, high, height in basis.plateaus:
            for term in terms:
                out[row] += height * term.plateau(low, high, start, stop)
    return product


def expected_payoff(terms: Sequence[PayoffTerm], bases: Sequence[Basis], window: Window) -> Iterator[Floats]:
    """Yield B G v over a window of measurements, for the rows v of each basis in turn: (rows, measurements)."""
    reach = max(basis.reach for basis in bases)
    by_first_row = [term.weighted(*window.first_row, reach) for term in terms] if window.first_row else []
    for basis in bases:
        at_first_row = np.sum([basis.dot(columns)[:, 0] for columns in by_first_row], axis=0) if by_first_row else None
        yield window.expect(payoff_times(terms, basis, window.ranges), at_first_row, partial(_core, terms, basis))


def _core(terms: Sequence[PayoffTerm], basis: Basis, block: LowRankBlock) -> Floats | None:
    cores = [basis.dot(columns) for term in terms if basis.lowest < (columns := term.through(block)).reach]
    return np.sum(cores, axis=0) if cores else None
