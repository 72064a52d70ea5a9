"""Operating model in which a result's policy is followed, on grids that are wide enough for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsdp.fishery.config.keys import differing, flatten, settings
from hpcsdp.fishery.config.read import Source, check_overrides, load_config
from hpcsdp.fishery.config.schema import Config
from hpcsdp.fishery.config.slips import slips
from hpcsdp.fishery.grid import check_last_quota, check_stock
from hpcsdp.fishery.model.digests import edited_functions
from hpcsdp.fishery.model.functions import UserFunction
from hpcsdp.fishery.model.scenario import Scenario, make_scenario, named_functions
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.fishery.policy.table import Lookup, QuotaTable
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.single_stock.results.result import Result, policy_of, shared_result
from hpcsdp.single_stock.solve_warnings import NOTABLE, capacity_of, overruns, trial_years

_OF_THE_DYNAMICS = ("growth.", "noise.", "profit.")
_HEADROOM = 1.5
"""Multiple of the carrying capacity that a stock grid must reach, before any noise is considered."""
_STEPS_TO_CAPACITY = 20
"""Steps below an operating model's carrying capacity under which its grids are made finer."""
_MOST_POINTS = 20_001
"""Most points on an operating model's grids, so that evaluating a policy there takes only seconds."""
_MOST_DOUBLINGS = 6
"""Most times that their tops are doubled."""


def own_scenario(result: Result, config: Source | None, comm: Communicator) -> Scenario:
    """Return the scenario that `result` was solved for. Functions that it names are never imported on its word."""
    given = make_scenario(config, once=comm.bcast) if config is not None else None
    named, functions = named_functions(result.config), given.user_functions if given else result._functions
    if missing := [f'{key} = "{name}"' for key, name in named.items() if key not in functions]:
        raise InputError(
            f"this result was solved with {' and '.join(missing)}, and hpcsdp never runs code that a result "
            f"names. Give a configuration that names it yourself, with {ARG.config}."
        )
    scenario = Scenario(result.config, {key: functions[key] for key in named})
    if edited := edited_functions(result._samples, scenario.world.samples() | scenario.world.digests(comm)):
        raise InputError(
            f"{' and '.join(edited)} than when this result was solved. For another operating model, use {ARG.truth}."
        )
    if given and (others := differing([result.config, _with_dynamics_of(result, given).config])):
        warn(
            comm,
            [f"only functions are taken from --config, not its {', '.join(others)}. To change them, use --truth."],
        )
    return scenario


def _with_dynamics_of(result: Result, truth: Scenario) -> Scenario:
    """Return the result's scenario, but with the growth, noise and profit of `truth`."""
    kept = {key: value for key, value in settings(result.config).items() if not key.startswith(_OF_THE_DYNAMICS)}
    taken = {key: value for key, value in settings(truth.config).items() if key.startswith(_OF_THE_DYNAMICS)}
    return Scenario(load_config(kept | taken | {"grid.max": float(result.config.grid.max)}), truth.user_functions)


def in_its_true_world(
    result: Result | PathLike, start: Start, comm: Communicator, **world: Any
) -> tuple[Result, Scenario, Start]:
    """Open a result on all ranks, and return it with its true scenario, which `world` describes to `true_scenario`."""
    opened = shared_result(result, comm)
    return opened, true_scenario(opened, start, comm, **world), start


def true_scenario(
    result: Result,
    start: Start,
    comm: Communicator,
    *,
    truth: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    config: Source | None = None,
) -> Scenario:
    """Return the scenario taken as true: `truth` or else the result's own, changed by `overrides`.

    `start` is checked.
    """
    if fixed := [key for key in flatten(check_overrides(overrides)) if not f"{key}.".startswith(_OF_THE_DYNAMICS)]:
        raise InputError(
            f"{fixed[0]} cannot be set here: only growth, noise and profit keys describe the operating model. "
            "The grids, the time settings, the risk and the limits on the quota are the result's."
        )
    if truth is not None:
        given = make_scenario(truth, overrides, once=comm.bcast)
        if given.config.time not in (result.config.time, Config().time):
            warn(comm, ["the operating model's [time] is not used: the horizon and discount rate are the result's."])
    else:
        given = own_scenario(result, config, comm)
        if overrides:
            functions = {
                key: f.function if isinstance(f, UserFunction) else f for key, f in given.user_functions.items()
            }
            given = make_scenario(settings(given.config) | functions, overrides)
    scenario = _with_dynamics_of(result, given)
    another = truth is not None or bool(overrides)
    if another:
        warn(comm, [slip for slip in slips(scenario.config) if slip not in result.warnings])
        scenario = _scaled_to_its_stock(scenario)
    check_stock(ARG.start, start.stock, scenario.world.stock)
    check_last_quota(start.last_quota, scenario.world.quota, needed=result.last_quota is not None)
    return scenario


