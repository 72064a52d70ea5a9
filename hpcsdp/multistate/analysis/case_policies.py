"""This module makes the policies that can be followed in a case, each ready for one set of paths."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from hpcsdp.multistate.analysis.worlds import Case
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.multistate_job import solved_on_all_ranks
from hpcsdp.multistate.multistate_result import MultistateResult
from hpcsdp.multistate.policies.particles import Remembering
from hpcsdp.multistate.policies.rules import Rule
from hpcsdp.multistate.simulation.paths import Policy, SimulatedYear, follow
from hpcsdp.runtime.parallel.communicator import Communicator

_TOLERANCE = 1e-6
"""A further solve that only gives a policy stops at this tolerance."""


class Strategy(NamedTuple):
    """A strategy makes a fresh policy for a start and a seed. It updates its belief by the `believed` model."""

    make: Callable[[States, int], Policy]
    believed: Model

    def paths(self, world: Model, start: States, years: int, seed: int, comm: Communicator) -> Iterator[SimulatedYear]:
        for drawn in follow(world, self.make(start, seed), start, years, seed, self.believed):
            comm.poll()
            yield drawn


def of_policy(policy: Policy, believed: Model) -> Strategy:
    """Return the strategy of a policy that keeps nothing from year to year."""
    return Strategy(lambda start, seed: policy, believed)


def own_or_users(case: Case, function: Callable[..., Any] | None) -> Strategy:
    policy = case.result._policy if function is None else Rule(function, "policy", case.model)
    return of_policy(policy, case.model)


def solved(model: Model, comm: Communicator) -> MultistateResult:
    """Solve a variant of a result's model, with no files and no check."""
    return solved_on_all_ranks(model.solved_to(_TOLERANCE), comm, None)


def with_all_seen(case: Case, comm: Communicator) -> MultistateResult:
    """Return the result of the case's model with no error in its surveys, and with any hidden state in view."""
    return solved(case.model.seen(), comm) if case.model.measurements or case.model.hidden else case.result


def remembering(case: Case, seeing: MultistateResult) -> Strategy:
    """Return the manager who remembers, who chooses by the values of the result in which all is seen."""
    return Strategy(lambda start, seed: Remembering(case.model, seeing._lookahead, start, seed), case.model)
