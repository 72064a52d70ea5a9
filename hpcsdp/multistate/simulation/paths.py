"""This module follows a policy off the grid, by the model's own functions and each shock's whole distribution.

Every path draws the same random numbers whatever the policy does, and even after its fishery has ended. So two policies
that are followed with one seed meet the same years, and their difference has a small error.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.multistate.model.beliefs import updated
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.runtime.arrays import Flags, Floats

SURPRISE = 1e-4
"""Likelihood of an observation, relative to its own as the truth, under which a hypothesis does not explain it."""

Policy = Callable[[int, States], Mapping[str, Floats]]
"""A policy takes the year and what is seen of each path's states, and gives each path's controls by name."""


class Moved(NamedTuple):
    """This is what one year did to some states."""

    profit: Floats
    """It is −inf after a forbidden choice."""
    after: dict[str, Any]
    """All that `next` read."""
    post_decision: States
    """Values that the `after` functions gave, before any clipping."""
    states: States
    """These are next year's states, or where the fishery `ends`, those at which it did."""
    ends: Flags


class SimulatedYear(NamedTuple):
    """This is one year of all the paths. The numbers of those that are no longer `going` mean nothing."""

    going: Flags
    states: States
    seen: States
    """These are the surveys of the states that have a measurement, and the belief about a hidden one."""
    controls: States
    """These are as they were set, before any error in carrying them out."""
    moved: Moved


def follow(
    world: Model, policy: Policy, start: States, years: int, seed: int, believed: Model | None = None
) -> Iterator[SimulatedYear]:
    """Yield each year of seeded paths, one for each entry of `start`.

    A hidden state's true value is drawn from its belief at the start. That belief is then updated by the `believed`
    model, which by default is the `world` itself. If the believed model hides nothing, the true value is seen.

    The states are not held to their grids, except at the least value of one that has `below = "clip"`.
    """
    random = np.random.default_rng(seed)
    believed = believed or world
    states = dict(start)
    surveying = np.random.default_rng([seed, 2])  # a world with no surveys then has the same shocks
    belief = start[world.hidden] if world.hidden else None
    if world.hidden:
        states[world.hidden] = _drawn(world.belief_axis.regimes.values, start[world.hidden], random)
    first, going = states, np.ones(len(next(iter(states.values()))), bool)
    for year in range(years):
        seen = states | {name: noise.sample(states[name], surveying) for name, noise in world.measurements.items()}
        if believed.hidden and belief is not None:
            seen[believed.hidden] = belief
        controls = dict(policy(year, seen))
        moved = move(world, year, states, controls, random)
        yield SimulatedYear(going, states, seen, controls, moved)
        if not (going := going & ~moved.ends).any():
            return
        if believed.hidden and belief is not None:
            belief, _ = next_belief(believed, belief, moved.after | believed.constants(year), moved.states)
        states = {name: np.where(going, own, first[name]) for name, own in floored(world, moved.states).items()}


def move(model: Model, year: int, states: States, controls: Mapping[str, Floats], random: np.random.Generator) -> Moved:
    """Carry out the controls and let the year pass, for true states of shape (paths,)."""
    count = len(next(iter(states.values())))
    given = model.constants(year) | dict(controls)
    for name, noise in model.implementations.items():  # as in the solver, a control stays within its grid
        given[name] = np.clip(noise.sample(controls[name], random), *model.controls[name].values[[0, -1]])
    given |= {name: shock.sample(count, random) for name, shock in model.shocks.items()}
    profit = sum((term(given | states) for term in model.terms), np.zeros(count))
    post_decision = {name: wired(given | states) + np.zeros(count) for name, wired in model.after.items()}
    after = states | post_decision
    ended_early, variables = _ends(model, after), given | floored(model, after)
    grown = _grown(model, variables, count, random)
    next_states = {name: np.where(ended_early, after[name], grown[name]) for name in model.states}
    return Moved(profit, variables, post_decision, next_states, ended_early | _ends(model, grown))


def next_belief(model: Model, belief: Floats, after: Mapping[str, Any], seen: States) -> tuple[Floats, Flags]:
    """Return next year's belief, (paths, values), given what `next` read and the new states that were `seen`.

    The second array flags the paths on which no value of the hidden state makes that plausible. What none can give at
    all teaches nothing.
    """
    hidden, joint, plausibility = model.hidden or "", belief, 1.0 * (belief > 0)
    for name in model.informative if model.learns else ():
        centres = (model.next[name]({**after, hidden: own}) for own in model.belief_axis.regimes.values)
        likelihood = np.stack([model.noises[name].density(seen[name], own) for own in centres], axis=-1)
        joint = joint * likelihood
        plausibility = plausibility * likelihood / model.noises[name].density(seen[name], seen[name])[:, None]
    joint = np.where(joint.sum(axis=-1, keepdims=True) > 0, joint, belief)
    return updated(joint, model.transition_matrix(hidden, after)), ~(plausibility.max(axis=-1) >= SURPRISE)


def floored(model: Model, states: States) -> States:
    """Raise each state to its grid's least value, if it says what happens below that, or is under it by rounding.

    A state that has ended the fishery is raised only so that the functions can still be called on all paths.
    """
    raised = {name: np.maximum(states[name], axis.values.min()) for name, axis in model.true_axes.items()}
    return {
        name: own
        if model.settings.states[name].below
        else np.where(model.true_axes[name].is_below(states[name]), states[name], own)
        for name, own in raised.items()
    }


def _ends(model: Model, states: States) -> Flags:
    return np.any([model.states[name].is_below(own) & (name in model.ending) for name, own in states.items()], axis=0)


def _drawn(values: Floats, probabilities: Floats, random: np.random.Generator) -> Floats:
    so_far = np.cumsum(probabilities, axis=-1)
    return values[(random.random((len(so_far), 1)) >= so_far[:, :-1]).sum(axis=1)]


def _grown(model: Model, variables: dict[str, Any], count: int, random: np.random.Generator) -> States:
    grown = {}
    for name, axis in model.true_axes.items():
        if name in model.transitions:
            grown[name] = _drawn(axis.values, model.transition_rows(name, variables), random)
            continue
        centres = model.next[name](variables) + np.zeros(count) if name in model.next else variables[name]
        grown[name] = model.noises[name].sample(centres, random) if name in model.noises else centres
    return grown
