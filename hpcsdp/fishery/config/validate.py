"""Validation of raw settings, which gives a `Config` or one message that says what is wrong."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import msgspec
import numpy as np

from hpcsdp.fishery.config import schema
from hpcsdp.fishery.config.keys import KEYS, TABLES, nest
from hpcsdp.fishery.config.slips import factor_hint, percent_hint
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.storage.toml_text import literal

_MAX_SMOOTH_SIGMA = 5.0
"""Largest sigma of lognormal or gamma noise. A larger one is surely a percentage."""
_MIN_RATE = 1e-9
"""Least discount rate of an infinite horizon, under which 1 − β would be lost in rounding."""


def validate(flat: Mapping[str, Any]) -> schema.Config:
    """Check dotted keys one by one, then against each other."""
    given = {
        key: _convert(key, value)
        for key, value in flat.items()
        if not (key in TABLES and value == {}) and not isinstance(value, schema.DefaultTop)
    }
    config = msgspec.convert(nest(given), schema.Config)
    if "grid.max" not in given:
        # The scale of a user's growth function is found once the function is loaded, and then kept.
        built_in = schema.TOP_OVER_CAPACITY * schema.highest_stable_state(config.growth)
        top = flat.get("grid.max", config.grid.max) if config.growth.function else built_in
        config = with_top(config, schema.DefaultTop(min(top, schema.HUGE)))
    _check_noise(config)
    _check_growth_and_time(config)
    _check_management(config)
    return config


def with_top(config: schema.Config, top: float) -> schema.Config:
    """Return the same configuration with another `grid.max`."""
    return msgspec.structs.replace(config, grid=msgspec.structs.replace(config.grid, max=top))


def nearest(word: str, candidates: Any) -> str:
    """Return a 'did you mean' clause, or nothing when no candidate is close."""
    lowered = {candidate.lower(): candidate for candidate in sorted(candidates)}
    close = difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.6)
    return f" Did you mean {lowered[close[0]]}?" if close else ""


def _convert(key: str, value: Any) -> Any:
    if key.split(".")[0] == "states":
        raise InputError(f"{key} belongs to a model with several states. Here a configuration of one stock is needed.")
    if key not in KEYS:
        raise InputError(_unknown(key, value))
    spec = KEYS[key]
    tidy = value.item() if isinstance(value, np.generic) else value
    if isinstance(tidy, str) and spec.choices:
        tidy = tidy.strip().lower().replace("_", "-").replace(" ", "-").replace("centred", "centered")
    elif isinstance(tidy, float) and tidy.is_integer():
        tidy = int(tidy)  # points = 1e4
    try:
        return msgspec.convert(tidy, spec.annotation)
    except (msgspec.ValidationError, OverflowError):
        hint = ""
        if isinstance(tidy, str):
            numeric = tidy.replace(".", "", 1).isdigit()
            hint = " Write a number without quotes." if numeric else percent_hint(tidy) or nearest(tidy, spec.choices)
        raise InputError(f"{key} = {literal(value)} is not allowed: it must be {spec.allowed}.{hint}") from None


def _unknown(key: str, value: Any) -> str:
    if key in TABLES:
        inside = ", ".join(known for known in KEYS if known.startswith(key + "."))
        return f"{key} = {literal(value)} is not allowed: {key} is a table, with the keys {inside}."
    table, _, name = key.rpartition(".")
    is_of_a_function = table in ("growth", "profit")
    if name.lower() in ("discount_factor", "discount") or (name.lower() == "beta" and not is_of_a_function):
        return f"unknown key {key} = {literal(value)}: the key is time.discount_rate. {factor_hint(value)}"
    if value == {}:
        return f"unknown table [{key}].{nearest(key, TABLES)}"
    misplaced = [known for known in KEYS if known.rpartition(".")[2].lower() == name.lower()]
    siblings = [known.rpartition(".")[2] for known in KEYS if known.rpartition(".")[0] == table]
    hint = nearest(key, misplaced) or (misplaced and f" Did you mean {misplaced[0]}?") or nearest(key, KEYS)
    where = f"[{table}] takes {', '.join(siblings)}" if siblings else "`hpcsdp init` lists the keys"
    if is_of_a_function and not misplaced:
        hint += f" A key cannot reach a constant inside your own {table}.function, so it would have no effect there."
    return f"unknown key {key} = {literal(value)}: {where}.{hint}"


def _check_noise(config: schema.Config) -> None:
    for name in schema.NOISES:
        noise = getattr(config.noise, name)
        setting = f"noise.{name}.sigma = {noise.sigma:g} is not allowed"
        most = {"uniform": 1.0, "additive-uniform": np.inf}.get(noise.distribution, _MAX_SMOOTH_SIGMA)
        if noise.sigma > most:
            raise InputError(
                f"{setting}: for {noise.distribution} noise it must be from 0 to {most:g}. "
                "It is relative to the centre, so 10% is 0.1."
            )
        if noise.distribution == "gamma" and noise.sigma > 1 and config.grid.scheme == "midpoint":
            raise InputError(
                f'{setting} with grid.scheme = "midpoint": above 1 the gamma density is infinite at 0. '
                'Use "linear" or "bin".'
            )


def _check_growth_and_time(config: schema.Config) -> None:
    growth, time = config.growth, config.time
    if growth.model == "pella-tomlinson" and growth.shape is None and growth.function is None:
        raise InputError('growth.model = "pella-tomlinson" needs growth.shape, which is 2 for the logistic.')
    if growth.model == "allee" and growth.C is None and growth.function is None:
        raise InputError('growth.model = "allee" needs growth.C, the escapement below which the stock declines.')
    if time.horizon == "infinite" and time.discount_rate < _MIN_RATE:
        raise InputError(
            f'time.discount_rate = {time.discount_rate:g} is not allowed with time.horizon = "infinite": '
            f"the value would be unbounded. Give a rate above 0 ({_MIN_RATE:g} at least), "
            "or a horizon in years."
        )


def _check_management(config: schema.Config) -> None:
    if config.profit.extinct and not config.profit.function:
        raise InputError(
            "profit.extinct needs profit.function. With the built-in profit, give extinction a cost by risk.penalty."
        )
    if config.risk.penalty and config.risk.limit is None:
        raise InputError("risk.penalty needs risk.limit, the true stock under which it is charged.")
    if config.solver.approximation == "mean-growth" and (schema.has_last_quota(config) or config.risk.penalty):
        raise InputError(
            'solver.approximation = "mean-growth" cannot be used with [quota_change] or risk.penalty: it has no '
            'true stock from which to work out a risk or a limited quota. Use "none".'
        )
    if config.solver.engine == "assembled" and schema.has_last_quota(config):
        raise InputError(
            'solver.engine = "assembled" cannot be used with [quota_change]: with last year\'s quota in the state, '
            'each block is applied only through its sparse factors. Use "auto".'
        )


def require_names(given: Mapping[str, Any], wanted: Collection[str], what: str) -> None:
    """Refuse values by name unless they have just the `wanted` names. `what` is the noun for one."""
    if given.keys() != set(wanted):
        hints = "".join(nearest(str(name), wanted) for name in given if name not in wanted)
        found = ", ".join(map(str, given)) or "none"
        raise InputError(f"give each {what} by name: {', '.join(wanted)}; and not {found}.{hints}")
