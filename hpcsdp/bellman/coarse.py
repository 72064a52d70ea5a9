"""The two-grid correction, which lets a handful of Bellman steps do the work of hundreds.

With T the transition matrix of the current policy and r the residual, the policy's own value lies
(1 − βT)⁻¹ r away. T smooths, so that is well estimated from a few of its exact rows R, with P
interpolating between them: r + P (1 − βRP)⁻¹ βR r. The rows are spaced geometrically near 0, where the value
is singular. The correction only proposes the next iterate: it has no part in the error bound.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices, pieces
from hpcsdp.bellman.payoff import Lattice
from hpcsdp.blocks.convolve import convolve
from hpcsdp.parallel.team import Team

_PER_E_FOLD = 8
_EVEN = 40
_ORDER = 4
_BATCH_CELLS = 1 << 16


def coarse_points(states: int) -> Indices:
    points = [0]
    while points[-1] < states - 1:
        points.append(points[-1] + max(1, min(points[-1] // _PER_E_FOLD, states // _EVEN)))
    return np.unique(np.rint(np.array(points) * ((states - 1) / points[-1])).astype(np.intp))


def interpolation(points: Indices) -> csr_array:
    """Local polynomial interpolation from `points` to every state."""
    order, states = min(_ORDER, len(points)), np.arange(points[-1] + 1)
    first = np.clip(np.searchsorted(points, states, "right") - order // 2, 0, len(points) - order)
    columns = first + np.arange(order)[:, None]
    nodes = points[columns]
    weights = np.ones(columns.shape)
    for k in range(order):
        for other in set(range(order)) - {k}:
            weights[k] *= (states - nodes[other]) / (nodes[k] - nodes[other])
    return csr_array((weights.T.ravel(), columns.T.ravel(), order * np.arange(len(states) + 1)))


def escapement_law(lattice: Lattice, stock: Floats, harvest: Floats) -> Floats:
    """The distribution of max(x − h, 0) on the stock grid, from independent ones of x and h."""
    stocks, harvests = np.flatnonzero(stock), np.flatnonzero(harvest)
    first, band = lattice.split(harvests[0], harvest[None, harvests[0] : harvests[-1] + 1])
    shift = first + band.shape[1] - 1 - stocks[0]
    law = convolve(band[:, ::-1], stock[stocks[0] : stocks[-1] + 1], shift, shift + len(stock))[0]
    law[0] = 1 - law[1:].sum()
    return law


class TwoGrid:
    """A `Corrector`. Ranks share the rows in fixed batches, so it gives the same bits at any rank count."""

    def __init__(self, states: int, rows: Callable[[Indices, Indices], Floats], team: Team) -> None:
        """`rows(points, quotas)` gives the rows of βT at these states under these quotas."""
        self._rows, self._team = rows, team
        self._points = coarse_points(states)
        self._interpolation = interpolation(self._points)
        batches = pieces(0, len(self._points), max(1, _BATCH_CELLS // states))
        self._batches = list(batches)[team.rank :: team.size]
        self._known: dict[int, tuple[bytes, Floats, Floats]] = {}

    def __call__(self, residual: Floats, policy: Indices) -> Floats:
        count = len(self._points)
        system = np.zeros((count, count + 1))
        for first, last in self._batches:
            points = self._points[first:last]
            key = policy[points].tobytes()
            if first not in self._known or self._known[first][0] != key:
                self._team.poll()
                rows = self._rows(points, policy[points])
                self._known[first] = key, rows, rows @ self._interpolation
            _, rows, system[first:last, :count] = self._known[first]
            system[first:last, count] = rows @ residual
        system = self._team.total(system)  # exact: one rank has each row
        return self._interpolation @ np.linalg.solve(np.eye(count) - system[:, :count], system[:, count])
