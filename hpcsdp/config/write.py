"""Writing a configuration as TOML."""

import json
from typing import Any

from hpcsdp.config.keys import KEYS, settings
from hpcsdp.config.schema import Config

_OPTIONAL = {"growth.C": 30.0, "growth.function": "module:name", "profit.function": "module:name"}


def literal(value: Any) -> str:
    """A value as TOML spells it."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def to_toml(config: Config, *, commented: bool = False) -> str:
    """Every setting; with `commented`, what each means and the optional ones too."""
    values = settings(config)
    lines: list[str] = []
    current = ""
    for key, spec in KEYS.items():
        table, _, name = key.rpartition(".")
        if key in values:
            line = f"{name} = {literal(values[key])}"
        elif commented and key in _OPTIONAL:
            line = f"# {name} = {literal(_OPTIONAL[key])}"
        else:
            continue
        if table != current:
            lines += ["", f"[{table}]"]
            current = table
        lines.append(f"{line:<27} # {spec.meaning}" if commented else line)
        if commented and key == "grid.scheme":
            lines.append("# [grid.stock], [grid.measured], [grid.harvest], [grid.quota] override max and points")
    return "\n".join(lines[1:]) + "\n"
