"""The Bellman step by `search.py`. The ranks share the measurements by bands, and the usual reduction joins them."""

from functools import cached_property

import numpy as np

from hpcsdp.arrays import Floats, Indices, Range
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.mdp.argmax import NO_GAIN, level_height, require_numbers, step_precision
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_memory import noise_bytes
from hpcsdp.parallel.dealing import deal
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.binned_correction import BinnedTwoGrid
from hpcsdp.problems.by_measurement.bisected.belief import band_of_beliefs, binned_belief
from hpcsdp.problems.by_measurement.bisected.search import Beliefs, Future, Harvests, compiled_loops
from hpcsdp.problems.by_measurement.engine import Timing
from hpcsdp.problems.by_measurement.factored import FactoredEngine, SharedRows

LEAST_POINTS = 16_000
"""On smaller grids the tiles take less time than Numba takes to load."""
_SIGMAS = (0.05, 0.9)
"""Narrower noise needs a finer coarse correction. Under wider, the edges of a row of B are no longer few."""
_BAND, _BANDS_AN_E_FOLD = 2048, 8
"""The most measurements in a band. Near 0 bands are narrower, since a band's bound is that of its first row."""
_EDGES_A_MEASUREMENT = 16
"""The top row of B is all edges, and this many cost as much as the search for one ordinary measurement."""
_WHOLE, _SHARED, _NUMBA_BYTES = 200, 500, 150 << 20
"""Bytes a point for the vectors that each rank holds whole; and for Anderson's history, B and the coarse correction."""


class BisectedEngine(FactoredEngine["BisectedEngine"]):
    """Each rank holds its own rows of F and M, and of B in its own bands. There is one belief, so it is that too."""

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        world, dynamics = scenario.world, scenario.world.dynamics
        noises = dynamics.measurement_noise, dynamics.implementation_noise
        return (
            all(isinstance(n, Uniform) and not n.additive and _SIGMAS[0] <= n.sigma <= _SIGMAS[1] for n in noises)
            and world.stock == world.measured == world.harvest
            and min(world.stock.points, world.quota.points) >= LEAST_POINTS
            and (world.scheme, scenario.bayes, scenario.config.solver.skip_tiles) == ("linear", True, True)
            and not (dynamics.user_profit or dynamics.prices.c0 or dynamics.prices.c1)
            and compiled_loops() is not None
        )

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        points = scenario.world.most_points
        return noise_bytes(scenario.world, bayes=True) + (_WHOLE + _SHARED / ranks) * points + _NUMBA_BYTES

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        return Timing(2 * LEAST_POINTS + 1, power=0.5, unshared=0.03)

    def __init__(self, scenario: Scenario, team: Team) -> None:
        super().__init__(scenario, team)
        world, dynamics, stocks, loops = self.world, self.world.dynamics, self.stocks, compiled_loops()
        assert loops
        self._loops, self._sigma = loops, dynamics.measurement_noise.sigma
        self.growth = SharedRows.of(self.matrices.growth_kernel, dynamics.grow(world.stock.values), stocks, stocks)
        self.measurement = SharedRows.of(self.matrices.measurement_kernel, world.stock.values, stocks, stocks)
        spacing = world.quota.step / world.stock.step
        self._harvests = Harvests(world.quota.points, spacing, float(dynamics.implementation_noise.sigma))

    @property
    def belief(self) -> "BisectedEngine":
        return self

    @cached_property
    def _my_bands(self) -> list[tuple[slice, Beliefs]]:
        bands, top = _bands(self.states), self.states - 1
        costs = np.diff(bands).ravel()
        costs[-1] = top * self._sigma / (1 + self._sigma) / _EDGES_A_MEASUREMENT
        mine = np.flatnonzero(deal(costs, self.team.size) == self.team.size - 1 - self.team.rank)
        return [(slice(*bands[number]), band_of_beliefs(*bands[number], self._sigma, top)) for number in mine]

    def corrector(self) -> BinnedTwoGrid:
        return BinnedTwoGrid(self, lambda measured: binned_belief(measured, self._sigma, self.states - 1))

    def bids(self, escapement_value: Floats, belief: object, scale: float) -> list[Floats]:
        future, found = Future.of(escapement_value, self._loops), []
        require_numbers(future.variation[-1:])
        levels = level_height(scale), NO_GAIN * scale * step_precision(self.states)
        for band, beliefs in self.team.tracked(self._my_bands):
            value, policy = np.empty((2, len(beliefs.scale)))
            self._loops.best(future, self._harvests, beliefs, *levels, value, policy)
            found.append(np.column_stack([np.arange(band.start, band.stop), value, policy, policy]))
        return found

    def under_policy(self, escapement_value: Floats, policy: Indices, belief: object, *, costs: bool) -> Floats:
        future, chosen = Future.of(escapement_value, self._loops), np.zeros(self.states)
        for band, beliefs in self.team.tracked(self._my_bands):
            self._loops.chosen(future, self._harvests, beliefs, policy[band].astype(np.intp), chosen[band])
        return self.team.allreduce_sum(chosen)  # exact: one rank has each entry

    def expect(self, by_stock: Floats) -> Floats:
        """B v: (stock,) to (measured,). A quota of 0 leaves the stock as it is."""
        return self.under_policy(by_stock, np.zeros(self.states, np.int8), self, costs=False)


def _bands(states: int) -> list[Range]:
    """The top measurement stands for all above it, so its row is wide and has a band of its own."""
    edges = [0]
    while edges[-1] < states - 1:
        edges.append(min(edges[-1] + min(max(edges[-1] // _BANDS_AN_E_FOLD, 1), _BAND), states - 1))
    return list(zip(edges, [*edges[1:], states], strict=True))
