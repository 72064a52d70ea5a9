"""Linear systems whose product is worked out by all ranks together."""

from collections.abc import Callable

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.parallel.team import Team

_GMRES_RESTART = 40


def krylov_solve(
    apply: Callable[[Floats], Floats],
    right: Floats,
    team: Team,
    *,
    tolerance: float,
    most_steps: int,
    guess: Floats | None = None,
) -> Floats:
    """x with ‖right − apply(x)‖ about `tolerance`·‖right‖ in the 2-norm, of the shape of `right`, on every rank.

    Rank 0 runs SciPy's BiCGSTAB, and GMRES if that breaks down. The other ranks join it in each product. Were they
    all to run the solver, ranks on unlike processors could disagree on when to stop.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    size = float(np.abs(right).max())
    if not size:
        return np.zeros(right.shape)

    def product(vector: Floats) -> Floats:
        team.poll()
        team.bcast(lambda: vector)
        return apply(vector.reshape(right.shape)).ravel()

    def solve() -> Floats:
        operator, wanted = LinearOperator((right.size,) * 2, product, dtype=float), right.ravel() / size
        first = None if guess is None else guess.ravel() / size
        with np.errstate(all="ignore"):
            found, failed = bicgstab(operator, wanted, first, rtol=tolerance, maxiter=most_steps)
        if failed or not np.isfinite(found).all():
            cycles = max(1, most_steps // _GMRES_RESTART)
            found, _ = gmres(operator, wanted, first, rtol=tolerance, restart=_GMRES_RESTART, maxiter=cycles)
        team.bcast(lambda: None)
        return size * found.reshape(right.shape)

    solution = solve() if team.is_root else right
    while not team.is_root and (vector := team.bcast(lambda: right)) is not None:
        team.poll()
        apply(vector.reshape(right.shape))
    return team.bcast(lambda: solution)
