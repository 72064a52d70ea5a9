"""Identity of a problem in a file, and the differences between two problems."""

from collections.abc import Mapping
from typing import Any

from hpcsdp.fishery.config.keys import KEYS, least_format, value_of
from hpcsdp.fishery.config.read import from_toml
from hpcsdp.fishery.config.schema import AXES, Config
from hpcsdp.fishery.config.write import to_toml
from hpcsdp.fishery.model.digests import edited_functions
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.storage.hdf5 import Identity
from hpcsdp.runtime.storage.toml_text import literal

_EFFORT = ("solver.tolerance", "solver.max_iterations", "solver.estimate_errors")
"""Keys that say how far a solve goes, and do not change its way there."""


def identity_of(config: Config, samples: Mapping[str, Floats] | None = None) -> Identity:
    """Return what a file stores of a configuration, with the samples of its functions."""
    return Identity(to_toml(config), samples or {}, least_format(config))


def config_in(identity: Identity, path: object) -> Config:
    """Parse the configuration of the file at `path`. No function that it names is imported."""
    return from_toml(identity.settings, f"the configuration in {path}")


def _resolved(config: Config, key: str) -> Any:
    value = value_of(config, key)
    if key.count(".") == 2 and key.split(".")[1] in AXES and value is None:
        return value_of(config, "grid." + key.split(".")[2])
    return "factored" if (key, value) == ("solver.engine", "auto") else value


def differences(old: Config, old_samples: Mapping[str, Floats], new: Config, new_samples: Mapping[str, Floats]) -> str:
    """Say in words what separates an old problem from a new one. The answer is empty if nothing does."""
    found = []
    for key in KEYS:
        was, now = _resolved(old, key), _resolved(new, key)
        if key not in _EFFORT and was != now and value_of(old, key) != value_of(new, key):
            found.append(f"{key} was {_show(was)} and is now {_show(now)}")
    return "; ".join(found + edited_functions(old_samples, new_samples))


def _show(value: Any) -> str:
    return "unset" if value is None else literal(value)
