"""Bellman step by the search of `bisection.py`.

The ranks share the measurements by bands, and the usual reduction joins them.
"""

from functools import cached_property

import numpy as np

from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import NO_GAIN, level_height, require_numbers, step_precision
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.operators.noise_matrices import noise_bytes
from hpcsdp.single_stock.problems.by_measurement.binned_correction import BinnedTwoGrid
from hpcsdp.single_stock.problems.by_measurement.bisected.bisection import Future, Harvests, compiled_loops
from hpcsdp.single_stock.problems.by_measurement.bisected.uniform_belief import BandedBelief
from hpcsdp.single_stock.problems.by_measurement.engine import Timing
from hpcsdp.single_stock.problems.by_measurement.factored_engine import FactoredEngine, SharedRows

LEAST_POINTS = 16_000
"""Smallest grid for this engine. On smaller ones the tiles take less time than Numba takes to load."""
_SIGMAS = (0.05, 0.9)
"""Range of noise for this engine.

Narrower noise needs a finer coarse correction. Under wider noise, a row of B has many entries off its plateau.
"""
_WHOLE = 200
"""Bytes for each point on every rank, for the vectors that it holds whole."""
_SHARED = 500
"""Bytes for each point, shared among the ranks, for Anderson's history, B and the coarse correction."""
_NUMBA_BYTES = 150 << 20
"""Bytes for Numba and its compiled code."""


class BisectedEngine(FactoredEngine[BandedBelief]):
    """Engine that bisects the range of quotas, wherever a bound cannot rule an interval out.

    Each rank holds its own rows of F and M, and works out a row of I when it needs it.
    """

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether the grids are large, Numba is installed, and the model is one that the bound covers."""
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
        """Estimate the memory of the factors, the vectors and Numba."""
        points = scenario.world.most_points
        return noise_bytes(scenario.world, bayes=True) + (_WHOLE + _SHARED / ranks) * points + _NUMBA_BYTES

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing that grows as n, and is shared almost wholly among the ranks."""
        return Timing(2 * LEAST_POINTS + 1, power=0.5, unshared=0.03)

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        super().__init__(scenario, comm)
        world, dynamics, stocks, loops = self.world, self.world.dynamics, self.stocks, compiled_loops()
        assert loops
        self._loops = loops
        self.growth = SharedRows.of(self.matrices.growth_kernel, dynamics.grow(world.stock.values), stocks, stocks)
        self.measurement = SharedRows.of(self.matrices.measurement_kernel, world.stock.values, stocks, stocks)
        spacing = world.quota.step / world.stock.step
        self._harvests = Harvests(world.quota.points, spacing, float(dynamics.implementation_noise.sigma))

    @cached_property
    def belief(self) -> BandedBelief:
        """The belief by Bayes' rule under a flat prior, in bands of rows."""
        return BandedBelief(self.states, self.world.dynamics.measurement_noise.sigma, self._loops, self.comm)

    def corrector(self) -> BinnedTwoGrid:
        """Return the binned two-grid correction, from sampled rows of the belief."""
        return BinnedTwoGrid(self, self.belief.binned)

    def bids(self, escapement_value: Floats, belief: BandedBelief, scale: float) -> list[Floats]:
        """Search each of this rank's bands over all quotas, and return one bid for each measurement."""
        future, found = Future.of(escapement_value, self._loops), []
        require_numbers(future.variation[-1:])
        levels = level_height(scale), NO_GAIN * scale * step_precision(self.states)
        for band, beliefs in self.comm.tracked(belief.bands):
            value, policy = np.empty((2, len(beliefs.scale)))
            self._loops.best(future, self._harvests, beliefs, *levels, value, policy)
            found.append(np.column_stack([np.arange(band.start, band.stop), value, policy, policy]))
        return found

    def under_policy(self, escapement_value: Floats, policy: Indices, belief: BandedBelief, *, costs: bool) -> Floats:
        """Return Q[y, policy[y]] less its base. `costs` has no effect, since this engine takes no costs."""
        return belief.after_harvest(escapement_value, self._harvests, policy)