def with_room_for_the_stock(
    scenario: Scenario, result: Result, start: Start, comm: Communicator, policy: Lookup | None = None
) -> Scenario:
    """Widen an operating model's stock and harvest grids until the policy no longer runs off them.

    The result's own model keeps the grids that it was solved on, with a warning.
    """
    own, policy = not differing([scenario.config, result.config]), policy or policy_of(result)
    for doublings in range(_MOST_DOUBLINGS + 1):
        passed = overruns(scenario, drawn := trial_years(scenario, policy, start))
        name = next((name for name in ("stock", "harvest") if name in passed), None)
        if name is None:
            break
        top = scenario.world.grids[name].top
        if own:
            cut = f"the top of the {name} grid ({top:g}) is passed in about {passed[name]:.1%} of years"
            warn(comm, [f"{cut}, which cuts these figures. Solve again with a higher grid.max."])
            break
        if doublings == _MOST_DOUBLINGS:
            raise InputError(
                f"in this operating model the stock outgrows every grid tried, up to {top:g}. `simulate` needs none."
            )
        scenario = _with_true_grids(scenario, top=2, intervals=2)
    if isinstance(policy, QuotaTable) and not own:
        warn(comm, outgrown_table_warnings(result, drawn.stock, drawn.measured))
    return scenario


def outgrown_table_warnings(result: Result, stock: Floats, measured: Floats) -> list[str]:
    """Warn if the result's own table is outgrown in an operating model, going by simulated years."""
    grids = grids_of(result.config)
    top = grids["measured"].top
    share = float(np.mean((measured > top) & (stock > min(grids["stock"].top, top))))
    return [
        f"in this operating model the stock outgrows the policy's table: in about {share:.0%} of years the survey is "
        f"above its top ({top:g}), and gets the quota of that top. Solve again with a higher "
        "grid.max."
    ] * (share >= NOTABLE)


def with_room_for_the_rules(scenario: Scenario, result: Result) -> Scenario:
    """Widen the measured and quota grids as far as the stock grid was widened, or they would cramp a rule."""
    factor, change = scenario.world.stock.top / grids_of(result.config)["stock"].top, scenario.objective.change
    if factor <= 1:
        return scenario
    kept = scenario.changed({"quota_change.allowance": change.allowance} if change else {})
    return kept.regridded(top=factor, intervals=factor, axes=("measured", "quota"))


def with_the_last_quota(scenario: Scenario, start: Start) -> Scenario:
    """Add last year's quota to the state, for a user's policy that reads it though the result's did not."""
    check_last_quota(start.last_quota, scenario.world.quota, needed=True)
    return scenario if scenario.objective.change else scenario.changed({"quota_change.linear_cost": 0.0})


def _scaled_to_its_stock(scenario: Scenario) -> Scenario:
    capacity, stock = capacity_of(scenario), scenario.world.stock
    if capacity and stock.top < _HEADROOM * capacity:
        factor = -(-2 * capacity // stock.top)
        return _with_true_grids(scenario, top=factor, intervals=factor)
    if capacity and capacity < _STEPS_TO_CAPACITY * stock.step and stock.top > 4 * capacity:
        scenario = _with_true_grids(scenario, top=1, intervals=stock.top // (2 * capacity))
        if capacity < _STEPS_TO_CAPACITY * scenario.world.stock.step:
            raise InputError(
                f"a carrying capacity of {capacity:g} is too small for a policy whose grid runs to {stock.top:g}. "
                "Are the two in the same units?"
            )
    return scenario


def _with_true_grids(scenario: Scenario, *, top: float, intervals: float) -> Scenario:
    """Change the stock and harvest grids. The measured and quota grids are the policy's."""
    points = max(scenario.world.stock.points, scenario.world.harvest.points)
    allowed = max(1, (_MOST_POINTS - 1) // (points - 1))
    return scenario.regridded(top=top, intervals=min(intervals, allowed), axes=("stock", "harvest"))
