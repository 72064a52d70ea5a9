"""A user's own growth or profit function: finding it by name, and checking what it returns."""

import importlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.errors import InputError

Function = Callable[..., Any]


def name_of(function: Function) -> str:
    """The `module:name` that a result records for a callable."""
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', None) or 'unknown'}:{named.__qualname__}".replace(" ", "_")


def find(key: str, name: str, folders: Sequence[Path]) -> Function:
    """Import `module:name`, looking in `folders` before the installed packages."""
    module, _, attribute = name.partition(":")
    added = [str(folder.resolve()) for folder in folders]
    sys.path[:0] = added
    try:
        importlib.invalidate_caches()
        function: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f'{key} = "{name}" cannot be loaded: {type(error).__name__}: {error}. The module must be '
            "beside the configuration, in the working directory or installed, and is named without .py."
        ) from error
    finally:
        for folder in added:
            sys.path.remove(folder)
    if not callable(function):
        raise InputError(f'{key} = "{name}" is a {type(function).__name__}, not a function.')
    return function


@dataclass(frozen=True)
class UserFunction:
    """A user's function, called with arrays of one shape and required to return finite numbers in it."""

    function: Function
    label: str
    arguments: tuple[str, ...]

    def __call__(self, *arrays: Floats) -> Floats:
        inputs = np.broadcast_arrays(*arrays)
        shape = inputs[0].shape
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*(array.copy() for array in inputs)))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.label} raised {type(error).__name__}: {error}. It is called as "
                f"f({', '.join(self.arguments)}) with numpy arrays."
            ) from error
        if values.shape != shape or values.dtype.kind not in "fiub":
            raise InputError(
                f"{self.label} returned shape {values.shape} and type {values.dtype} for arrays of shape "
                f"{shape}. It must return one real number for each element."
            )
        finite = np.isfinite(values)
        if not finite.all():
            bad = np.unravel_index(np.argmin(finite), shape)
            where = ", ".join(f"{name} = {a[bad]:g}" for name, a in zip(self.arguments, inputs, strict=True))
            found = "NaN" if np.isnan(values[bad]) else values[bad]
            raise InputError(f"{self.label} returned {found} at {where}. It must be finite everywhere.")
        return values.astype(float, copy=False)
