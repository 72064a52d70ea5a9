"""Warnings that follow from the check of a grid, each with the setting that cures it."""

import math

import numpy as np

from hpcsdp.multistate.excursions import NOTABLE, Excursion
from hpcsdp.multistate.grid_check import GridCheck
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import middle_of
from hpcsdp.runtime.numerals import describe, figure_text, with_error

_NOTABLE_BOUND = 0.01
"""Share of the value at the start that the error bound may reach with no warning."""


def grid_warnings(model: Model, check: GridCheck) -> list[str]:
    """Return the warnings of a check."""
    warnings = [_excursion_text(model, each) for each in check.excursions] + check.remarks
    start, value = describe(middle_of(model.states)), figure_text(check.value, 4)
    if check.error_bound > _NOTABLE_BOUND * max(abs(check.value), model.typical_profit):
        warnings.append(
            f"the error bound, {check.error_bound:.2g}, is large beside the value of {value} at {start}. It covers the "
            "worst state, which may be one with a huge penalty. A smaller penalty gives a useful bound."
        )
    if check.fails and check.simulated:
        warnings.append(
            f"the grid may be too {'narrow' if check.excursions else 'coarse'}. From {start} the model's value is "
            f"{value}, but the simulated value is {with_error(*check.simulated)}"
            + (
                ""
                if check.coarse_value is None
                else f", and half as many points give {figure_text(check.coarse_value, 4)}"
            )
            + f". {'Widen it first.' if check.excursions else _cure(model, check)}"
        )
    return warnings


def _excursion_text(model: Model, excursion: Excursion) -> str:
    name, side, stage, share, discounted, farthest = excursion
    keys, cure = model.settings.states[name], "Lower min" if side == "below" else "Raise max"
    what = name if stage == "next" else f"the post-decision state of {name} (its after)"
    years = f"{share:.0%} of the simulated years" if share > NOTABLE else f"{discounted:.0%} of the discounted years"
    return (
        f"{what} is {side} its grid in {years}, as far as {figure_text(farthest)}, where the solver takes it to be at "
        f"the grid's end. {cure if keys.points else 'Add values'} in states.{name}"
        + ', or if it really stops there, set below = "clip"' * (side == "below" and not keys.below)
        + "."
    )


def _cure(model: Model, check: GridCheck) -> str:
    """Name the state whose points matter most."""
    if not model.points:
        return "List more values for the states."
    name = max(model.points, key=lambda name: (check.sensitivities.get(name, math.inf), -model.points[name]))
    values = model.states[name].values
    cure = f"set states.{name}.points = {2 * model.points[name] - 1}"
    is_mostly_low = name != model.hidden and np.median(check.met[name]) < values[len(values) // 3]
    if is_mostly_low and model.settings.states[name].spacing != "log":
        cure += f', or since it is mostly low, states.{name}.spacing = "log"'
        if values[0] <= 0:
            cure += " with a min above 0"
    return f"The points of {name} matter most: {cure}."
