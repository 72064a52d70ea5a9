"""This module scores each choice for a cloud of particles, by the values of the problem in which all is seen.

    score(q) = Σ_h I[q, h] Σ_particles mass · (profit(x, h) + β W(after(x, h)))

That assumes that the truth will be known from next year on, so it gives no worth to what a choice would teach.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hpcsdp.mdp.space import ValueSpace
from hpcsdp.multistate.analysis.remembering.lookahead_kernel import add_mean_futures, locate
from hpcsdp.multistate.model.axes import Stencil, exactly, mesh, product
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.multistate_result import MultistateResult
from hpcsdp.multistate.solver.bellman_step import MultistateOperator, split_of
from hpcsdp.multistate.solver.q_columns import turned
from hpcsdp.multistate.solver.spreading import along
from hpcsdp.multistate.solver.structure import controls_in_next, read_by
from hpcsdp.runtime import compiling
from hpcsdp.runtime.arrays import Floats, pieces
from hpcsdp.runtime.compiling import has_numba
from hpcsdp.runtime.parallel.communicator import Communicator

LEAST_COMPILED = 1 << 20
"""With fewer particles times choices than this in a year, numpy is done sooner than Numba is loaded."""
_CELLS_AT_ONCE = 1 << 17
"""The paths are scored in groups whose largest array has about this many entries, so that it stays in the cache."""


@cache
def _kernel() -> Callable[..., None] | None:
    return compiling.compiled(add_mean_futures, inlined=[locate])


def _moved_apart(model: Model) -> list[str] | None:
    """Return the two states that are moved, if there are two controls and each moves one of them, and does no more."""
    reads = {name: read_by([wired], model.controls) for name, wired in model.after.items()}
    if controls_in_next(model) or read_by([model.end_value], model.states) or len(model.controls) != 2:
        return None
    if sorted(reads.values()) != sorted([name] for name in model.controls) or min(model.shape) < 2:
        return None
    return sorted(reads, key=lambda name: list(model.controls).index(reads[name][0]))


class Lookahead:
    """This holds the `result` of a `model` in which all is seen, and scores choices by it."""

    def __init__(self, model: Model, result: MultistateResult) -> None:
        self._model, self._result = model, result
        self._operator = MultistateOperator(model, ValueSpace(split_of(model, Communicator())))
        self._controls = {name: own[None, None] for name, own in mesh(model.controls).items()}
        self._shape = tuple(map(len, model.controls.values()))
        self._errors = model.implementation_rows()
        self._held: tuple[int, Floats, Any] | None = None

    def scores(self, year: int, particles: States, masses: Floats) -> Floats:
        """Return each path's score of each choice, as (paths, choices), less a constant. It is −inf if it is forbidden.

        The `particles` and their `masses` are (paths, particles), and each path's masses sum to 1.
        """
        model, (W, ended) = self._model, self._futures(year)
        apart = _moved_apart(model) if masses.size * model.choices >= LEAST_COMPILED and has_numba() else None
        if apart:
            order = [name for name in model.states if name not in apart] + apart
            W = np.ascontiguousarray(turned(W.reshape(model.shape), list(model.states), order))
        widest = max(
            math.prod(len(model.controls[name]) for name in read_by([term], model.controls)) for term in model.terms
        )
        cells = masses.shape[1] * (max(widest, *self._shape) if apart else model.choices * 2 ** len(model.states))
        scores = np.zeros((len(masses), *self._shape))
        across = (..., *[None] * len(self._shape))
        for start, stop in pieces(0, len(masses), max(_CELLS_AT_ONCE // cells, 1)):
            own, weights = scores[start:stop], masses[start:stop]
            states = {name: each[start:stop][across] for name, each in particles.items()}
            variables = states | self._controls | model.constants(year)
            after = states | {name: wired(variables) for name, wired in model.after.items()}
            if apart:
                self._add_compiled(W, after, apart, weights, own)
            else:
                own += _mean(self._future(W, ended, after), weights)
            for term in model.terms:
                own += _mean(model.mean(term, variables), weights)
        return self._implemented(scores).reshape(len(masses), -1)

    def _futures(self, year: int) -> tuple[Floats, Any]:
        """Return β(W − E), with a table for each combination of the controls that `next` reads, and βE."""
        year, later = year if self._model.years else 0, self._result.value_by_year
        if self._held is None or self._held[0] != year:
            self._operator.year = year
            value = self._result.value if later is None else later[year + 1] if year + 1 < len(later) else None
            tables, ended, _ = self._operator.futures(None if value is None else value.ravel())
            self._held = year, np.stack(list(tables.values())), ended
        return self._held[1:]

    def _future(self, W: Floats, ended: Any, after: States) -> Floats:
        model = self._model
        numbers = dict(zip(model.controls, np.indices(self._shape, sparse=True), strict=True))
        tables = [exactly(numbers[name], len(model.controls[name])) for name in controls_in_next(model)]
        future = product([*tables, *(model.arrival(name, after[name]) for name in model.states)]).read(W)
        if np.ndim(ended):
            stencil = product(model.arrival(name, after[name], surviving=False) for name in model.states)
            future = future + stencil.read(ended)
        return future

    def _add_compiled(self, W: Floats, after: States, apart: list[str], masses: Floats, scores: Floats) -> None:
        model, kernel = self._model, _kernel()
        assert kernel
        others = [model.arrival(name, after[name][..., 0, 0]) for name in model.states if name not in apart]
        planes: Stencil = product([exactly(np.zeros(masses.shape, np.intp), 1), *others])
        moves = []
        for axis, name in enumerate(apart):
            shape, grid = [*masses.shape, 1, 1], model.states[name]
            shape[2 + axis] = self._shape[axis]
            left = np.broadcast_to(after[name], shape).reshape(*masses.shape, -1).copy()
            moves.append((grid.values, left, grid.floor if name in model.ending else -np.inf))
        stencil = planes.columns.copy(), np.broadcast_to(planes.weights, planes.columns.shape).copy()
        kernel(W.reshape(-1, *W.shape[-2:]), stencil, *moves, masses, scores)

    def _implemented(self, scores: Floats) -> Floats:
        """Return the scores of the controls as they are set, from those of the controls as they turn out."""
        for name, rows in self._errors.items():
            axis = 1 + list(self._model.controls).index(name)
            is_forbidden = scores == -np.inf
            means = along(rows, np.where(is_forbidden, 0, scores), axis)
            scores = np.where(along(rows, is_forbidden, axis) > 0, -np.inf, means)
        return scores


def _mean(values: Floats, masses: Floats) -> Floats:
    """Return the mean over particles of an array that broadcasts to (paths, particles, each control's values)."""
    if values.ndim < 2:
        return values
    values = np.broadcast_to(values, (*masses.shape, *values.shape[2:]))
    if values.min() == -np.inf:  # a particle with no mass forbids nothing
        values = np.where(masses.reshape(*masses.shape, *[1] * (values.ndim - 2)) > 0, values, 0)
    return np.einsum("pn,pn...->p...", masses, values)
