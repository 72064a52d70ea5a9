"""This module makes a user's function into a policy. Its arguments name what it reads, as a model's functions do."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States, as_given, require_names, snapped
from hpcsdp.multistate.model.settings import YEAR
from hpcsdp.multistate.model.wiring import describe, wire
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError


def held_to_grid(model: Model, control: str, wanted: Floats) -> Floats:
    """Return a control's values held within its grid, and on its list if it has one."""
    axis, is_listed = model.controls[control], model.settings.controls[control].values is not None
    return snapped(axis, wanted) if is_listed else np.clip(wanted, *axis.values[[0, -1]])


class Rule:
    """This `Policy` calls a function of the states, the parameters and the year, which gives the controls by name.

    The function may take arrays, or one state at a time. What it gives is held within each control's grid, and on its
    list if it has one, so that a rule has the choices that the solver has.
    """

    def __init__(self, function: Callable[..., Any], label: str, model: Model) -> None:
        if not callable(function):
            raise InputError(f"{label} must be a function, and {type(function).__name__} was given.")
        readable = [*model.states, *model.settings.parameters, YEAR]
        self._reads = wire(function, label, readable, [*readable, *model.controls, *model.shocks]).reads
        self._function, self._label, self._model = function, label, model
        self.constants: dict[str, float] = {
            name: float(each.default)
            for name, each in inspect.signature(function).parameters.items()
            if name not in readable and _is_number(each.default)
        }
        """These are its other arguments that have numbers as their defaults. A comparison tunes them."""

    def __call__(self, year: int, seen: States) -> States:
        model, count = self._model, len(next(iter(seen.values())))
        states = {name: own for name, own in as_given(model.states, seen).items() if name in self._reads}
        fixed = {name: own for name, own in model.constants(year).items() if name in self._reads} | self.constants
        with np.errstate(all="ignore"):
            controls = self._at_once(states, fixed, count) or self._one_by_one(states, fixed, count)
        for name in model.controls:
            if not (is_finite := np.isfinite(controls[name])).all():
                state = {key: own[is_finite.argmin()] for key, own in states.items()}
                raise InputError(
                    f"{self._label} gave {name} = {controls[name][is_finite.argmin()]} at {describe(state)}."
                )
            controls[name] = held_to_grid(model, name, controls[name])
        return controls

    def _at_once(self, states: States, fixed: dict[str, Any], count: int) -> States | None:
        """Try all the paths in one call. One number for many may be a maximum over them, so it is checked at two."""
        with suppress(Exception):
            found = self._by_name(self._function(**{name: own.copy() for name, own in states.items()}, **fixed))
            controls: States = {
                name: np.broadcast_to(np.ma.asarray(own, float).filled(np.nan), count) for name, own in found.items()
            }
            if not states or all(np.ndim(own) for own in found.values()):
                return controls
            ends = self._one_by_one({name: own[[0, -1]] for name, own in states.items()}, fixed, 2)
            if all(np.allclose(own[[0, -1]], ends[name], 1e-12, 0) for name, own in controls.items()):
                return controls
        return None

    def _one_by_one(self, states: States, fixed: dict[str, Any], count: int) -> States:
        controls = {name: np.empty(count) for name in self._model.controls}
        for path in range(count):
            state = {name: own[path] for name, own in states.items()}
            try:
                for name, value in self._by_name(self._function(**state, **fixed)).items():
                    controls[name][path] = float(value)
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"{self._label} raised {type(error).__name__} at {describe(state)}: {error}"
                ) from error
        return controls

    def _by_name(self, given: Any) -> Mapping[str, Any]:
        controls = self._model.controls
        if not isinstance(given, Mapping):
            if len(controls) > 1:
                raise InputError(f"it must return a dict with the keys {', '.join(controls)}.")
            return dict.fromkeys(controls, given)
        require_names(given, controls, "control")
        return given


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
