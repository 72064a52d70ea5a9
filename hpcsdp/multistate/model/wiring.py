"""Calling of a user's function with the arrays that its arguments name, and checks of what it returns."""

import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsdp.fishery.config.validate import nearest
from hpcsdp.fishery.model.functions import Function, refuse_masked
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.numerals import describe

Variables = Mapping[str, Any]
"""Arrays or numbers by name, which broadcast against each other."""

_PROBES = 2000
"""Most single states at which a function that fails on arrays is tried, to find the one at fault."""


@dataclass(frozen=True)
class Wired:
    """A user's function with the names that it `reads`. Messages call it by its `label`."""

    function: Function
    label: str
    reads: tuple[str, ...]
    may_forbid: bool = False
    """Whether it may return −inf, as a profit does to forbid a choice."""
    trailing: tuple[int, ...] = ()
    """Shape of what it gives for each state, such as a transition's matrix."""

    def __call__(self, variables: Variables) -> Floats:
        """Return finite numbers that broadcast to the shape of the arguments, with the `trailing` axes after it."""
        arguments = {name: variables[name] for name in self.reads}
        shape = np.broadcast_shapes(*map(np.shape, arguments.values()))
        try:
            returned = self._returned(arguments)
            values = np.asarray(returned)
        except (Exception, SystemExit) as error:
            raise InputError(self._explain(error, arguments, shape)) from error
        refuse_masked(returned, self.label)
        wanted = shape + self.trailing
        if values.dtype.kind not in "fiub" or not self._fits(values, arguments, shape):
            raise InputError(
                f"{self.label} returned shape {values.shape} and type {values.dtype}, where real numbers of shape "
                f"{wanted} were wanted. It must work on each element by itself, as np.maximum does and np.max does not."
            )
        values = values.astype(float, copy=False)
        is_good = values < np.inf if self.may_forbid else np.isfinite(values)
        if not is_good.all():
            bad = np.unravel_index(np.argmin(np.broadcast_to(is_good, wanted)), wanted)
            found = np.broadcast_to(values, wanted)[bad]
            raise InputError(
                f"{self.label} returned {'NaN' if np.isnan(found) else found} at "
                f"{describe(pick(arguments, shape, bad[: len(shape)]))}. It must be finite"
                + (", or -inf to forbid a choice." if self.may_forbid else ".")
            )
        return values

    def _returned(self, arguments: Variables) -> Any:
        with np.errstate(all="ignore"):  # the copies let a function change its arguments in place
            copies = {name: own.copy() if isinstance(own, np.ndarray) else own for name, own in arguments.items()}
            return self.function(**copies)

    def _fits(self, values: Floats, arguments: Variables, shape: tuple[int, ...]) -> bool:
        if values.shape == self.trailing:  # one answer for many states may be a constant, or a sum over them all
            ends = [pick(arguments, shape, (index,) * len(shape)) for index in (0, -1)]
            return not shape or all(np.array_equal(self._returned(end), values, equal_nan=True) for end in ends)
        own = values.shape[: values.ndim - len(self.trailing)]
        is_aligned = len(own) == len(shape) and all(a in (1, b) for a, b in zip(own, shape, strict=True))
        return is_aligned and values.shape[len(own) :] == self.trailing

    def _explain(self, error: BaseException, arguments: Variables, shape: tuple[int, ...]) -> str:
        """Find a state at which the function fails by itself. If there is none, it is arrays that it cannot take."""
        size = int(np.prod(shape))
        for number in np.unique(np.linspace(0, size - 1, _PROBES).astype(int)):
            state = pick(arguments, shape, np.unravel_index(number, shape))
            try:
                self._returned(state)
            except (Exception, SystemExit) as single:
                return f"{self.label} raised {type(single).__name__} at {describe(state)}: {single}"
        return (
            f"{self.label} takes single numbers, but is called with numpy arrays. It raised {type(error).__name__}: "
            f"{error} Write it with np.where, np.maximum and np.exp in place of if, max and math.exp."
        )


def wire(function: Function, label: str, allowed: Collection[str], known: Collection[str], **options: Any) -> Wired:
    """Match a function's arguments to the names that are `allowed` it, among all that are `known` in the model.

    An argument that has a default and no such name keeps its default.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"{label} does not show the names of its arguments. Wrap it in a function that does."
        ) from None
    reads = []
    for each in parameters:
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD, each.POSITIONAL_ONLY):
            raise InputError(f"{label} has the argument {each}. Each argument must be a plain name, of what it reads.")
        if each.name in allowed:
            reads.append(each.name)
        elif each.name in known:
            raise InputError(
                f"{label} cannot read {each.name}. It may read {', '.join(allowed) or 'nothing'}.{_hint(label)}"
            )
        elif each.default is each.empty:
            raise InputError(
                f"{label} has the argument {each.name}, which is no state, control, shock or parameter."
                + nearest(each.name, allowed)
            )
    return Wired(function, label, tuple(reads), **options)


def _hint(label: str) -> str:
    """Say what to write where a function would read what its key cannot."""
    key = label.partition(" = ")[0]
    if key.endswith(".transition"):
        return " A transition gives the rows of all its own values at once, and no control acts on it."
    return " Shocks come after the controls have acted, so read them in next." if key.endswith(".after") else ""


def pick(variables: Variables, shape: tuple[int, ...], index: tuple[Any, ...]) -> dict[str, Any]:
    """Return the numbers at one `index` of variables that broadcast to `shape`."""
    return {name: np.broadcast_to(own, shape)[index] for name, own in variables.items()}
