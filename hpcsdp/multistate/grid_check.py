"""This module says how far a result's grid can be trusted, so that a wrong grid is never silent.

Splitting a value between grid points adds noise that the stock does not have. So the value that a result promises from
the middle of its grid is set beside a simulation of the true functions, and beside a solve on half as many points.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.mdp.average import gain_bounds
from hpcsdp.mdp.iteration import iterate
from hpcsdp.mdp.state import SolverState
from hpcsdp.multistate.model.axes import stencil_at
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States, as_given, checked_start, checked_states, middle_of
from hpcsdp.multistate.model.wiring import describe
from hpcsdp.multistate.multistate_result import MET, OFF_GRID, MultistateResult
from hpcsdp.multistate.simulation.path_values import Values, estimate, years_needed
from hpcsdp.multistate.simulation.paths import follow
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.numerals import figure_text, with_error
from hpcsdp.runtime.parallel.communicator import Communicator

_PATHS = 1000
"""This many paths are simulated, which usually gives a standard error well under `_NOTABLE_GAP`."""
_MOST_YEARS = 1000
"""An infinite horizon is simulated for at most this many years. The result's value stands for the rest."""
_SAMPLED = 500
"""The result keeps the states of this many of the simulated years, for its pictures."""
_NOTABLE_GAP = 0.05
"""A promise that misses the simulation by this share, beyond three standard errors, gets a warning."""
_NOTABLE_COARSE_GAP = 0.15
"""So does one that moves by this share on half the points, which have about four times the error."""
_NOTABLE_OFF_GRID = 0.01
"""So does a state that is beyond an end of its grid in this share of the years."""
_LEAST_POINTS = 3
"""A coarser grid keeps at least this many points."""
_TOLERANCE = 1e-4
"""A coarser grid is solved to this tolerance, which is far under the gaps that matter."""


class Simulated(NamedTuple):
    """These are the figures of a policy's paths. Shares are of all the simulated years."""

    value: float
    error: float
    end_probability: float
    forbidden: float
    above: dict[str, float]
    below: dict[str, float]
    met: States
    """This is a sample of what the manager saw."""


def check_grid(model: Model, result: MultistateResult | None, comm: Communicator) -> tuple[dict[str, Any], list[str]]:
    """Return the figures of the check, and its warnings. All ranks must call this, and rank 0 must have the result."""
    start = middle_of(model.states)

    def on_rank_0() -> tuple[float, Simulated]:
        assert result
        return result._promise(checked_states(model.states, start)), simulate(model, result, comm)

    promised, found = comm.bcast(on_rank_0)
    figures: dict[str, Any] = {
        "promised_value": promised,
        "simulated_value": found.value,
        "simulated_value_error": found.error,
    }
    figures |= {"end_probability": found.end_probability} if model.ending else {}
    figures |= {OFF_GRID + name: found.above[name] + found.below[name] for name in model.states}
    figures |= {MET + name: own for name, own in found.met.items()}
    halved = _halved(model.points)
    coarse = _promise(model.regridded(halved), start, comm) if halved else promised
    figures |= {"coarse_value": coarse} if halved else {}
    size = max(abs(promised), abs(found.value))
    warnings = _path_warnings(model, found)
    # A table by survey misses its promise on any grid, since its belief forgets the years before.
    is_missed = not model.measurements and abs(promised - found.value) > _NOTABLE_GAP * size + 3 * found.error
    if is_missed or abs(promised - coarse) > _NOTABLE_COARSE_GAP * size:
        warnings.append(
            f"the grid may be too coarse. From {describe(start)} it promises {figure_text(promised, 4)}, but the "
            f"policy earns {with_error(found.value, found.error)} when the functions are simulated"
            + (f", and half as many points promise {figure_text(coarse, 4)}" if halved else "")
            + f". {_cure(model, halved, start, coarse, found, comm)}"
        )
    return figures, warnings


