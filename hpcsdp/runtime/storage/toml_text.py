"""Writer of TOML, with one line for each key.

Checkpoints are recognised by a hash of this text, so its bytes are part of the file formats. That rules out a library,
whose layout may change between its releases.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any


def literal(value: Any, otherwise: Callable[[Any], str] = str) -> str:
    """Return a value as TOML spells it on one line. What TOML cannot hold is spelt by `otherwise`."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {literal(own, otherwise)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(literal(own, otherwise) for own in value)}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return otherwise(value)


def dotted(tables: Mapping[str, Any]) -> str:
    """Write nested tables with dotted keys, and leave out the empty ones at the top.

    What TOML cannot hold, such as a function, a fit or a data frame, becomes its name in angle brackets.
    """
    return "".join(f"{'.'.join(map(_key, path))} = {literal(value, _name)}\n" for path, value in _leaves((), tables))


def _leaves(path: tuple[Any, ...], value: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if isinstance(value, Mapping) and (value or len(path) < 2):
        for key, own in value.items():
            yield from _leaves((*path, key), own)
    else:
        yield path, value


def _key(key: Any) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else literal(str(key))


def _name(value: Any) -> str:
    return literal(f"<{getattr(value, '__qualname__', type(value).__name__)}>")
