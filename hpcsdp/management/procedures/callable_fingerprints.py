"""Fingerprints of a Python callable, which may have no file, as in a notebook.

The callable is followed through all that it refers to: functions, classes, modules, and the values of its attributes
and of its global and enclosed names. Its code has one hash, and each named value has its own. A value that the callable
changes as it runs, such as a log of its calls, can then be left out.
"""

import dis
import functools
import hashlib
import os
import sys
import tempfile
import types
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.management.procedures.fingerprints import CODE_OF, VALUE_OF, files_behind, is_the_users

_CONSTANTS = (bool, int, float, complex, str, bytes, type(None), np.generic, range, Path)
"""Types whose values are hashed by their `repr`."""
_WRAPPED = ("__wrapped__", "py_func", "pyfunc", "__func__", "fget")
"""Attributes in which a cache, Numba, `np.vectorize`, a static method or a property keeps the user's function."""
_LONGEST_PATH = 200
"""Length above which a string is not taken for a file's name."""


class Fingerprints:
    """Hashes of the code and the values of the callable `procedure`, which messages call `name`.

    They are in `hashes`. Byte code differs between versions of Python, so the name of the code's hash holds the
    version.
    """

    def __init__(self, procedure: Any, name: str) -> None:
        self._name = name
        self._code = f"{CODE_OF}{name} (Python {sys.version_info.major}.{sys.version_info.minor})"
        self._hashes = defaultdict[str, Any](hashlib.sha256)
        self._seen: dict[int, Any] = {}
        """Objects visited, by id. Each is kept alive, so that no other can take its id."""
        self._modules: list[Path] = []
        self._words: list[str] = []
        left = [(self._code, procedure)]
        while left:
            left += reversed(self._visit(*left.pop()))
        self.hashes = {key: own.hexdigest()[:16] for key, own in self._hashes.items()}

    def files(self) -> dict[str, str]:
        """Return the fingerprints of the user's modules that it uses, and of the files that it names."""
        return files_behind(self._modules, " ".join(dict.fromkeys(self._words)))

    def _visit(self, key: str, value: Any) -> list[tuple[str, Any]]:
        """Add the value to the hash `key` if it is plain. Otherwise return its parts, each with its own key."""
        if isinstance(value, _CONSTANTS):
            may_be_a_path = isinstance(value, str | Path) and len(str(value)) <= _LONGEST_PATH
            if may_be_a_path and str(value).startswith(os.path.join(tempfile.gettempdir(), tempfile.gettempprefix())):
                return []  # a scratch folder has a new name in every run
            self._hashes[key].update(repr(value).encode())
            self._words += [f'"{value!s}"'] * may_be_a_path
            return []
        if id(value) in self._seen and not isinstance(value, tuple):
            return []
        self._seen[id(value)] = value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._hashes[key].update(np.asarray(value).tobytes())
            return []
        if (items := _items_of(value)) is not None:
            return [(key, item) for item in (len(items), *items)]
        if isinstance(value, types.ModuleType):
            self._modules.append(Path(getattr(value, "__file__", None) or ""))
            return []
        code, named = _parts_of(value)
        return [(self._code, part) for part in code] + [
            (f"{VALUE_OF}{name} in {self._name}", part) for name, part in named.items()
        ]


def _items_of(value: Any) -> list[Any] | None:
    """Return the contents of a container in a fixed order, or None if the value is no container."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted((item for item in value if isinstance(item, _CONSTANTS)), key=repr)
    if isinstance(value, np.ndarray):
        return list(value.flat)
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        return [value.to_numpy()]
    return list(value) if isinstance(value, tuple | list) else None


def _parts_of(value: Any) -> tuple[list[Any], dict[str, Any]]:
    """Return the parts that belong to an object's code, and its values by name. What is installed has neither."""
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts], {}
    if isinstance(value, functools.partial):
        return [value.func], {"an argument": value.args, **value.keywords}
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__], {}
    if isinstance(value, types.FunctionType):
        source = Path(value.__code__.co_filename)
        if source.is_file() and not is_the_users(source):
            return [getattr(value, "__wrapped__", None)], {}
        defaults = {f"a default of {value.__name__}": (value.__defaults__, value.__kwdefaults__)}
        return [value.__code__], defaults | _referred_to(value)
    if isinstance(value, type):
        owners = filter(_is_the_users_class, value.__mro__)
        members = [(name, own) for owner in owners for name, own in vars(owner).items()]
        methods = [own for _, own in members if isinstance(own, types.FunctionType)]
        return methods, {name: own for name, own in members if not name.startswith(("__", "_abc"))}
    if _is_the_users_class(type(value)) or isinstance(value, types.SimpleNamespace):
        slots = (name for owner in type(value).__mro__ for name in vars(owner).get("__slots__", ()))
        return [type(value)], {name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {})
    with suppress(Exception):  # another package's object may raise anything when it is asked for an attribute
        return [getattr(value, name) for name in _WRAPPED if hasattr(value, name)], {}
    return [], {}


def _is_the_users_class(kind: type) -> bool:
    """Say whether the class is from a file of the user's, or from a notebook or a prompt, which have none."""
    if path := getattr(sys.modules.get(kind.__module__), "__file__", None):
        return is_the_users(Path(path))
    return kind.__module__ not in sys.stdlib_module_names


def _referred_to(function: types.FunctionType) -> dict[str, Any]:
    """Return a function's global and enclosed names with their values, but for those that it assigns as it runs."""
    codes, steps = [function.__code__], list[dis.Instruction]()
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
        steps += dis.get_instructions(code)
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the name has no value yet
            values[name] = cell.cell_contents
    return {name: value for name, value in values.items() if name not in assigned and not name.startswith("__")}