def simulate(model: Model, result: MultistateResult, comm: Communicator) -> Simulated:
    """Follow the result's policy from the middle of its grid."""
    start = checked_start(model.states, result._middle, _PATHS)
    years = years_needed(model, _MOST_YEARS)
    values, axes, met, count = Values(model, _PATHS), model.true_axes, [], 0
    above, below = dict.fromkeys(axes, 0), dict.fromkeys(axes, 0)
    for year, drawn in enumerate(follow(model, result._controls_at, start, years, seed=0)):
        comm.poll()
        values.add(drawn)
        goes_on = drawn.going & ~drawn.moved.ends
        for name, axis in axes.items():
            above[name] += int(axis.is_above(drawn.moved.states[name][goes_on]).sum())
            below[name] += int(axis.is_below(drawn.moved.states[name][goes_on]).sum())
        count += int(goes_on.sum())
        paths = np.arange(_SAMPLED)[np.arange(_SAMPLED) * years // _SAMPLED == year]
        met.append({name: own[paths[drawn.going[paths]]] for name, own in as_given(model.states, drawn.seen).items()})
    rest = 0.0 if model.years or model.is_average else goes_on * stencil_at(model.states, drawn.seen).read(result.value)
    return Simulated(
        *estimate(values.values + model.discount**years * rest),
        end_probability=float(np.isfinite(values.lifetimes).mean()),
        forbidden=values.forbidden_share,
        above={name: own / max(count, 1) for name, own in above.items()},
        below={name: own / max(count, 1) for name, own in below.items()},
        met={name: np.concatenate([each[name] for each in met]) for name in axes},
    )


def _path_warnings(model: Model, found: Simulated) -> list[str]:
    warnings = []
    for name, keys in model.settings.states.items():
        for side, share, cure in (("above", found.above[name], "Raise max"), ("below", found.below[name], "Lower min")):
            is_natural_floor = side == "below" and model.states[name].values[0] == 0
            if share > _NOTABLE_OFF_GRID and not is_natural_floor:
                warnings.append(
                    f"{name} is {side} its grid in {share:.0%} of the simulated years, where the solver takes it to be "
                    f"at the grid's end. {cure if keys.points else 'Add values'} in states.{name}."
                )
    if found.forbidden:
        warnings.append(
            f"between grid points the policy makes a forbidden choice in {found.forbidden:.2%} of the simulated years, "
            "which were counted as earning nothing. Check a choice that `decide` gives near that boundary."
        )
    return warnings


def _halved(points: Mapping[str, int]) -> dict[str, int]:
    return {name: max((count + 1) // 2, _LEAST_POINTS) for name, count in points.items() if count > _LEAST_POINTS}


def _promise(model: Model, start: Mapping[str, Any], comm: Communicator) -> float:
    """Solve the model, and return its gain or its value at `start`."""
    problem = MultistateProblem(model.solved_to(_TOLERANCE), comm.quiet(), keeps_years=False)
    state = SolverState()
    problem.begin(state)
    outcome = iterate(problem.method, state, problem.comm)
    if model.is_average and state.anderson:
        return sum(gain_bounds(state.anderson)) / 2
    columns, weights, _ = stencil_at(problem.model.states, checked_states(model.states, start))
    return float((problem.space.split.pick(outcome.value, columns) * weights).sum())


def _cure(
    model: Model, halved: dict[str, int], start: dict[str, Any], coarse: float, found: Simulated, comm: Communicator
) -> str:
    """Name the state whose points matter most, which is found by halving each one's once more."""
    moves = {
        name: abs(_promise(model.regridded(halved | {name: count}), start, comm) - coarse)
        for name, count in _halved(halved).items()
    }
    if not model.points:
        return "List more values for the states."
    name = max(model.points, key=lambda name: (moves.get(name, math.inf), -model.points[name]))
    values = model.states[name].values
    cure = f"set states.{name}.points = {2 * model.points[name] - 1}"
    is_mostly_low = name != model.hidden and np.median(found.met[name]) < values[len(values) // 3]
    if is_mostly_low and model.settings.states[name].spacing != "log":
        cure += f', or since it is mostly low, states.{name}.spacing = "log"'
        if values[0] <= 0:
            cure += " with a min above 0"
    return f"The points of {name} matter most: {cure}."
