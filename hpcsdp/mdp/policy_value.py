"""Policy evaluation: (1 − βP) d = r for one policy's transition matrix P, by whichever method suits the chain.

A chain that mixes fast needs only a few products with P. One that mixes slowly does so because each state leads
only to near neighbours, and such a matrix has a cheap sparse LU factorisation. What is neither goes to BiCGSTAB.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, issparse, vstack

from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.runtime.arrays import Flags, Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator

_SWEEPS = 12
"""Products with P in one go. Each costs 1/actions of a Bellman step, and a fast chain gains many thousandfold."""
_FAST_MIXING = 0.03
"""Share to which those sweeps cut the spread of the residual, if the chain mixes fast."""
_DENSE_STATES = 1500
"""Most states for a dense LU, which then takes under a tenth of a second, whatever the matrix."""
_MOST_BAND_WORK = 3e10
"""Largest Σ (a row's bandwidth)² for a sparse LU. That sum bounds its work, which is usually far less."""
_KRYLOV_GAIN = 1e-3
"""Share to which BiCGSTAB cuts the residual. Policy iteration needs no exact solve while the policy changes."""
_KRYLOV_STEPS = 300
"""Most steps of BiCGSTAB."""


class PolicyRows(NamedTuple):
    """Some rows of P, sparse or dense: row `states[k]` is `scale[k] · rows[k]`. A scale of 0 marks a replaced row."""

    states: Indices
    rows: Any
    scale: Floats


@dataclass(frozen=True)
class PolicyMatrix:
    """Transition matrix P of a policy, distributed over the ranks by rows.

    The rows of this rank are in `parts`, so that a few can change without the rest being copied.
    """

    parts: tuple[PolicyRows, ...]
    comm: Communicator

    def without(self, replaced: Flags) -> "PolicyMatrix":
        """Return the matrix with the rows of the flagged states marked as replaced."""
        parts = (part._replace(scale=np.where(replaced[part.states], 0.0, part.scale)) for part in self.parts)
        return PolicyMatrix(tuple(parts), self.comm)

    def __matmul__(self, vector: Floats) -> Floats:
        product = np.zeros(len(vector))
        for states, rows, scale in self.parts:  # a row's replacement comes after it
            # BLAS would round a dense row by its place among the others, and so by the number of ranks.
            product[states] = scale * (rows @ vector if issparse(rows) else np.einsum("ij,j->i", rows, vector))
        return self.comm.allreduce_sum(product)  # exact: one rank has each row

    def allgather(self) -> Floats | csr_array:
        """Return all of P, which is dense if all its rows are."""
        mine = []
        for states, rows, scale in self.parts:
            kept = np.flatnonzero(scale)
            scaled = diags_array(scale[kept]) @ rows[kept] if issparse(rows) else scale[kept, None] * rows[kept]
            mine.append((states[kept], scaled))
        all_states, blocks = zip(*(part for share in self.comm.allgather(mine) for part in share), strict=True)
        whole = stacked(blocks)[np.argsort(np.concatenate(all_states))]
        if issparse(whole):
            whole.sort_indices()
        return whole


def stacked(blocks: Sequence[Any]) -> Any:
    """Stack the blocks one below another. The result is sparse if any of them is."""
    if any(map(issparse, blocks)):
        return vstack([csr_array(block) for block in blocks], format="csr")
    return np.vstack(blocks)


class PolicySolver:
    """Evaluator of one policy after another, which remembers the method that the last one needed."""

    def __init__(self, discount: float, comm: Communicator, *, mixes_slowly: bool = False) -> None:
        self._discount, self._comm = discount, comm
        self._slow = mixes_slowly
        self._can_factor: bool | None = None

    def solve(self, matrix: PolicyMatrix, residual: Floats, allowed: Floats, changed: float) -> Floats:
        """Return d, (states,), with |r − (1 − βP) d| well below |r|, though perhaps not below `allowed`.

        `changed` is the share of states whose action has just changed. The larger it is, the rougher d may be.
        """
        if not self._slow and len(residual) > _DENSE_STATES:
            enough = max(allowed.min() / 10, min(changed / 4, _FAST_MIXING) * np.ptp(residual))
            swept, self._slow = self._sweep(matrix, residual, enough)
            if not self._slow:
                return swept
        if self._can_factor is not False:
            whole = matrix.allgather()
            if isinstance(whole, np.ndarray) and len(residual) <= _DENSE_STATES:
                system = np.eye(len(residual)) - self._discount * whole
            else:
                system = eye_array(len(residual), format="csr") - self._discount * csr_array(whole)
            if self._can_factor or len(residual) <= _DENSE_STATES or _band_work(system) <= _MOST_BAND_WORK:
                self._can_factor = True
                return self._comm.bcast(lambda: solve_by_factoring(system, residual))
            self._can_factor = False
        return self._krylov(matrix, residual, allowed)

    def _sweep(self, matrix: PolicyMatrix, residual: Floats, enough: float) -> tuple[Floats, bool]:
        """Return r + βPr + (βP)²r + ..., and whether the chain mixes too slowly for that.

        Once the terms are nearly constant over the states, the rest is a geometric series (MacQueen 1966).
        """
        total, term, first_spread = residual.copy(), residual, np.ptp(residual)
        for _ in range(_SWEEPS):
            self._comm.poll()
            term = self._discount * (matrix @ term)
            total += term
            if np.ptp(term) <= enough:
                break
        else:
            if np.ptp(term) > _FAST_MIXING * first_spread:
                return total, True
        return total + self._discount / (1 - self._discount) * term.mean(), False

    def _krylov(self, matrix: PolicyMatrix, residual: Floats, allowed: Floats) -> Floats:
        """Run BiCGSTAB on states scaled by `allowed`, so that small values are solved as well as large ones."""
        scale = allowed / allowed.max()

        def apply(scaled: Floats) -> Floats:
            return scaled - self._discount * (matrix @ (scaled * scale)) / scale

        found = krylov_solve(apply, residual / scale, self._comm, tolerance=_KRYLOV_GAIN, most_steps=_KRYLOV_STEPS)
        return residual + self._discount * (matrix @ (found * scale))


def solve_by_factoring(system: Floats | csr_array, right: Floats) -> Floats:
    """Solve a linear system whose rows are diagonally dominant, by factoring it.

    Every pivot is on the diagonal, so a huge entry of `right` spoils no state that cannot reach it. LAPACK takes those
    pivots by itself if it is given the transpose.
    """
    if isinstance(system, np.ndarray) or len(right) <= _DENSE_STATES:
        from scipy.linalg import lu_factor, lu_solve

        dense = system if isinstance(system, np.ndarray) else system.toarray()
        return lu_solve(lu_factor(dense.T), right, trans=1)
    from scipy.sparse.linalg import splu

    return splu(system.tocsc(), diag_pivot_thresh=0.0).solve(right)


def _band_work(system: csr_array) -> float:
    """Return the work of a banded factorisation in a good order. A few states that many lead to are ordered last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = csr_array(abs(system) + abs(system.T))
    kept = np.flatnonzero(np.diff(links.indptr) <= 10 * np.sqrt(links.shape[0]))
    hubs, links = links.shape[0] - len(kept), links[kept][:, kept]
    if not len(kept):
        return float(hubs) ** 3
    position = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    reach = position - np.minimum.reduceat(position[links.indices], links.indptr[:-1])
    return float(np.square(reach + hubs, dtype=float).sum()) + float(hubs) ** 3
