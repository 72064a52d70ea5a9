"""Two-grid correction, which lets a handful of Bellman steps do the work of hundreds.

With T the transition matrix of the current policy and r the residual, the policy's own value lies
(1 − βT)⁻¹ r away. T smooths, so that is well estimated from a few of its exact rows R, with P
interpolating between them: r + P (1 − βRP)⁻¹ βR r. The rows are spaced geometrically near 0, where the value
is singular. The correction only proposes the next iterate: it has no part in the error bound.

With little noise T hardly smooths, and the value has kinks, or a cliff at an Allee threshold. Rows are then
added where they are, and P becomes linear, which cannot overshoot.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.mdp.space import ValueSpace
from hpcsdp.runtime.arrays import Floats, Indices, pieces, sup_norm

_PER_E_FOLD = 8
"""Coarse points to each factor of e, near 0."""
_EVEN = 40
"""Coarse points to the whole range, further up. With those near 0 they give three digits a step."""
SMOOTH_ORDER = 6
"""Points through which each interpolating polynomial passes, while the value is smooth."""
_ADDED_PER_EFFORT = 150
"""Points that are added at kinks after each slow step."""
_MOST_ADDED = 600
"""Most points that are added. Beyond that the coarse solve costs more than a step."""
_BATCH_CELLS = 1 << 16
"""Cells of the rows that are made at once, which is what a core's second-level cache holds."""


def coarse_points(states: int, per_e_fold: int = _PER_E_FOLD) -> Indices:
    """Return the states of the coarse grid, ascending from the first to the last: geometric near 0, then even."""
    points = [0]
    while points[-1] < states - 1:
        points.append(points[-1] + max(1, min(points[-1] // per_e_fold, states // _EVEN)))
    return np.unique(np.rint(np.array(points) * ((states - 1) / points[-1])).astype(np.intp))


def more_points(points: Indices, curves: list[Floats], added: int) -> Indices:
    """Halve the intervals over which the curves are furthest from straight."""
    states, target = np.arange(points[-1] + 1), len(points) + added
    while len(points) < target:
        error = np.sum([np.abs(curve - np.interp(states, points, curve[points])) for curve in curves], axis=0)
        worst = np.maximum.reduceat(error, points[:-1])
        chosen = np.argsort(-worst, kind="stable")[: added // 8]
        chosen = chosen[worst[chosen] > max(worst.max() / 100, 1e-9)]
        if not len(chosen):
            break
        points = np.union1d(points, (points[chosen] + points[chosen + 1]) // 2)
    return points


def interpolation(points: Indices, order: int, states: Floats | None = None) -> csr_array:
    """Return P, of shape (states, points), which interpolates by the polynomial through the `order` nearest `points`.

    By default it is to every state. Any that are given must ascend, and may lie between whole numbers.
    """
    order, states = min(order, len(points)), np.arange(points[-1] + 1) if states is None else states
    nodes = points[np.arange(len(points) - order + 1) + np.arange(order)[:, None]].astype(float)
    gaps = np.where(np.eye(order, dtype=bool)[..., None], 1.0, nodes[:, None] - nodes).prod(axis=1)
    # The states ascend, so those that use one set of nodes are a run.
    firsts = np.searchsorted(states, points[order // 2 : len(points) - (order + 1) // 2])
    runs = np.diff(firsts, prepend=0, append=len(states))
    distances, weights = states - np.repeat(nodes, runs, axis=1), np.repeat(1 / gaps, runs, axis=1)
    for others in (range(order), reversed(range(order))):  # Lagrange's product, over the nodes before and after
        product = np.ones(len(states))
        for k in others:
            weights[k] *= product
            product *= distances[k]
    columns = np.repeat(np.arange(len(runs), dtype=np.int32)[:, None] + np.arange(order, dtype=np.int32), runs, axis=0)
    pointers = np.arange(0, columns.size + 1, order, dtype=np.int32)
    return csr_array((weights.T.ravel(), columns.ravel(), pointers), (len(states), len(points)))


class TwoGrid:
    """`Corrector` that solves for the error on a coarse grid.

    Ranks share the rows in fixed batches, so it gives the same bits on any number of them.

    `rows(points, actions)` gives the rows of βT at these states under these actions, (points, states). `patience` is
    the number of slow steps that pass before rows are added.
    """

    def __init__(self, space: ValueSpace, rows: Callable[[Indices, Indices], Floats], patience: int = 0) -> None:
        self._rows, self._space, self._patience = rows, space, patience
        self._points = coarse_points(space.split.rows)
        self._smooth = interpolation(self._points, SMOOTH_ORDER)
        self._batch = max(1, _BATCH_CELLS // space.split.rows)
        self._known: dict[int, tuple[bytes, Floats, Floats]] = {}

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Return P (1 − βRP)⁻¹ βR r in this rank's states, with more coarse points as `effort` grows."""
        points, spread, split = self._points, self._smooth, self._space.split
        residual, policy = split.allgather(residual), split.allgather(policy)
        if effort := max(effort - self._patience, 0):
            curves = [
                weight * v / max(sup_norm(v), 1e-300) for weight, v in ((10, split.allgather(value)), (1, residual))
            ]
            points = more_points(points, curves, min(_ADDED_PER_EFFORT * effort, _MOST_ADDED))
            spread = interpolation(points, 2)
        count, comm = len(points), self._space.comm
        system = np.zeros((count, count + 1))
        for first, last in list(pieces(0, count, self._batch))[comm.rank :: comm.size]:
            actions = policy[points[first:last]]
            known = None if effort else self._known.get(first)
            if not known or known[0] != actions.tobytes():
                comm.poll()
                rows = self._rows(points[first:last], actions)
                known = actions.tobytes(), rows, rows @ spread
                if not effort:
                    self._known[first] = known
            system[first:last, :count], system[first:last, count] = known[2], known[1] @ residual
        system = comm.allreduce_sum(system)  # exact: one rank has each row
        return (spread @ np.linalg.solve(np.eye(count) - system[:, :count], system[:, count]))[split.mine]
