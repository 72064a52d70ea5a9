"""Krylov solvers of linear systems whose product is worked out by all ranks together."""

from collections.abc import Callable

import numpy as np

from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit

_GMRES_RESTART = 40
"""Steps after which GMRES restarts, which bounds its memory."""


def krylov_solve(
    apply: Callable[[Floats], Floats],
    right: Floats,
    comm: Communicator,
    *,
    tolerance: float,
    most_steps: int,
    guess: Floats | None = None,
) -> Floats:
    """Return x with ‖right − apply(x)‖ about `tolerance`·‖right‖ in the 2-norm, of the shape of `right`, on every rank.

    Rank 0 runs SciPy's BiCGSTAB, and GMRES if that breaks down. The other ranks join it in each product. Were they
    all to run the solver, ranks on unlike processors could disagree on when to stop.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    size = float(np.abs(right).max())
    if not size:
        return np.zeros(right.shape)

    def product(vector: Floats) -> Floats:
        comm.poll()
        comm.bcast(lambda: vector)
        return apply(vector.reshape(right.shape)).ravel()

    def solve() -> Floats:
        operator, wanted = LinearOperator((right.size,) * 2, product, dtype=float), right.ravel() / size
        first = None if guess is None else guess.ravel() / size
        with np.errstate(all="ignore"):
            found, failed = bicgstab(operator, wanted, first, rtol=tolerance, maxiter=most_steps)
        if failed or not np.isfinite(found).all():
            cycles = max(1, most_steps // _GMRES_RESTART)
            found, _ = gmres(operator, wanted, first, rtol=tolerance, restart=_GMRES_RESTART, maxiter=cycles)
        comm.bcast(lambda: None)
        return size * found.reshape(right.shape)

    solution = solve() if comm.is_root else right
    while not comm.is_root and (vector := comm.bcast(lambda: right)) is not None:
        comm.poll()
        apply(vector.reshape(right.shape))
    return comm.bcast(lambda: solution)


def sharded_solve(
    apply: Callable[[Floats], Floats], right: Floats, split: RowSplit, *, tolerance: float, most_steps: int
) -> Floats:
    """Solve by BiCGSTAB (van der Vorst 1992) where each rank holds only its own rows, which SciPy's cannot do.

    All ranks get the same inner products, and so stop together. It returns its best iterate, even if it breaks down.
    """
    size = split.comm.allreduce_max(np.array([np.abs(right).max(initial=1e-300)]))[0]
    shadow = residual = direction = right / size
    best = solution = np.zeros(right.shape)
    rho = least = first = split.dots((shadow, shadow))[0]
    with np.errstate(all="ignore"):
        for _ in range(most_steps if first else 0):
            split.comm.poll()
            moved = apply(direction)
            alpha = rho / split.dots((shadow, moved))[0]
            half = residual - alpha * moved
            turned = apply(half)
            # One reduction serves the next residual too, as that is a sum of these two vectors.
            along, length, half_length, *shadows = split.dots(
                (turned, half), (turned, turned), (half, half), (shadow, half), (shadow, turned)
            )
            omega = along / length if length else 0.0
            solution, residual = solution + alpha * direction + omega * half, half - omega * turned
            previous, rho, left = rho, shadows[0] - omega * shadows[1], half_length - omega * along
            if left < least:
                best, least = solution, left
            if not (left > tolerance**2 * first and omega and rho):
                break
            direction = residual + rho / previous * alpha / omega * (direction - omega * moved)
    return size * best
