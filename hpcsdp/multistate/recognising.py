"""This module tells a result with several states from that of one stock, without loading the solver of either."""

from typing import Any

from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.storage.hdf5 import is_of_kind


def has_several_states(given: Any) -> bool:
    """Say whether this is a `MultistateResult`, or the path of one."""
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return is_of_kind(given, "multistate result")
    from hpcsdp.multistate.multistate_result import MultistateResult

    return isinstance(given, MultistateResult)


def _given(arguments: dict[str, Any]) -> list[str]:
    return [getattr(ARG, name) for name, value in arguments.items() if value is not None and value is not False]


def refuse_unused(**arguments: Any) -> None:
    """Refuse any of these arguments that was given, since they mean something only for one stock."""
    if given := _given(arguments):
        raise InputError(f"{given[0]} is for one stock, and this model has [states].")


def require_several_states(**arguments: Any) -> None:
    """Refuse any of these arguments that was given, since they mean nothing for one stock."""
    if given := _given(arguments):
        raise InputError(f"{given[0]} is for a model with [states], and this is one stock.")
