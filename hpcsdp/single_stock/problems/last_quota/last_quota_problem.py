"""The problem with last year's quota in the state."""

import math
import time
from functools import cached_property

import numpy as np

from hpcsdp.fishery.simulator import Start
from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.problem import MemoryNeed
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.sharded import RowSplit
from hpcsdp.single_stock.operators.noise_matrices import noise_bytes
from hpcsdp.single_stock.problems.last_quota.correction import CoarseInStock
from hpcsdp.single_stock.problems.last_quota.last_quota_evaluator import LastQuotaEvaluator
from hpcsdp.single_stock.problems.last_quota.last_quota_operator import KEPT_SPECTRA, LastQuotaOperator
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_WIDE_TILE = 32
"""Number of quotas in a tile at which sparse factors run fastest."""
_NARROW_TILE = 16
"""Number of quotas in a tile of a smaller problem, which needs narrow tiles to fill 64 ranks."""
_MANY_QUOTAS = 2048
"""Number of quotas from which the tiles are wide."""
_HISTORY = 4
"""Number of iterates that Anderson's method keeps."""
_MOST_STATES_WITH_HISTORY = 1 << 23
"""Number of states above which no history is kept, since each iterate takes 16 bytes a state."""
_SKETCH_POINTS = 37
"""Largest grid for a first guess. One rank solves it while the others wait, and a finer one saves no step."""
_SKETCH_RATIO = 4
"""Least factor by which the first guess's grids are coarser than the problem's."""
_LEAST_SKETCH = 24
"""Smallest grid for a first guess. Where the grid would be smaller, the guess is 0."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30, "grid.scheme": "linear"}
"""Settings of a first guess: a loose stopping rule, and the scheme that is best on a small grid."""

_BYTES_A_STATE = 76
"""Bytes for each state at the peak of a step.

That is three values with their policies, two residuals, the iterate and its correction.
"""
_BYTES_AN_ITERATE = 16
"""Bytes for each state and each iterate that Anderson's method keeps."""
_BYTES_A_YEAR = 20
"""Bytes for each state and each year of a finite horizon."""
_BYTES_A_FINITE_STATE = 48
"""Bytes for each state during a step of a finite horizon."""
_BYTES_AN_ENTRY = 12
"""Bytes for each entry of a sparse block: a double and a 32-bit column."""
_BYTES_A_SPECTRUM_CELL = 16
"""Bytes for each cell of a kept Fourier transform: a complex double."""
_BYTES_A_POINT = 6_000
"""Bytes for each point of the longest grid, for a tile's temporaries."""
_BYTES_A_QUOTA = 22_000
"""Bytes for each quota, for the coarse problem's vectors."""
_WORKING_BYTES = 200 << 20
"""Most bytes that the all-to-all's buffers and Numba's code take."""
_EVALUATION_BYTES = 200
"""Bytes on every rank for each last quota and stock, for BiCGSTAB's vectors and several valuations."""
_EVALUATION_BYTES_A_YEAR = 40
"""Further bytes for each year of a finite horizon, for the valuations' tables."""
_SAMPLE_POINTS = 801
"""Size of the grids on which a dry run times a step."""
_STEPS = 12
"""Number of steps that a dry run forecasts for an infinite horizon."""
_SHARED_FROM = 1 << 26
"""Last quotas × stocks × measurements from which the ranks share an evaluator.

Its products then take longer than its messages.
"""


