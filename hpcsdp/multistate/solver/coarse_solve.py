"""Coarse-grid correction, which speeds up an infinite horizon.

Plain steps remove the rough part of an error quickly, since the shocks smooth it, but leave the smooth part for about
1/(1 − β) steps. A coarse grid can hold that part. With P the coarse model's transition matrix under its own best
policy, and r a fine residual averaged onto that grid, the correction is (1 − βP)⁻¹ βP r, interpolated back. It only
proposes the next iterate, so it changes neither the answer nor its error bound.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.mdp.iteration import Outcome
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.multistate.model.axes import exactly, product
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.solver.bellman_step import line_length, split_of
from hpcsdp.multistate.solver.expectation import Expectation
from hpcsdp.multistate.solver.policy_chain import post_decision_matrix
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.sharded import ExactSum

LEAST_STATES = 10_000
"""States under which plain steps are sooner. So they are for a table by survey, which takes few."""
_COARSE_STATES = 2500
"""Most states of the coarse grid. More would save a few steps, but one rank does all the work on it."""
_LEAST_SHRINKING = 6
"""Least ratio of the fine grid's states to the coarse grid's."""
_FEWEST_POINTS = 5
"""Fewest points that a state is left with."""
_LARGEST_DISCOUNT = 0.999
"""Discount factor by which the long-run average is corrected, since 1 − P has no inverse."""
_ACCURACY = 0.03
"""Share of their right side to which the coarse equations are solved. Doing better saves no step."""
_MOST_PRODUCTS = 200
"""Most steps of BiCGSTAB on them."""
COARSE_TOLERANCE = 1e-3
"""Tolerance of the coarse model's solve, which settles its policy."""


def coarse_model(model: Model) -> Model | None:
    """Return the model on the coarse grid, or None where a correction would not pay."""
    points = {name: count for name, count in model.points.items() if name != model.hidden}
    if model.years or model.measurements or model.size < LEAST_STATES or not points:
        return None
    fixed = model.size // math.prod(points.values())
    most = max(points.values())
    while most >= _FEWEST_POINTS:
        fewer = {name: min(count, most) for name, count in points.items()}
        if fixed * math.prod(fewer.values()) <= min(_COARSE_STATES, model.size / _LEAST_SHRINKING):
            return model.regridded(fewer)
        most = min(most - 1, _COARSE_STATES)
    return None


class CoarseCorrection:
    """`Corrector` that joins the `fine` model, whose values the `space` holds, to the `coarse` one.

    Both have their states in the same order. `solve` gives the coarse model's outcome, and only rank 0 calls it.
    """

    def __init__(self, fine: Model, coarse: Model, space: ValueSpace, solve: Callable[[], Outcome]) -> None:
        self._coarse, self._space, self._solve, split = coarse, space, solve, space.split
        up = [
            exactly(np.arange(len(own)), len(own)) if len(own) == len(other) else other.between(own.values)
            for own, other in zip(fine.states.values(), coarse.states.values(), strict=True)
        ]
        matrices = [each.block(count) for each, count in zip(up, fine.shape, strict=True)]
        self._masses = math.prod(np.ix_(*(matrix.sum(axis=0) for matrix in matrices)), start=np.ones(())).ravel()
        self._line = line_length(fine)
        self._along_line = matrices[-1].toarray() if self._line > 1 else np.ones((1, 1))
        across, self._across = up[:-1] if self._line > 1 else up, list[csr_array]()
        for tile in split.my_tiles:
            lines = np.arange(split.start + tile.start, split.start + tile.stop, self._line)
            numbers = np.unravel_index(lines, fine.shape)
            rows = (
                own._replace(columns=own.columns[at], weights=np.broadcast_to(own.weights, own.columns.shape)[at])
                for own, at in zip(across, numbers, strict=False)
            )
            self._across.append(product([exactly(np.zeros(1, np.intp), 1), *rows]).block(len(lines)))

    def first_guess(self) -> Floats:
        """Return the coarse model's value, on this rank's part of the fine grid."""
        return self._interpolated(self._space.comm.bcast(lambda: self._solved.value))

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Return the correction to this rank's values, from their residual."""
        comm, size = self._space.comm, self._space.sup_norm(residual)
        sums = ExactSum(self._coarse.size, size)
        for tile, across in zip(self._space.split.my_tiles, self._across, strict=True):
            sums.add(0, (across.T @ (residual[tile].reshape(-1, self._line) @ self._along_line)).ravel() / self._masses)
        means = sums.over(comm)
        correction = self._interpolated(comm.bcast(lambda: self._rest_of_the_way(means)))
        correction[value == 0] = 0.0  # so that a worthless state stays worth exactly 0
        return correction

    def _interpolated(self, coarse: Floats) -> Floats:
        fine = self._space.zeros()
        lines = coarse.reshape(-1, self._along_line.shape[1])
        for tile, across in zip(self._space.split.my_tiles, self._across, strict=True):
            fine[tile] = ((across @ lines) @ self._along_line.T).ravel()
        return fine

    @cached_property
    def _solved(self) -> Outcome:
        return self._solve()

    @cached_property
    def _transition(self) -> Callable[[Floats], Floats]:
        """Return the product with P. It takes each control as exact, which is near enough for a correction."""
        model = self._coarse
        after = post_decision_matrix(model, self._solved.policy)
        expectation = Expectation(model, 0, split_of(model, self._space.comm.solo()), surviving=True)
        return lambda value: after @ np.concatenate(list(expectation(value).values()))

    def _rest_of_the_way(self, residual: Floats) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab

        beta = min(self._coarse.discount, _LARGEST_DISCOUNT)
        P = self._transition
        count = len(residual)
        right = beta * P(residual - residual.mean() * self._coarse.is_average)
        if not (size := np.abs(right).max()):
            return right
        system = LinearOperator((count, count), lambda value: value - beta * P(value), dtype=float)
        with np.errstate(all="ignore"):  # a breakdown is caught below
            found = size * bicgstab(system, right / size, rtol=_ACCURACY, maxiter=_MOST_PRODUCTS)[0]
        if not np.abs(found).max() <= 2 * size / (1 - beta):
            return right
        return found - found.mean() * self._coarse.is_average
