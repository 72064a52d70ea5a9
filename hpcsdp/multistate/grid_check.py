"""Check of a result's grid, in numbers. `grid_warnings` puts them into words.

Splitting a value between grid points adds noise that the stock does not have. So the model's value in the middle of
its grid is set beside a simulation of the user's functions, and beside a solve on half as many points.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsdp.multistate.excursions import Excursion, Excursions
from hpcsdp.multistate.model.axes import stencil_at
from hpcsdp.multistate.model.model import Model, halved
from hpcsdp.multistate.model.points import States, as_given, checked_start, checked_states, middle_of
from hpcsdp.multistate.multistate_result import MET, OFF_GRID, MultistateResult
from hpcsdp.multistate.policies.belief_filter import filtered, seen_in
from hpcsdp.multistate.simulator import ModelSimulator, criterion_of
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.simulation.estimates import Estimate, estimate
from hpcsdp.simulation.evaluation import evaluate
from hpcsdp.simulation.interface import Year, paths_in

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
_TOLERANCE = 1e-4
"""Tolerance of a coarser grid's solve, which is far under the gaps that matter."""


@dataclass(frozen=True, kw_only=True)
class GridCheck:
    """Figures of the check, all from the middle of the grid."""

    value: float
    """The model's value, or its gain."""
    error_bound: float
    off_grid: dict[str, float]
    """Share of the simulated years in which each state was beyond its grid."""
    excursions: list[Excursion]
    met: States
    """Sample of the observed states."""
    remarks: list[str]
    """What the simulation had to say of itself, such as why it failed."""
    simulated: Estimate | None = None
    """Simulated value of the policy, or None if a function failed on the way."""
    doubt: float = 0.0
    """Share of that value which was not simulated, or has not settled."""
    end_probability: float | None = None
    coarse_value: float | None = None
    """The model's value on half as many points."""
    sensitivities: dict[str, float] = field(default_factory=dict)
    """How far that moves when each state's points are halved once more. It is worked out only if the check `fails`."""
    fails: bool = False
    """Whether the three values disagree notably."""

    @property
    def attributes(self) -> dict[str, Any]:
        """Figures that a result's file keeps."""
        figures = {
            "promised_value": self.value,
            "end_probability": self.end_probability,
            "coarse_value": self.coarse_value,
        }
        figures |= zip(("simulated_value", "simulated_value_error"), self.simulated or (), strict=False)
        by_state = {OFF_GRID + name: own for name, own in self.off_grid.items()}
        return (
            {name: own for name, own in figures.items() if own is not None}
            | by_state
            | {MET + name: own for name, own in self.met.items()}
        )


def check_grid(model: Model, result: MultistateResult | None, comm: Communicator) -> GridCheck:
    """Check a result. All ranks must call this, and rank 0 must have the result."""
    check = comm.bcast(lambda: _simulated(model, result, comm))
    if check.simulated is None:
        return check
    (mean, error), fewer = check.simulated, halved(model.points)
    coarse = _middle_value(model, fewer, comm) if fewer else check.value
    size = max(abs(check.value), abs(mean) if mean > -np.inf else 0)
    # A table by survey misses its own value on any grid, since its belief forgets the years before.
    is_missed = not model.measurements and abs(check.value - mean) > (_NOTABLE_GAP + check.doubt) * size + 3 * error
    fails = is_missed or abs(check.value - coarse) > _NOTABLE_COARSE_GAP * size
    again = halved(fewer) if fails and not check.excursions else {}
    moves = {name: abs(_middle_value(model, fewer | {name: count}, comm) - coarse) for name, count in again.items()}
    return replace(check, coarse_value=coarse if fewer else None, sensitivities=moves, fails=fails)


def _simulated(model: Model, result: MultistateResult | None, comm: Communicator) -> GridCheck:
    """Follow the result's policy from the middle of its grid."""
    assert result
    start = checked_start(model.states, result._middle, _PATHS if model.is_random else 1)
    excursions, met = Excursions(model), [as_given(model.states, start)]

    def watch(year: Year) -> None:
        comm.poll()
        excursions.add(year)
        kept = np.flatnonzero(year.going)[: _SAMPLED // 8]
        met.append({name: own[kept] for name, own in as_given(model.states, seen_in(year, model)).items()})

    figures: dict[str, Any]
    try:
        criterion = replace(criterion_of(model), most_years=_MOST_YEARS)
        values = evaluate(ModelSimulator(model), filtered(result._policy, model), criterion, start, 0, watchers=[watch])
        figures = {"simulated": estimate(values.values), "remarks": values.warnings()}
        figures["doubt"] = max(values.extrapolated, bool(values.long_run.unsettled))
        figures["end_probability"] = float(np.isfinite(values.lifetimes).mean()) if model.ending else None
    except InputError as error:
        figures = {"remarks": [f"the policy could not be simulated, because off the grid's points {error}"]}
    seen = {name: np.concatenate([each[name] for each in met[1:] or met]) for name in model.states}
    sample = np.sort(np.random.default_rng(0).choice(paths_in(seen), min(paths_in(seen), _SAMPLED), replace=False))
    return GridCheck(
        value=result._value_at(checked_states(model.states, result._middle)),
        error_bound=result.error_bound,
        off_grid=excursions.shares,
        excursions=excursions.notable(),
        met={name: own[sample] for name, own in seen.items()},
        **figures,
    )


def _middle_value(model: Model, points: Mapping[str, int], comm: Communicator) -> float:
    """Solve the model on so many points, and return its gain or its value in the middle of the model's own grid."""
    problem = MultistateProblem(model.regridded(points).solved_to(_TOLERANCE), comm.quiet(), keeps_years=False)
    if (outcome := problem.solve()).gain is not None:
        return outcome.gain
    columns, weights, _ = stencil_at(problem.model.states, checked_states(model.states, middle_of(model.states)))
    return float((problem.space.split.pick(outcome.value, columns) * weights).sum())
