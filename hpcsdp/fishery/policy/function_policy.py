"""A user's function as the policy of one stock: `f(measured)`, or `f(measured, last_quota)`."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hpcsdp.fishery.policy.table import Lookup
from hpcsdp.fishery.policy.users_rule import UsersRule
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError


class FunctionPolicy(UsersRule, Lookup):
    """Policy that calls a user's function, by position. No limit on changes is put on what it gives.

    A negative quota is refused, or if it is `floored`, as it is for tuning, closes the fishery.
    """

    def __init__(self, function: Callable[..., Any], label: str = "policy", *, floored: bool = False) -> None:
        super().__init__(function, label, ["quota"], ["measured", "last_quota"])
        self.reads_last_quota, self._floored = False, floored
        with suppress(ValueError):  # some built-in functions have no signature
            signature = inspect.signature(function)
            self.constants.pop(next(iter(signature.parameters), ""), None)
            try:
                signature.bind(0.0)
            except TypeError:
                self.reads_last_quota = True

    def _call(self, states: Mapping[str, Any], fixed: Mapping[str, Any]) -> Any:
        return self._function(*states.values(), **fixed)

    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        """Return the function's quotas."""
        given = np.broadcast_arrays(measured, last_quota)[: 1 + self.reads_last_quota]
        states = dict(zip(("measured", "last_quota"), map(np.ravel, given), strict=False))
        quota = np.array(self.controls_at(states, {}, given[0].size, slice(None))["quota"]).reshape(given[0].shape)
        if not self._floored and (wrong := quota < 0).any():
            state = ", ".join(f"{values[wrong][0]:g}" for values in given)
            raise InputError(f"{self._label}({state}) is {quota[wrong][0]:g}, which is no quota.")
        return np.maximum(quota, 0)
