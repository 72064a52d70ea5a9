"""Discounted value βW of the post-decision state, worked out from a result only at the grid points that are read.

A policy visits a small part of a large grid, and one rank could not hold the expectation over all of it.
"""

import math

import numpy as np
from scipy.sparse import csr_array, vstack

from hpcsdp.multistate.model.axes import Stencil, interpolated
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.settings import YEAR
from hpcsdp.multistate.solver.bellman_step import split_of
from hpcsdp.multistate.solver.continuation import LEAST_CHANCE, end_value, on_the_grid
from hpcsdp.multistate.solver.expectation import ENTRIES_AT_ONCE, entries_a_row, multiplied_out, next_controls
from hpcsdp.multistate.solver.outcomes import Outcomes
from hpcsdp.multistate.solver.spreading import most_centres
from hpcsdp.multistate.solver.structure import controls_in_next, read_by
from hpcsdp.runtime.arrays import Floats, Indices, pieces
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import require_memory

_KEPT_ENTRIES = 1 << 24
"""Most entries of the expectation's rows that are kept from one year of a finite horizon to the next: 200 MB."""


class _Rows:
    """Builder of any rows of the expectation over next year's states."""

    def __init__(self, model: Model, year: int, *, surviving: bool) -> None:
        self.outcomes = Outcomes(model, year, split_of(model, Communicator()), surviving=surviving)
        self._model, self._controls = model, [controls for _, controls in next_controls(model)]

    def block(self, points: Indices) -> csr_array:
        """Return the rows of sorted points, which are numbered through the tables of W, one after another."""
        tables, rows = np.divmod(points, self._model.size)
        blocks = [
            multiplied_out(self.outcomes.factors(rows[tables == n], self._controls[n])) for n in np.unique(tables)
        ]
        return blocks[0] if len(blocks) == 1 else vstack(blocks, format="csr")


class PostDecisionValue:
    """βW of a model with no observation error, given its `values` as (years, *grid).

    W has a table for each combination of the controls that `next` reads. It includes the value of an end to the fishery
    that follows the post-decision state.
    """

    def __init__(self, model: Model, values: Floats) -> None:
        self._model, self._values, self._split = model, values, split_of(model, Communicator())
        self._size = model.size * math.prod(len(model.controls[n]) for n in controls_in_next(model))
        centres = math.prod(most_centres(model, n) if n in model.noises else len(model.states[n]) for n in model.states)
        require_memory(8 * (self._size + 3 * centres), "looking one year ahead", "Use fewer points, or a larger node.")
        self._changes = bool(read_by([*model.next.values(), *model.transitions.values()], [YEAR]))
        self._kept: list[tuple[Indices, csr_array]] = []
        self._year: int | None = None

    def set_year(self, year: int) -> None:
        """Move to a year of a finite horizon. Any other horizon has one W for all years."""
        model, year = self._model, year if self._model.years else 0
        if year == self._year:
            return
        ended = end_value(model, year, self._split)
        if self._year is None or self._changes:
            self._surviving = _Rows(model, year, surviving=True)
            self._every = _Rows(model, year, surviving=False) if np.ndim(ended) else None
        is_last = year + 1 == model.years
        later = (
            on_the_grid(model, model.scrap_value, year + 1, self._split)
            if is_last
            else self._values[year + bool(model.years)]
        )
        spreading = self._surviving.outcomes.spreading
        self._later = spreading(model.discount * later.ravel())
        self.ended = model.discount * ended
        """βE at each grid point, or one number if it reads no state."""
        if self._every:
            self._ends = [own(np.asarray(self.ended)) for own in (self._every.outcomes.spreading, spreading)]
        elif model.ending and (self._year is None or self._changes):
            self._ones = spreading(np.ones(model.size))
        self._year, self._known = year, np.full(self._size, np.nan)
        if len(self._kept) > 16:
            points, blocks = zip(*self._kept, strict=True)
            self._kept = [(np.concatenate(points), vstack(blocks, format="csr"))]
        for kept in self._kept:
            self._fill(*kept)

    def read(self, stencils: list[Stencil]) -> Floats:
        """Interpolate the tables by the product of the stencils of their axes."""
        return interpolated(self._at, stencils)

    def _at(self, points: Indices) -> Floats:
        found = self._known.take(points)
        if (is_new := np.isnan(found)).any():
            self._add(np.unique(points[is_new]))
            found = self._known.take(points)
        return found

    def whole(self) -> Floats:
        """Return all the tables, flat."""
        self._add(np.flatnonzero(np.isnan(self._known)))
        return self._known

    def _add(self, points: Indices) -> None:
        model = self._model
        for start, stop in pieces(0, len(points), max(ENTRIES_AT_ONCE // entries_a_row(model), 1)):
            rows = points[start:stop], self._surviving.block(points[start:stop])
            self._fill(*rows)
            is_reused = model.years and not (self._changes or self._every)
            if is_reused and sum(block.nnz for _, block in self._kept) < _KEPT_ENTRIES:
                self._kept.append(rows)

    def _fill(self, points: Indices, block: csr_array) -> None:
        values = block @ self._later
        if self._every:
            values += self._every.block(points) @ self._ends[0] - block @ self._ends[1]
        elif self._model.ending:
            chance = 1 - block @ self._ones
            values += np.where(chance > LEAST_CHANCE, chance * self.ended, 0)
        self._known[points] = values