class LastQuotaProblem(StockProblem):
    """The problem V[p, y] = max over allowed q of Q[q, y] − cost(p, q).

    Values are (last quota, measured), shared by rows.
    """

    search_points, scanned_levels = 76, 10
    history_points, has_large_tables = 301, True
    quick_points = 401  # small, because there are n² states

    @cached_property
    def space(self) -> ValueSpace:
        """Layout of the values, with the rows dealt to the ranks in tiles of last quotas."""
        quotas = self.world.quota.points
        split = RowSplit(quotas, _WIDE_TILE if quotas >= _MANY_QUOTAS else _NARROW_TILE, self.comm)
        history = _HISTORY if self.states <= _MOST_STATES_WITH_HISTORY else 1
        return ValueSpace(split, (self.world.measured.points,), history)

    @cached_property
    def operator(self) -> LastQuotaOperator:
        """The Bellman operator, built when first needed."""
        return LastQuotaOperator(self.scenario, self.space)

    def infinite_method(self) -> Anderson:
        """Return Anderson's method, with a correction that is coarse in the stock alone."""
        return Anderson(self.operator, self.space, self.stopping_rule, CoarseInStock(self.operator))

    @property
    def description(self) -> str:
        """Numbers of last quotas and measured stocks in words, for messages."""
        return f"{self.world.quota.points:,} last quotas × {self.world.measured.points:,} measured stocks"

    def first_guess(self) -> Floats:
        """Return this rank's rows of the value on small grids, interpolated along both axes, or 0 if those are tiny."""
        points = min(_SKETCH_POINTS, self.world.most_points // _SKETCH_RATIO + 1)
        if points < _LEAST_SKETCH:
            return self.space.zeros()
        sketch = self.scenario.coarsened(points).changed(_ROUGH)
        value = self.comm.bcast(lambda: LastQuotaProblem(sketch, self.comm.solo()).solve().value)
        below, share = sketch.world.measured.bracket(self.world.measured.values)
        value = value[:, below] * (1 - share) + value[:, below + 1] * share
        below, share = sketch.world.quota.bracket(self.world.quota.values[self.space.split.mine])
        guess = self.space.zeros()
        for tile in self.space.split.my_tiles:
            guess[tile] = value[below[tile]] * (1 - share[tile, None]) + value[below[tile] + 1] * share[tile, None]
        return guess

    def expected_escapement(self, policy: Indices) -> Floats:
        """Return E max(x − h, 0) under the belief, in this rank's rows."""
        return self.operator.expected_escapement(policy)

    def value_at(self, value: Floats, start: Start) -> float:
        """Interpolate a value function at the start's last quota and stock, from the ranks that hold those rows."""
        split = self.space.split
        weights = self.world.quota.split(start.last_quota or 0.0)[split.mine]
        mine = [
            weights[row] * np.interp(start.stock, self.world.measured.values, value[row])
            for row in np.flatnonzero(weights)
        ]
        return float(self.comm.allreduce_sum(np.array([sum(mine)], float))[0])  # two terms add up alike in any order

    def evaluator(self, start: Start) -> LastQuotaEvaluator:
        """Return the evaluator whose true state is the last quota and the stock."""
        return LastQuotaEvaluator(self.scenario, start, self.comm)

    @property
    def worth_sharing(self) -> bool:
        """Whether an evaluator's products take longer than its messages."""
        return self.states * self.world.stock.points >= _SHARED_FROM

    def memory(self, ranks: int) -> MemoryNeed:
        """Estimate the memory of the rank with the most rows: its states, its blocks, and the shared factors."""
        world, years, space = self.world, self.objective.years, self.space
        tiles = space.split.tiles
        rows = math.ceil(len(tiles) / ranks) * (tiles[0][1] + 1)
        each_state = _BYTES_A_FINITE_STATE + _BYTES_A_YEAR * years if years else _BYTES_A_STATE
        each_state += _BYTES_AN_ITERATE * (space.history + 1) * (space.history > 1 and not years)
        cells = rows * world.stock.points
        low, high = world.dynamics.implementation_noise.support(np.array([world.quota.top]))
        width = min((min(high[0], world.harvest.top) - low[0]) / world.stock.top, 1.0)
        prices = world.dynamics.prices
        blocks = _BYTES_AN_ENTRY * cells * max(width, 0.0) + _BYTES_A_SPECTRUM_CELL * min(cells, KEPT_SPECTRA)
        blocks += 8 * cells * bool(prices.c0 or prices.c1 or world.dynamics.user_profit)
        everywhere = noise_bytes(world, bayes=self.scenario.bayes) + _BYTES_A_POINT * world.most_points
        everywhere += _BYTES_A_QUOTA * world.quota.points + min(_WORKING_BYTES, 400 * self.states)
        cure = "more nodes" + f", or a time.horizon shorter than {years}" * bool(years)
        return MemoryNeed(rows * world.measured.points * each_state + blocks + everywhere, 0.0, cure)

    def evaluation_memory(self) -> MemoryNeed:
        """Estimate the memory of an evaluator, whose tables are whole on every rank."""
        world = self.world
        longest = max(world.stock.points, world.measured.points)
        each_cell = _EVALUATION_BYTES + _EVALUATION_BYTES_A_YEAR * (self.objective.years or 0)
        tables = world.quota.points * longest * each_cell
        return MemoryNeed(tables + 40 * longest**2 + min(_WORKING_BYTES, 100 * self.states * longest), 0.0)

    def seconds(self, ranks: int) -> float:
        """Time a step on a small grid, and scale it up by the number of states for each rank."""
        sample = LastQuotaProblem(self.scenario.coarsened(_SAMPLE_POINTS), self.comm.solo())
        value = sample.operator.step(sample.space.zeros()).value
        began = time.perf_counter()
        sample.operator.step(value)
        step = (time.perf_counter() - began) * self.states / sample.states
        # A corrected step takes about half as long again as a plain one.
        return (self.objective.years or 1.5 * _STEPS) * step / min(ranks, len(self.space.split.tiles))
