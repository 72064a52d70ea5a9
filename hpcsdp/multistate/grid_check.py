"""Check of a result's grid, so that a wrong grid is never silent.

Splitting a value between grid points adds noise that the stock does not have. So the model's value in the middle of
its grid is set beside a simulation of the user's functions, and beside a solve on half as many points.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.multistate.model.axes import stencil_at
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States, as_given, checked_start, checked_states, middle_of
from hpcsdp.multistate.model.wiring import describe
from hpcsdp.multistate.multistate_result import MET, OFF_GRID, MultistateResult
from hpcsdp.multistate.simulation.excursions import Excursions
from hpcsdp.multistate.simulation.path_values import LONGEST_RUN, Estimate, Values, estimate
from hpcsdp.multistate.simulation.paths import follow
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.numerals import figure_text, with_error
from hpcsdp.runtime.parallel.communicator import Communicator

_PATHS = 250
"""Simulated paths, which usually give a standard error well under `_NOTABLE_GAP`."""
_MOST_YEARS = 1000
"""Most years for which a discounted infinite horizon is simulated."""
_SAMPLED = 500
"""Simulated years whose states the result keeps, for its pictures."""
_NOTABLE_GAP = 0.05
"""Share by which the model's value may miss the simulated one, beyond three standard errors, with no warning."""
_NOTABLE_COARSE_GAP = 0.15
"""Share by which it may move on half the points, which have about four times the error."""
_NOTABLE_BOUND = 0.01
"""Share of the value at the start that the error bound may reach with no warning."""
_LEAST_POINTS = 3
"""Fewest points of a coarser grid."""
_TOLERANCE = 1e-4
"""Tolerance of a coarser grid's solve, which is far under the gaps that matter."""


class Simulated(NamedTuple):
    """Figures of a policy's paths from the middle of the grid."""

    value: Estimate | None
    """Simulated value, or None if a function failed on the way."""
    doubt: float
    """Share of that value which is not simulated, or has not settled."""
    end_probability: float
    off_grid: dict[str, float]
    met: States
    """Sample of the observed states."""
    warnings: list[str]


def check_grid(model: Model, result: MultistateResult | None, comm: Communicator) -> tuple[dict[str, Any], list[str]]:
    """Return the figures of the check, and its warnings. All ranks must call this, and rank 0 must have the result."""
    start = middle_of(model.states)

    def on_rank_0() -> tuple[float, float, Simulated]:
        assert result
        return result._promise(checked_states(model.states, start)), result.error_bound, simulate(model, result, comm)

    promised, bound, found = comm.bcast(on_rank_0)
    figures: dict[str, Any] = {"promised_value": promised}
    figures |= {OFF_GRID + name: share for name, share in found.off_grid.items()}
    figures |= {MET + name: own for name, own in found.met.items()}
    warnings = list(found.warnings)
    if bound > _NOTABLE_BOUND * max(abs(promised), min(model.typical_profit, 1e100)):
        warnings.append(
            f"the error bound, {bound:.2g}, is large beside the value of {figure_text(promised, 4)} at "
            f"{describe(start)}. It covers the worst state, which may be one with a huge penalty. A smaller penalty "
            "gives a useful bound."
        )
    if found.value is None:
        return figures, warnings
    figures |= {"simulated_value": found.value.mean, "simulated_value_error": found.value.error}
    figures |= {"end_probability": found.end_probability} if model.ending else {}
    halved = _halved(model.points)
    coarse = _promise(model.regridded(halved), start, comm) if halved else promised
    figures |= {"coarse_value": coarse} if halved else {}
    size = max(abs(promised), abs(found.value.mean) if found.value.mean > -np.inf else 0)
    allowed = (_NOTABLE_GAP + found.doubt) * size + 3 * found.value.error
    # A table by survey misses its own value on any grid, since its belief forgets the years before.
    is_missed = not model.measurements and abs(promised - found.value.mean) > allowed
    if is_missed or abs(promised - coarse) > _NOTABLE_COARSE_GAP * size:
        is_narrow = any("its grid in" in warning for warning in warnings)
        warnings.append(
            f"the grid may be too {'narrow' if is_narrow else 'coarse'}. From {describe(start)} the model's value is "
            f"{figure_text(promised, 4)}, but the simulated value is {with_error(*found.value)}"
            + (f", and half as many points give {figure_text(coarse, 4)}" if halved else "")
            + f". {'Widen it first.' if is_narrow else _cure(model, halved, start, coarse, found, comm)}"
        )
    return figures, warnings


def simulate(model: Model, result: MultistateResult, comm: Communicator) -> Simulated:
    """Follow the result's policy from the middle of its grid. A function that fails on the way gives a warning."""
    paths = _PATHS if model.is_random else 1
    start, values, excursions = (
        checked_start(model.states, result._middle, paths),
        Values(model, paths, _MOST_YEARS),
        Excursions(model),
    )
    met, failure = [as_given(model.states, start)], []
    try:
        for year, drawn in enumerate(follow(model, result._policy, start, model.years or LONGEST_RUN, seed=0)):
            comm.poll()
            excursions.add(year, drawn)
            values.add(drawn)
            kept = np.flatnonzero(drawn.going)[: _SAMPLED // 8]
            met.append({name: own[kept] for name, own in as_given(model.states, drawn.seen).items()})
            if values.is_complete:
                break
    except InputError as error:
        failure = [f"the policy could not be simulated, because off the grid's points {error}"]
    seen = {name: np.concatenate([each[name] for each in met[1:] or met]) for name in model.states}
    count = len(next(iter(seen.values())))
    sample = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLED), replace=False))
    return Simulated(
        value=None if failure else estimate(values.values),
        doubt=max(values.extrapolated, bool(values.long_run.unsettled)),
        end_probability=float(np.isfinite(values.lifetimes).mean()),
        off_grid=excursions.shares,
        met={name: own[sample] for name, own in seen.items()},
        warnings=excursions.warnings() + (failure or values.warnings()),
    )


def _halved(points: Mapping[str, int]) -> dict[str, int]:
    return {name: max((count + 1) // 2, _LEAST_POINTS) for name, count in points.items() if count > _LEAST_POINTS}


def _promise(model: Model, start: Mapping[str, Any], comm: Communicator) -> float:
    """Solve the model, and return its gain or its value at `start`."""
    problem = MultistateProblem(model.solved_to(_TOLERANCE), comm.quiet(), keeps_years=False)
    if (outcome := problem.solve()).gain is not None:
        return outcome.gain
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
