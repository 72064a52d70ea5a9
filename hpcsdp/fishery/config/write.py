"""Layout of a one-stock configuration as TOML, plain or with comments."""

from hpcsdp.fishery.config.keys import KEYS, KEYS_OF_FORMAT_2, settings, settings_beyond_format_1, value_of
from hpcsdp.fishery.config.schema import Config, DefaultTop
from hpcsdp.runtime.storage.toml_text import literal

_SUGGESTED = {
    "growth.C": 30.0,
    "growth.shape": 1.5,
    "growth.function": "module:name",
    "profit.function": "module:name",
    "profit.extinct": 0.0,
    "quota_change.max_increase": 0.15,
    "quota_change.max_decrease": 0.15,
    "quota_change.allowance": 0.5,
    "quota_change.trigger": 25.0,
    "quota_change.linear_cost": 0.0,
    "quota_change.quadratic_cost": 0.0,
    "quota_change.fixed_cost": 0.0,
    "risk.limit": 20.0,
}
"""Typical values of the keys that have no default, which are shown commented out."""
_MEANING_OF_SIGMA = {
    "uniform": "the half-width as a share of {}: 0.1 is ±10%",
    "additive-uniform": "the half-width around {}, in stock units",
    "gamma": "the standard deviation as a share of {}",
}
_CENTRES = {"growth": "the grown stock", "measurement": "the true stock", "implementation": "the quota"}
_COMMENT_COLUMN = 27
"""Column in which the comments start."""


def to_toml(config: Config, *, commented: bool = False) -> str:
    """Write every setting as TOML; with `commented`, add what each means and the optional ones too.

    The plain form leaves out newer keys at their defaults, so that older releases can read it.
    """
    values = settings(config)
    unused = set(KEYS_OF_FORMAT_2) - set(settings_beyond_format_1(config))
    lines: list[str] = []
    current = ""
    for key in KEYS:
        table, _, name = key.rpartition(".")
        if commented:
            line = _commented_line(config, key)
        else:
            line = f"{name} = {literal(values[key])}" if key in values and key not in unused else None
        if line is None:
            continue
        if table != current:
            lines += ["", f"[{table}]"]
            current = table
        lines.append(line)
        if commented and key == "grid.scheme":
            lines.append("# [grid.stock], [grid.measured], [grid.harvest], [grid.quota] override max and points")
    return "\n".join(lines[1:]) + "\n"


def _commented_line(config: Config, key: str) -> str | None:
    table, _, name = key.rpartition(".")
    value, meaning = value_of(config, key), KEYS[key].meaning
    if value is None and key not in _SUGGESTED:
        return None
    if name == "sigma":
        wording = _MEANING_OF_SIGMA.get(
            value_of(config, table).distribution, "the standard deviation of the log, around {}"
        )
        meaning = wording.format(_CENTRES[table.removeprefix("noise.")])
    if isinstance(value, DefaultTop):
        meaning += "; unless you set it, twice K"
    inactive = value is None or isinstance(value, DefaultTop)
    line = f"{'# ' * inactive}{name} = {literal(_SUGGESTED[key] if value is None else value)}"
    return f"{line:<{_COMMENT_COLUMN}} # {meaning}"
