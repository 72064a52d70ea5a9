"""This module holds a user's function as a policy: `f(measured)`, or `f(measured, last_quota)`."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hpcsdp.fishery.policy.table import Lookup
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError


class FunctionPolicy(Lookup):
    """This policy calls a user's function.

    The function may take arrays, or one number at a time. No limit on changes is put on what it gives.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"policy must be a function, and {type(function).__name__} was given.")
        self._function, self.reads_last_quota = function, False
        with suppress(ValueError):  # some built-in functions have no signature
            try:
                inspect.signature(function).bind(0.0)
            except TypeError:
                self.reads_last_quota = True

    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        states = np.broadcast_arrays(measured, last_quota)[: 1 + self.reads_last_quota]
        with np.errstate(all="ignore"):
            quota = self._on_arrays(states)
            if quota is None:
                try:
                    quota = np.vectorize(lambda *state: self._function(*map(np.float64, state)), [float])(*states)
                except Exception as error:
                    raise InputError(f"policy raised {type(error).__name__}: {error}") from error
        if (wrong := ~((quota >= 0) & (quota < np.inf))).any():
            state = ", ".join(f"{values[wrong][0]:g}" for values in states)
            raise InputError(f"policy({state}) is {quota[wrong][0]:g}, which is no quota.")
        return quota

    def _on_arrays(self, states: Any) -> Floats | None:
        """Try the function on all the states at once.

        One number for many states may be a constant, or a maximum taken over them all, so it is not trusted.
        """
        with suppress(Exception):
            returned: Any = np.ma.asarray(self._function(*(each.copy() for each in states)), float)
            if (quota := returned.filled(np.nan)).shape == states[0].shape:
                return quota
        return None
