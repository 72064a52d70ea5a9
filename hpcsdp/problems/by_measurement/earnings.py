"""What a policy table earns in a world, and where it takes the stock, with no sampling."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from hpcsdp.arrays import Flags, Floats, sup_norm
from hpcsdp.errors import HpcsdpError
from hpcsdp.mdp.argmax import require_numbers
from hpcsdp.mdp.iteration import StoppingRule, iterate
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.state import SolverState
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.operators.chain import Chain, WorldMatrices
from hpcsdp.parallel.reporting import Counter

TOLERANCE = 1e-9


class _Following:
    """The `Operator` of a problem with no choice: u → profit + β·E u."""

    def __init__(self, chain: Chain) -> None:
        fishery = chain.world.fishery
        self._chain, self.discount, self.states = chain, fishery.discount, fishery.stock.points

    def step(self, value: Floats | None) -> Step:
        chain, fishery = self._chain, self._chain.world.fishery
        future = self.discount * (fishery.scrap(fishery.stock.values) if value is None else value)
        earned = chain.profit + chain.back(future)
        require_numbers(np.abs(earned))
        earned[np.abs(earned) <= 1e-12 * max(chain.world.profit_scale, sup_norm(future))] = 0.0
        return Step(earned, np.zeros(self.states, dtype=np.int32), 0.0)


def one_year(chain: Chain, later: Floats | None) -> Floats:
    """The true value by stock, given next year's; None is the end of a finite horizon."""
    return _Following(chain).step(later).value


def for_ever(chain: Chain, guess: Floats | None = None) -> Floats:
    """The true value by stock of following one policy in every year."""
    operator, team = _Following(chain), chain.world.team
    corrector = TwoGrid(operator.states, lambda stocks, _: operator.discount * chain.transition_rows(stocks), team)
    tolerance = max(TOLERANCE, 1e-12 / (1 - operator.discount))  # no finer than rounding allows
    solution = iterate(operator, StoppingRule(None, tolerance, 5000), SolverState(guess=guess), team, corrector)
    if solution.status != "converged":
        raise HpcsdpError(f"the true value did not converge: it is known only to {solution.error_bound:.2g}.")
    return solution.value


def chains(world: WorldMatrices, policy: Floats, years: Sequence[int]) -> Iterator[Chain]:
    """The chain of each of these years, built anew only where the policy changes."""
    chain = None
    for year in years:
        quota = policy[min(year, len(policy) - 1)]
        if chain is None or not np.array_equal(chain.quota, quota):
            chain = Chain(world, quota)
        yield chain


def true_value(world: WorldMatrices, policy: Floats, guess: Floats | None = None) -> Floats:
    """The first year's true value by stock, under a policy table."""
    years = world.fishery.years
    if not years:
        return for_ever(Chain(world, policy[0]), guess)
    value = None
    for chain in chains(world, policy, range(years)[::-1]):
        value = one_year(chain, value)
    assert value is not None
    return value


def risks(world: WorldMatrices, policy: Floats, targets: list[Flags], years: int, start: Floats) -> list[float]:
    """For each set of stocks, the probability of being in it at the start or after any of `years` years."""
    chances = [1.0 * target for target in targets]
    counter = Counter("risk: year", years, world.team)
    for chain in chains(world, policy, range(years)[::-1]):
        earlier = [np.where(target, 1.0, chain.back(c)) for target, c in zip(targets, chances, strict=True)]
        settled = len(policy) == 1 and sup_norm(np.subtract(earlier, chances)) < 1e-13
        chances = earlier
        counter.tick()
        if settled:
            break
    return [min(p, 1.0) if (p := float(start @ chance)) > 1e-12 else 0.0 for chance in chances]


def occupancy(chain: Chain, start: Floats) -> Floats:
    """The discounted distribution of true stocks that a policy meets, to about six digits."""
    discount, count = chain.world.fishery.discount, len(start)
    operator = LinearOperator((count, count), lambda d: d - discount * chain.forward(d), dtype=float)
    visits, _ = gmres(operator, (1 - discount) * start, rtol=1e-6, restart=60, maxiter=5)
    return np.maximum(visits, 0.0)
