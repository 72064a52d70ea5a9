"""Distributed solver for any finite Markov decision process."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from hpcsdp.api.solves import Walltime, stopper_for
from hpcsdp.fishery.config.read import load_config
from hpcsdp.fishery.config.slips import discount_slip, factor_hint
from hpcsdp.fishery.model.objective import Objective
from hpcsdp.mdp.iteration import Solution, StoppingRule
from hpcsdp.mdp.solve_job import CHECKPOINT_EVERY, SolveJob
from hpcsdp.mdp.stored import WORTH_PICKING, Action, StoredOperator
from hpcsdp.mdp.stored_problem import StoredProblem
from hpcsdp.runtime.arrays import Flags, Floats
from hpcsdp.runtime.checks import check_count
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import address_space_left, available_memory, size
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.parallel.start import all_ranks
from hpcsdp.runtime.storage.files import PathLike

_ROW_SUM_TOLERANCE = 1e-6
"""Most by which a row's probabilities may miss a sum of 1, which allows for single precision.

Rows within it are rescaled to sum to 1, so the error bound holds.
"""
_PRECISION = 1e-13
"""Bound on the relative rounding of a product with a stored block. It is ample for rows of 100,000 entries."""
_LAYOUTS = {"action-state-next": (0, 1, 2), "state-action-next": (1, 0, 2), "state-next-action": (2, 0, 1)}
"""Axes of the action, the state and the next state, in each layout of an array of transitions."""
_BYTES_A_STATE = 32
"""Bytes for each state and action: its reward, row scale, final payment and entry of Q."""


def solve_mdp(
    transition: Callable[[int], Any] | Sequence[Any] | ArrayLike,
    reward: Callable[[int], ArrayLike] | ArrayLike,
    *,
    states: int | None = None,
    actions: int | None = None,
    discount_rate: float = 0.05,
    horizon: int | Literal["infinite"] = "infinite",
    terminal: ArrayLike | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    layout: str | None = None,
    output: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
    walltime: Walltime = None,
    comm: Any = None,
    **unknown: Any,
) -> Solution:
    """Solve V[s] = max over a of reward[s, a] + β Σ P_a[s, s'] V[s'], where β = 1/(1 + discount_rate).

    The method is chosen to suit the chain.

    Parameters
    ----------
    transition : sequence, array or callable
        Each action's block P_a, (states, states), dense or in any `scipy.sparse` format. Give a list, one array, or a
        function of `a`, which is called only on the rank that owns that action.
    reward : array or callable
        An array (states, actions), or a function that returns column `a`. A reward of -inf forbids an action in a
        state.
    states : int, optional
        The number of states. It is needed only if `transition` and `reward` are both functions.
    actions : int, optional
        The number of actions, which is needed in the same case.
    discount_rate : float
        The rate, such as 0.05, and not the factor β.
    horizon : int or "infinite"
        The number of years.
    terminal : array, optional
        Each state's value after a finite horizon.
    tolerance : float
        The error allowed in an infinite horizon's value, as a share of that value.
    max_iterations : int
        The number of steps after which an infinite horizon gives up.
    layout : str, optional
        The axes of a single array of transitions: "action-state-next", or "state-action-next" as QuantEcon has them,
        or "state-next-action" as MDPtoolbox for R has. Without it the shape decides. A cube, whose shape cannot, is
        taken in the first way, with a warning.
    output : str or path-like, optional
        An HDF5 file. With it, the solve keeps checkpoints, resumes from them, and writes its solution there.
    force : bool
        Whether other work that is already at the output may be replaced.
    checkpoint_every : float
        The seconds between checkpoints, if there is an `output`.
    walltime : float or str, optional
        The time allowed, in seconds or in one of SLURM's formats. `Stopped` is raised shortly before it has passed.
    comm : mpi4py communicator, optional
        The ranks that share the work, by default all. Every rank must make the call, and each gets the result.

    Returns
    -------
    Solution
        The value and the best action in each state, with the status and the error bound.

    Examples
    --------
    >>> import hpcsdp
    >>> wait, cut = [[0.1, 0.9], [0.1, 0.9]], [[1, 0], [1, 0]]
    >>> solution = hpcsdp.solve_mdp([wait, cut], [[0, 0], [1, 3]], discount_rate=0.25)
    >>> solution.policy.tolist(), solution.value.round(2).tolist()
    ([0, 1], [6.28, 8.02])
    """
    for name, value in unknown.items():
        is_discount = name.startswith(("discount", "beta", "gamma"))
        hint = f" The argument is discount_rate. {factor_hint(value)}" if is_discount else ""
        raise InputError(f"solve_mdp has no argument {name}.{hint}")
    with all_ranks(comm, stopper_for(walltime)) as comm:
        table = None if callable(reward) else _numbers("reward", reward)
        block_of, states, actions = _blocks_and_sizes(_by_action(transition, layout, comm), table, states, actions)
        if table is not None:
            table = np.ascontiguousarray(_numbers("reward", table, (states, actions)).T)
        years, discount, rule = _settings(horizon, discount_rate, tolerance, max_iterations, comm)
        final = None if terminal is None else _numbers("terminal", terminal, (states,))
        if final is not None and not (years and np.isfinite(final).all()):
            raise InputError("terminal must be finite, and needs a finite horizon.")
        count_bytes = _memory_guard(states, actions, comm)

        def make(action: int) -> Action:
            given = reward(action) if callable(reward) else np.asarray(table)[action]
            rewards = _numbers(f"the reward of action {action}", given, (states,))
            # A function may hand back the same buffer each time, so only its blocks are copied.
            block, row_scale = _stochastic(action, block_of(action), rewards > -np.inf, copy=callable(transition))
            count_bytes(block)
            return Action(block, rewards.copy(), 0.0 if final is None else row_scale * (block @ final), row_scale)

        operator = StoredOperator(
            states=states, actions=actions, make=make, discount=discount, precision=_PRECISION, comm=comm
        )
        problem = StoredProblem(operator, years, rule, comm, "" if output is None else operator.fingerprint())
        found = SolveJob(problem, force=force, checkpoint_every=checkpoint_every).run(output)
        solved = comm.bcast(lambda: found)
        assert solved
        if solved.status != "converged":
            warn(comm, [f"not converged after {solved.iterations} iterations: raise max_iterations."])
        tables = {name: table for name, table in solved.arrays.items() if solved.labels[name].axes}
        return Solution(**tables, status=solved.status, error_bound=solved.error_bound, iterations=solved.iterations)


def _settings(
    horizon: Any, rate: float, tolerance: float, max_iterations: int, comm: Communicator
) -> tuple[int | None, float, StoppingRule]:
    """Check these arguments as a configuration's keys. Return the years, β and the stopping rule."""
    given = {
        "time": {"horizon": horizon, "discount_rate": rate},
        "solver": {"tolerance": tolerance, "max_iterations": max_iterations},
    }
    try:
        config = load_config(given)
    except InputError as error:
        raise InputError(str(error).replace("time.", "").replace("solver.", "")) from None
    warn(comm, filter(None, [discount_slip("discount_rate", config.time.discount_rate)]))
    objective = Objective.from_config(config)
    return objective.years, objective.discount, StoppingRule(config.solver.tolerance, config.solver.max_iterations)


