"""The world in which a result's policy is followed, and checks on the questions asked of it."""

import logging
import math
import numbers
from collections.abc import Mapping
from typing import Any

from hpcsdp.config.keys import differing, settings
from hpcsdp.config.read import Source, load_config
from hpcsdp.errors import InputError
from hpcsdp.model.fishery import Fishery, make_fishery, named_functions
from hpcsdp.model.identity import edited_functions
from hpcsdp.parallel.team import Team
from hpcsdp.result import Result

log = logging.getLogger("hpcsdp")

_OF_THE_WORLD = ("growth.", "noise.", "profit.")


def own_world(result: Result, config: Source | None, team: Team) -> Fishery:
    """The problem that `result` was solved for. Functions that it names are never imported on its word."""
    given = make_fishery(config, once=team.on_root) if config is not None else None
    named, functions = named_functions(result.config), given.own if given else result._functions
    if missing := [f'{key} = "{name}"' for key, name in named.items() if key not in functions]:
        raise InputError(
            f"this result was solved with {' and '.join(missing)}, and hpcsdp never runs code that a result "
            "names. Give a configuration that names it yourself, with --config FILE."
        )
    world = Fishery(result.config, {key: functions[key] for key in named})
    if edited := edited_functions(result._samples, world.samples()):
        raise InputError(f"{' and '.join(edited)} than when this result was solved. For another world, use --truth.")
    if given and team.is_root and (others := differing([result.config, with_world_of(result, given).config])):
        log.warning(
            "only functions are taken from --config, not its %s. For another world, use --truth.", ", ".join(others)
        )
    return world


def with_world_of(result: Result, truth: Fishery) -> Fishery:
    """Growth, noise and profit from `truth`; grids, horizon and discount rate from `result`."""
    kept = {key: value for key, value in settings(result.config).items() if not key.startswith(_OF_THE_WORLD)}
    taken = {key: value for key, value in settings(truth.config).items() if key.startswith(_OF_THE_WORLD)}
    return Fishery(load_config(kept | taken), truth.own)


def true_world(
    result: Result,
    truth: Source | None,
    config: Source | None,
    overrides: Mapping[str, Any] | None,
    team: Team,
) -> Fishery:
    """The world taken as true: `truth` or else the result's own, changed by `overrides`."""
    if fixed := [key for key in overrides or {} if not f"{key}.".startswith(_OF_THE_WORLD)]:
        raise InputError(
            f"{fixed[0]} cannot be set here: only growth, noise and profit keys describe the true world. "
            "The grids and the time settings are the result's."
        )
    if truth is None:
        world = own_world(result, config, team)
        if not overrides:
            return world
        functions = {key: checked.function for key, checked in world.own.items()}
        return make_fishery(settings(world.config) | functions, overrides)
    given = make_fishery(truth, overrides, once=team.on_root)
    if team.is_root and given.config.time not in (result.config.time, load_config({}).time):
        log.warning("the truth's [time] is not used: the horizon and the discount rate are the result's.")
    return with_world_of(result, given)


def check_stock(name: str, stock: float, fishery: Fishery) -> None:
    if not (isinstance(stock, numbers.Real) and math.isfinite(stock) and 0 <= stock <= fishery.stock.top):
        raise InputError(
            f"{name} {stock} is not allowed: it must be from 0 to {fishery.stock.top:g}, the top of the stock grid."
        )


def check_count(name: str, count: int, least: int, most: float) -> None:
    if not (isinstance(count, numbers.Integral) and least <= count <= most):
        limits = f"from {least} to {most:,}" if math.isfinite(most) else f"of {least} or more"
        raise InputError(f"{name} {count} is not allowed: it must be a whole number {limits}.")
