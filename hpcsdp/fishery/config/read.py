"""Reading of a configuration from a file, an example's name or a mapping."""

import codecs
import logging
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hpcsdp.examples import MODELS, located
from hpcsdp.fishery.config.examples import DEFAULT_EXAMPLE, EXAMPLES
from hpcsdp.fishery.config.keys import MOST_LEVELS, flatten, nested_too_deeply, require_shallow, settings
from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.config.validate import nearest, validate
from hpcsdp.runtime.errors import ARG, InputError

Source = Config | Mapping[str, Any] | str | os.PathLike[str]

_MAX_BYTES = 1 << 20
"""Size beyond which a file is surely no configuration."""
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONG_KEY = re.compile(
    rf"""(?:^[ \t]*+\[{{0,2}}|[{{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){{{MOST_LEVELS}}}""",
    re.MULTILINE,
)
"""A dotted key with too many parts. It is found before parsing, whose time and memory grow as its length squared."""
_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
    (r"=\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*[A-Za-z]", 'Put text in quotes, as in scheme = "linear".'),
    (r"[^\x00-\x7f]", "The line holds a character outside ASCII, perhaps a no-break space or a dash."),
)


def load_config(source: Source = DEFAULT_EXAMPLE, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate the configuration of one stock."""
    if isinstance(source, Config):
        flat = settings(source)
    elif isinstance(source, Mapping):
        flat = flatten(source)
    elif isinstance(source, str) and source in EXAMPLES and not Path(source).is_file():
        flat = EXAMPLES[source][1]
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a configuration is a file's path, an example's name, a dict or a Config, not {type(source).__name__}."
        )
    else:
        flat = _parse(_read(Path(located(source))), str(source))
        if not flat and not overrides:
            logging.getLogger("hpcsdp").warning(
                "%s sets no key, so this is the default problem, with no noise.", source
            )
    if any(key.split(".")[0] == "states" for key in flat):
        raise InputError("this configuration has [states], and only that of one stock can be used here.")
    return validate(flat | flatten(check_overrides(overrides)))


def multistate_keys(
    source: object, overrides: Mapping[str, Any] | None, once: Callable[[Callable[[], Any]], Any]
) -> dict[str, Any] | None:
    """Return the dotted keys of a model with several states, which has `[states]`; or None for any other source.

    `once` does the reading of a file, so that a caller can have one process read for all.
    """
    flat = flatten(source) if isinstance(source, Mapping) else {}
    if isinstance(path := located(source), str | os.PathLike):
        flat = once(lambda: _parse(_read(Path(path)), str(path)) if os.path.isfile(path) else {})
    return flat | flatten(check_overrides(overrides)) if any(key.split(".")[0] == "states" for key in flat) else None


def read_tables(path: Path, noun: str) -> dict[str, Any]:
    """Read any TOML file as a configuration is read. Messages call it by the `noun`."""
    if not os.path.exists(path):
        raise InputError(f"cannot read the {noun} {path}: there is no such file.")
    return _tables(_read(path), str(path))


def check_overrides(overrides: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Return the overrides, or an empty mapping for None. Refuse any other type, and deep nesting."""
    require_shallow(overrides, f"a key or value of {ARG.overrides}")
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides must be a dict such as {{"grid.points": 2001}}, not {overrides!r}.')
    return overrides or {}


def from_toml(text: str, origin: str) -> Config:
    """Return the configuration in `text`; messages call it `origin`."""
    return validate(_parse(text, origin))


def parse_value(text: str) -> Any:
    """Read a value that was typed on the command line: TOML, a looser number such as .5, or else a bare word."""
    try:
        return _loads(f"value = {text}", f"the value {text[:20]}...")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path} is neither a file nor a built-in example ({', '.join(EXAMPLES | MODELS)})."
            + nearest(str(path), EXAMPLES | MODELS)
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}.") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a TOML configuration.")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large to be a TOML configuration.")
    # Keys and values are ASCII, so a legacy code page can only show in comments.
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff")


def marked_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32, if a file's first bytes show that encoding."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 with no mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _parse(text: str, origin: str) -> dict[str, Any]:
    return flatten(_tables(text, origin))


def _loads(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML, and refuse it if it is nested too deeply."""
    if _LONG_KEY.search(text):
        raise nested_too_deeply(origin)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise nested_too_deeply(origin) from None
    require_shallow(tables, origin)
    return tables


def _tables(text: str, origin: str) -> dict[str, Any]:
    try:
        return _loads(text + "\n", origin)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        found = re.search(r"line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip(" \t")
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line.split("#")[0])), "")
        reason = re.sub(r" \(at .*\)$", "", str(error))
        raise InputError(f"{origin} is not valid TOML at line {number}, {line[:80]!r}: {reason}.{hint}") from None