def _by_action(transition: Any, layout: str | None, comm: Communicator) -> Any:
    """Put the actions first, if the transitions are one array."""
    if layout is not None:
        if layout not in tuple(_LAYOUTS):
            raise InputError(f'layout "{layout}" is not allowed: it must be one of {", ".join(_LAYOUTS)}.')
        if _LAYOUTS[layout] == (0, 1, 2):
            return transition
        if (transition := _numbers("transition", transition)).ndim != 3:
            raise InputError(f'layout "{layout}" needs an array with three axes, and its shape is {transition.shape}.')
        return transition.transpose(_LAYOUTS[layout])
    if getattr(transition, "ndim", 0) != 3:
        return transition
    fitting = [order for order in _LAYOUTS.values() if transition.shape[order[1]] == transition.shape[order[2]]]
    if len(fitting) > 1 and len(transition) > 1:
        cube = (
            "transition has as many actions as states, so its shape does not show which axis is which. It is taken as "
            'layout="action-state-next". If it is QuantEcon\'s, give layout="state-action-next".'
        )
        warn(comm, [cube])
    return transition.transpose(fitting[0]) if fitting else transition


def _blocks_and_sizes(
    transition: Any, reward: Floats | None, states: Any, actions: Any
) -> tuple[Callable[[int], Any], int, int]:
    """Return a function that gives each block, with the sizes that were given or that the arrays imply."""
    implied: tuple[Any, Any] = reward.shape if reward is not None and reward.ndim == 2 else (None, None)
    block_of = transition
    if not callable(transition):
        if issparse(transition) or not hasattr(transition, "__len__") or not len(transition):
            raise InputError(
                "transition must be a list of blocks, an array of shape (actions, states, states), or a function."
            )
        block_of, implied = transition.__getitem__, (next(iter(np.shape(transition[0])), 1), len(transition))
        if actions not in (None, len(transition)):
            raise InputError(f"transition holds {len(transition)} blocks, and actions is {actions}.")
    states = implied[0] if states is None else states
    actions = implied[1] if actions is None else actions
    check_count("states", states, 1, 2**31 - 1)
    check_count("actions", actions, 1, 2**31 - 2)
    return block_of, states, actions


