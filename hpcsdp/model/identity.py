"""Whether two configurations are the same problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.keys import KEYS, value_of
from hpcsdp.config.schema import AXES, Config
from hpcsdp.config.write import literal

_EFFORT = ("solver.tolerance", "solver.max_iterations", "solver.estimate_errors")
"""Keys that say how far to go, and do not change the way."""


def _resolved(config: Config, key: str) -> Any:
    value = value_of(config, key)
    if key.count(".") == 2 and key.split(".")[1] in AXES and value is None:
        return value_of(config, "grid." + key.split(".")[2])
    return "factored" if (key, value) == ("solver.engine", "auto") else value


def differences(old: Config, old_samples: Mapping[str, Floats], new: Config, new_samples: Mapping[str, Floats]) -> str:
    """What separates an old problem from a new one, in words; empty if nothing does."""
    found = []
    for key in KEYS:
        was, now = _resolved(old, key), _resolved(new, key)
        if key in _EFFORT or value_of(old, key) == value_of(new, key):
            continue
        if was != now:
            found.append(f"{key} was {_show(was)} and is now {_show(now)}")
    return "; ".join(found + edited_functions(old_samples, new_samples))


def edited_functions(old: Mapping[str, Floats], new: Mapping[str, Floats]) -> list[str]:
    return [
        f"{key} now returns other values"
        for key in sorted(old.keys() & new.keys())
        if old[key].shape != new[key].shape
        or not np.allclose(old[key], new[key], rtol=0, atol=1e-12 * np.abs(old[key]).max())
    ]


def _show(value: Any) -> str:
    return "unset" if value is None else literal(value)
