"""The distributed solver for any finite Markov decision process."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hpcsdp.analysis.setting import check_count
from hpcsdp.arrays import Floats
from hpcsdp.config.read import load_config
from hpcsdp.errors import InputError
from hpcsdp.mdp.iteration import Solution, StoppingRule, iterate
from hpcsdp.mdp.state import SolverState
from hpcsdp.mdp.stored import Column, StoredOperator
from hpcsdp.parallel.machine import available_memory, size
from hpcsdp.parallel.reporting import log
from hpcsdp.parallel.start import teamwork

_ROW_SUM_TOLERANCE = 1e-6
"""Loose enough for single precision. Rows within it are rescaled to sum to 1, so the error bound holds."""


def solve_mdp(
    transition: Callable[[int], Any],
    reward: Callable[[int], ArrayLike] | ArrayLike,
    *,
    states: int,
    actions: int,
    discount_rate: float = 0.05,
    horizon: int | Literal["infinite"] = "infinite",
    terminal: ArrayLike | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    comm: Any = None,
) -> Solution:
    """Maximise the discounted reward of a finite MDP. Every rank must call this, and each gets the solution.

    `transition(a)` returns action `a`'s states × states block, in any `scipy.sparse` format; it is called only on
    the rank that owns `a`. `reward` is a states × actions matrix, or a function that returns column `a`. A reward
    of -inf forbids that action in that state. `terminal` is each state's value after a finite horizon.
    """
    with teamwork(comm) as team:
        check_count("states", states, 1, 2**31 - 1)
        check_count("actions", actions, 1, 2**31 - 2)
        config = load_config(
            {
                "time": {"horizon": horizon, "discount_rate": discount_rate},
                "solver": {"tolerance": tolerance, "max_iterations": max_iterations},
            }
        )
        years = None if config.time.horizon == "infinite" else config.time.horizon
        final = np.zeros(states) if terminal is None else _numbers("terminal", terminal, (states,))
        if not np.isfinite(final).all() or (terminal is not None and not years):
            raise InputError("terminal must be finite, and needs a finite horizon.")
        table = None if callable(reward) else _numbers("reward", reward, (states, actions))
        sharing = team.ranks_on_node()
        room, sizes = available_memory(sharing) / sharing, []

        def column(action: int) -> Column:
            given = reward(action) if callable(reward) else np.asarray(table)[:, action]
            rewards = _numbers(f"the reward of action {action}", given, (states,))
            block = _stochastic(action, transition(action), rewards > -np.inf)
            sizes.append(block.data.nbytes + block.indices.nbytes + 24 * states)
            if (need := np.mean(sizes) * -(-actions // team.size)) > room:
                raise InputError(
                    f"blocks like these need about {size(need)} of memory a rank, and {size(room)} is available. "
                    f"About {int(actions * room / need):,} of the {actions:,} actions would fit: use more nodes."
                )
            return block, rewards, block @ final

        operator = StoredOperator(states, actions, column, 1 / (1 + discount_rate), team)
        solution = iterate(operator, StoppingRule(years, tolerance, config.solver.max_iterations), SolverState(), team)
        if solution.status != "converged" and team.is_root:
            log.warning("not converged after %d iterations: raise max_iterations.", solution.iterations)
        return team.on_root(lambda: solution)


def _numbers(what: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    if values.shape != shape:
        raise InputError(f"{what} has shape {values.shape}, and must have shape {shape}.")
    if not values.max() < np.inf:
        raise InputError(f"{what} holds NaN or +inf, at index {np.argwhere(~(values < np.inf))[0].tolist()}.")
    return values


def _stochastic(action: int, given: Any, allowed: np.ndarray) -> csr_array:
    what, states = f"the transition block of action {action}", len(allowed)
    try:
        block = csr_array(given, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a matrix: {error}") from None
    if block.shape != (states, states):
        raise InputError(f"{what} has shape {block.shape}, and must have shape {(states, states)}.")
    if not (np.isfinite(block.data) & (block.data > -1e-12)).all():
        raise InputError(f"{what} holds a probability that is negative, NaN or infinite.")
    sums = np.where(allowed, block.sum(axis=1), 1.0)
    if abs(sums[worst := np.abs(sums - 1).argmax()] - 1) > _ROW_SUM_TOLERANCE:
        raise InputError(f"row {worst} of {what} sums to {sums[worst]:.9g}, not to 1 within {_ROW_SUM_TOLERANCE:g}.")
    block.data /= np.repeat(sums, np.diff(block.indptr))
    return block
