"""Schema as a flat list of dotted keys, such as `noise.growth.sigma`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from hpcsdp.fishery.config.schema import Config, Table
from hpcsdp.runtime.errors import InputError

MOST_LEVELS = 100
"""Deepest nesting that is read. No real key comes near it, and recursion over it is far from Python's limit."""


@dataclass(frozen=True)
class Key:
    """One key's type, the words that it accepts, and its description for a user."""

    annotation: Any
    choices: tuple[str, ...]
    allowed: str
    meaning: str


def _describe(annotation: Any) -> Key:
    options = get_args(annotation) if get_origin(annotation) is Union else (annotation,)
    choices = tuple(word for o in options if get_origin(o) is Literal for word in get_args(o))
    metas = [get_args(o)[1] for o in options if get_origin(o) is Annotated]
    allowed = " or ".join([f'"{word}"' for word in choices] + [meta.description for meta in metas])
    return Key(annotation, choices, allowed, allowed if choices else metas[0].title)


def _walk(table: type[Table], prefix: str = "") -> Iterator[tuple[str, Key]]:
    for field in msgspec.structs.fields(table):
        if isinstance(field.default, Table):
            yield from _walk(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, _describe(field.type)


KEYS = dict(_walk(Config))
TABLES = {key.rsplit(".", depth)[0] for key in KEYS for depth in (1, 2)}
KEYS_OF_FORMAT_2 = [key for key in KEYS if key.startswith(("quota_change.", "risk.", "solver.estimate_errors"))]
"""Keys that release 0.1.0 did not know."""


def value_of(config: Config, key: str) -> Any:
    """Return the value of a dotted key."""
    return reduce(getattr, key.split("."), config)


def settings(config: Config) -> dict[str, Any]:
    """Return the keys that have a value."""
    return {key: value for key in KEYS if (value := value_of(config, key)) is not None}


def settings_beyond_format_1(config: Config) -> list[str]:
    """Return the keys in use that a reader of format version 1 does not know."""
    return [key for key in KEYS_OF_FORMAT_2 if value_of(config, key) != value_of(Config(), key)]


def least_format(config: Config) -> int:
    """Return the first format version whose readers know all of this configuration."""
    if config.profit.extinct is not None:
        return 4
    if config.growth.shape is not None or config.growth.model == "pella-tomlinson":
        return 3
    return 2 if settings_beyond_format_1(config) else 1


def nested_too_deeply(what: str) -> InputError:
    """Return the refusal of input with more than `MOST_LEVELS` levels."""
    return InputError(f"{what} is nested too deeply: it has over {MOST_LEVELS} levels of keys or lists.")


def require_shallow(given: Any, what: str) -> None:
    """Refuse tables, lists and dotted keys that are nested too deeply, or that contain themselves."""
    pending = [(given, 0)]
    while pending:
        value, depth = pending.pop()
        if depth > MOST_LEVELS:
            raise nested_too_deeply(what)
        if isinstance(value, Mapping):
            pending += [(own, depth + 1 + str(key).count(".")) for key, own in value.items()]
        elif isinstance(value, list | tuple):
            pending += [(own, depth + 1) for own in value]


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into dotted keys. Empty tables are kept, so that their names are checked too."""
    require_shallow(tables, "the configuration")
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys into nested tables."""
    tables: dict[str, Any] = {}
    for key, value in flat.items():
        *path, name = key.split(".")
        reduce(lambda table, part: table.setdefault(part, {}), path, tables)[name] = value
    return tables


def differing(configs: list[Config]) -> list[str]:
    """Return the keys on which these configurations do not all agree."""
    return [key for key in KEYS if len({value_of(config, key) for config in configs}) > 1]
