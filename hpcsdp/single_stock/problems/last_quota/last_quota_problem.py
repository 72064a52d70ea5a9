"""This module holds the problem with last year's quota in the state."""

import math
import time
from functools import cached_property

import numpy as np

from hpcsdp.fishery.policy.policy_paths import Start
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
"""Sparse factors run fastest on tiles of this many quotas."""
_NARROW_TILE = 16
"""A problem with fewer quotas needs tiles this narrow to fill 64 ranks."""
_MANY_QUOTAS = 2048
"""From this many quotas, the tiles are wide."""
_HISTORY = 4
"""Anderson's method keeps this many iterates."""
_MOST_STATES_WITH_HISTORY = 1 << 23
"""Each iterate takes 16 bytes a state, so a larger problem than this keeps none."""
_SKETCH_POINTS = 37
"""A first guess comes from grids of at most this many points. One rank finds it while the others wait, and a finer one
saves no step."""
_SKETCH_RATIO = 4
"""Its grids are at least this many times coarser than the problem's."""
_LEAST_SKETCH = 24
"""With fewer points than this, the first guess is 0."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30, "grid.scheme": "linear"}
"""A first guess is solved only this far, and by the scheme that is best on a small grid."""

_BYTES_A_STATE = 76
"""A state takes this much at the peak of a step: three values with their policies, two residuals, the iterate and its
correction.
"""
_BYTES_AN_ITERATE = 16
"""Each iterate that Anderson's method keeps takes this much a state."""
_BYTES_A_YEAR = 20
"""Each year of a finite horizon takes this much a state."""
_BYTES_A_FINITE_STATE = 48
"""A step of a finite horizon takes this much a state."""
_BYTES_AN_ENTRY = 12
"""An entry of a sparse block takes a double and a 32-bit column."""
_BYTES_A_SPECTRUM_CELL = 16
"""A cell of a kept Fourier transform is a complex double."""
_BYTES_A_POINT = 6_000
"""A tile's temporaries take this much for each point of the longest grid."""
_BYTES_A_QUOTA = 22_000
"""The coarse problem's vectors take this much for each quota."""
_WORKING_BYTES = 200 << 20
"""The all-to-all's buffers and Numba's code take at most this much."""
_EVALUATION_BYTES = 200
"""For each last quota and stock, every rank holds this much in BiCGSTAB's vectors and several valuations."""
_EVALUATION_BYTES_A_YEAR = 40
"""Each year of a finite horizon adds this much for their tables."""
_SAMPLE_POINTS = 801
"""A dry run times a step on grids of this many points."""
_STEPS = 12
"""It forecasts this many steps."""
_SHARED_FROM = 1 << 26
"""An evaluator is shared among the ranks once last quotas × stocks × measurements reaches this. Its products then take
longer than its messages.
"""


class LastQuotaProblem(StockProblem):
    """The problem is V[p, y] = max over allowed q of Q[q, y] − cost(p, q).

    Values are (last quota, measured), shared by rows.
    """

    search_points, scanned_levels = 76, 10
    history_points, has_large_tables = 301, True

    @cached_property
    def space(self) -> ValueSpace:
        quotas = self.world.quota.points
        split = RowSplit(quotas, _WIDE_TILE if quotas >= _MANY_QUOTAS else _NARROW_TILE, self.comm)
        history = _HISTORY if self.states <= _MOST_STATES_WITH_HISTORY else 1
        return ValueSpace(split, (self.world.measured.points,), history)

    @cached_property
    def operator(self) -> LastQuotaOperator:
        return LastQuotaOperator(self.scenario, self.space)

    def infinite_method(self) -> Anderson:
        return Anderson(self.operator, self.space, self.stopping_rule, CoarseInStock(self.operator))

    @property
    def description(self) -> str:
        return f"{self.world.quota.points:,} last quotas × {self.world.measured.points:,} measured stocks"

    @property
    def quick_points(self) -> int:
        return 401

    def first_guess(self) -> Floats:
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
        return self.operator.expected_escapement(policy)

    def value_at(self, value: Floats, start: Start) -> float:
        split = self.space.split
        weights = self.world.quota.split(start.last_quota or 0.0)[split.mine]
        mine = [
            weights[row] * np.interp(start.stock, self.world.measured.values, value[row])
            for row in np.flatnonzero(weights)
        ]
        return float(self.comm.allreduce_sum(np.array([sum(mine)], float))[0])  # two terms add up alike in any order

    def evaluator(self, start: Start) -> LastQuotaEvaluator:
        return LastQuotaEvaluator(self.scenario, start, self.comm)

    @property
    def worth_sharing(self) -> bool:
        return self.states * self.world.stock.points >= _SHARED_FROM

    def memory(self, ranks: int) -> MemoryNeed:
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
        world = self.world
        longest = max(world.stock.points, world.measured.points)
        tables = (
            world.quota.points * longest * (_EVALUATION_BYTES + _EVALUATION_BYTES_A_YEAR * (self.objective.years or 0))
        )
        return MemoryNeed(tables + 40 * longest**2 + min(_WORKING_BYTES, 100 * self.states * longest), 0.0)

    def seconds(self, ranks: int) -> float:
        sample = LastQuotaProblem(self.scenario.coarsened(_SAMPLE_POINTS), self.comm.solo())
        value = sample.operator.step(sample.space.zeros()).value
        began = time.perf_counter()
        sample.operator.step(value)
        step = (time.perf_counter() - began) * self.states / sample.states
        # A corrected step takes about half as long again as a plain one.
        return (self.objective.years or 1.5 * _STEPS) * step / min(ranks, len(self.space.split.tiles))
