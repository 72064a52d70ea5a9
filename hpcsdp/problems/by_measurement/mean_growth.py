"""The mean-growth approximation on the `factored` engine.

Q[y, q] = profit(y, q) + β·(the growth noise around μ(y, q))·V. The noise rows of a few quota columns are made
at a time, in factored form, and are kept for as long as a fixed allowance of memory lasts.
"""

import numpy as np

from hpcsdp.arrays import Floats, pieces, sup_norm
from hpcsdp.linalg.noise_matrix import NoiseMatrix
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Step
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.mean_growth import mean_growth
from hpcsdp.operators.assembled import mean_growth_kernel
from hpcsdp.operators.payoff import profit_scale
from hpcsdp.parallel.team import Team

KEPT_BYTES = 192 << 20
_TILE_CELLS = 1 << 14
_QUADRATURE_ROWS = 256


class MeanGrowthOperator:
    def __init__(self, fishery: Fishery, team: Team) -> None:
        self._fishery, self._team = fishery, team
        self.discount, self.states = fishery.discount, fishery.measured.points
        self._kernel, self._profit_scale = mean_growth_kernel(fishery), profit_scale(fishery)
        tiles = pieces(0, fishery.quota.points, min(16, max(1, _TILE_CELLS // self.states)))
        self._tiles = list(tiles)[team.rank :: team.size]
        self._means: dict[int, Floats] = {}
        self._matrices: dict[int, NoiseMatrix] = {}
        # The means cost the most to make and the least to keep, so they have first call on the allowance.
        means = min(8 * self.states * sum(stop - start for start, stop in self._tiles), KEPT_BYTES)
        self._room_for_means, self._room_for_matrices = means, KEPT_BYTES - means

    def _mean(self, start: int, stop: int) -> Floats:
        if start in self._means:
            return self._means[start]
        fishery, parts = self._fishery, []
        for quota in fishery.quota.values[start:stop, None]:
            for a, b in pieces(0, self.states, _QUADRATURE_ROWS):
                self._team.poll()
                parts.append(mean_growth(fishery, fishery.measured.values[a:b], quota))
        mean = np.concatenate(parts)
        if mean.nbytes <= self._room_for_means:
            self._room_for_means -= mean.nbytes
            self._means[start] = mean
        return mean

    def _matrix(self, start: int, stop: int) -> NoiseMatrix:
        if start in self._matrices:
            return self._matrices[start]
        matrix = self._kernel.matrix(self._mean(start, stop))
        size = 12 * matrix.exact.block.nnz + 28 * len(matrix.exact.low)
        size += sum(band.weights.nbytes + band.rows.nbytes for band in matrix.panels)
        if size <= self._room_for_matrices:
            self._room_for_matrices -= size
            self._matrices[start] = matrix
        return matrix

    def step(self, value: Floats | None) -> Step:
        fishery = self._fishery
        measured = fishery.measured.values
        future = self.discount * (fishery.scrap(measured) if value is None else value)
        best = RunningArgmax(self.states, max(self._profit_scale, sup_norm(future)))
        for start, stop in self._team.tracked(self._tiles):
            profit = fishery.profit(measured, fishery.quota.values[start:stop, None])
            best.offer(start, 0, profit + self._matrix(start, stop).times(future).reshape(profit.shape))
        return best.reduce(self._team)