def _memory_guard(states: int, actions: int, comm: Communicator) -> Callable[[Any], None]:
    """Return a function to call with each block, which refuses as soon as it is plain that they will not all fit."""
    sharing, sizes = len(comm.ranks_on_node()), []
    room = min(available_memory(sharing) / sharing, address_space_left())

    def count(block: Any) -> None:
        held = (1 + WORTH_PICKING) * (block.data.nbytes + block.indices.nbytes) if issparse(block) else block.nbytes
        sizes.append(held + _BYTES_A_STATE * states)
        if (need := sum(sizes) / len(sizes) * -(-actions // comm.size)) > room:
            raise InputError(
                f"blocks like these need about {size(need)} of memory a rank, and {size(room)} is available. "
                f"About {int(actions * room / need):,} of the {actions:,} actions would fit: use more nodes."
            )

    return count


def _numbers(what: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """Return an array of doubles, and refuse another `shape`, NaN or +inf."""
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    if shape not in (None, values.shape):
        hint = " Transpose it." if values.shape[::-1] == shape else ""
        raise InputError(f"{what} has shape {values.shape}, and must have shape {shape}.{hint}")
    if not values.max(initial=0) < np.inf:
        raise InputError(f"{what} holds NaN or +inf, at index {np.argwhere(~(values < np.inf))[0].tolist()}.")
    return values


def _stochastic(action: int, given: Any, allowed: Flags, *, copy: bool) -> tuple[Any, Floats]:
    """Return a checked block, and the factors that make its `allowed` rows sum to exactly 1."""
    what, states = f"the transition block of action {action}", len(allowed)
    block: Any
    try:
        block = (
            csr_array(given, dtype=float, copy=copy) if issparse(given) else np.array(given, float, copy=copy or None)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a matrix: {error}") from None
    if block.shape != (states, states):
        raise InputError(f"{what} has shape {block.shape}, and must have shape {(states, states)}.")
    with np.errstate(invalid="ignore"):
        sums = block @ np.ones(states)
    if not ((block.data if issparse(block) else block).min(initial=0) > -1e-12 and np.isfinite(sums).all()):
        raise InputError(f"{what} holds a probability that is negative, NaN or infinite.")
    sums = np.where(allowed, sums, 1.0)
    if abs(sums[worst := np.abs(sums - 1).argmax()] - 1) > _ROW_SUM_TOLERANCE:
        by_column = np.abs(np.where(allowed, np.ones(states) @ block, 1.0) - 1).max() <= _ROW_SUM_TOLERANCE
        hint = " Its columns sum to 1, so transpose it: a row is the state that you start from." * bool(by_column)
        raise InputError(
            f"row {worst} of {what} sums to {sums[worst]:.9g}, not to 1 within {_ROW_SUM_TOLERANCE:g}.{hint}"
        )
    return block, 1 / sums
