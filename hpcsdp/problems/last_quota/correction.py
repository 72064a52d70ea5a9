"""The coarse correction for the problem with last year's quota, which lets about ten steps do the work of a hundred.

The policy's own value lies δ = (1 − βT)⁻¹ r from an iterate with residual r. The noises smooth δ along the stock, but
nothing smooths it along the last quota. So the coarse problem keeps every quota, and only about 80 stocks and
measurements. With w[q] = βFM δ[q] at the coarse escapements, and e[q] = B S_q w[q] at the coarse measurements,

    δ[p, y] = r[p, y] + e[π(p, y), y].

That is a linear system in w. As with the two-grid correction, it only proposes the next iterate, and has no part in the
error bound.
"""

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices
from hpcsdp.linalg.sparse import sparse
from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.mdp.two_grid import coarse_points, interpolation
from hpcsdp.operators.harvest_block import HarvestBlock
from hpcsdp.problems.last_quota.operator import LastQuotaOperator

_HARVESTS = 12
"""Equally likely harvests that stand for each quota's noise."""
_TOLERANCE, _MOST_STEPS = 3e-3, 150
"""The coarse grid is good to about 1%, so its system need be solved little better."""
_EXACT_UP_TO = 128
"""A grid with no more points than this is not coarsened."""


def _coarse(points: int) -> Indices:
    return np.arange(points) if points <= _EXACT_UP_TO else coarse_points(points)


class CoarseInStock:
    """A `Corrector`. Each rank holds the coarse blocks of its own quotas, and the coarse vectors are whole on all."""

    def __init__(self, operator: LastQuotaOperator) -> None:
        world, noise, self._split = operator.world, operator.noise, operator.split
        self._stocks, self._measured = _coarse(world.stock.points), _coarse(world.measured.points)
        certain = 1.0 * (self._stocks[:, None] == np.arange(world.stock.points))
        self._onward = operator.discount * noise.measurement.transposed_times(noise.growth.transposed_times(certain)).T
        """βFM at the coarse escapements, (measured, coarse stock)."""
        spread = interpolation(self._measured, 2)
        self._coarse_onward = spread.T @ self._onward
        self._belief = (operator.belief.rows(self._measured) @ interpolation(self._stocks, 2)).T
        self._below, self._share = spread.indices[::2].astype(np.int32), spread.data[1::2]
        self._blocks = [self._coarse_block(block) for block in self._split.team.tracked(operator.blocks)]

    def _coarse_block(self, block: HarvestBlock) -> csr_array:
        """S_q between the coarse stocks for each quota of a tile, down the diagonal of one sparse block."""
        rows, stocks = block.block.toarray(), self._stocks
        # The mean harvest, in stock steps, within each of some equally likely slices of the distribution.
        mass, moment = (
            np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1) for terms in (rows, rows * np.arange(rows.shape[1]))
        )
        edges = np.linspace(0, 1, _HARVESTS + 1)
        harvests = _HARVESTS * np.diff([np.interp(edges, *sums) for sums in zip(mass, moment, strict=True)])
        position = np.interp(stocks[:, None] - harvests[:, None], stocks, np.arange(len(stocks))).ravel()
        below = np.minimum(position.astype(np.intp), len(stocks) - 2)
        share, size = position - below, len(rows) * len(stocks)
        row = np.repeat(np.arange(size), _HARVESTS)
        column = row // len(stocks) * len(stocks) + below
        return sparse(
            np.concatenate([1 - share, share]) / _HARVESTS,
            np.tile(row, 2),
            np.concatenate([column, column + 1]),
            (size, size),
        )

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        split, count = self._split, len(self._measured)
        chosen = policy[:, self._measured] * count + np.arange(count)

        def by_tile(products: list[Floats], columns: int) -> Floats:
            return split.allgather(np.concatenate([np.zeros((0, columns)), *products]))

        def believed(w: Floats) -> Floats:
            """e, (quota, coarse measured)."""
            tiles = [w[split.mine][tile] for tile in split.my_tiles]
            return by_tile(
                [(S @ t.ravel()).reshape(t.shape) @ self._belief for S, t in zip(self._blocks, tiles, strict=True)],
                count,
            )

        def apply(w: Floats) -> Floats:
            following = believed(w).take(chosen)
            return w - by_tile([following[tile] @ self._coarse_onward for tile in split.my_tiles], w.shape[1])

        right = by_tile([residual[tile] @ self._onward for tile in split.my_tiles], len(self._stocks))
        e = believed(krylov_solve(apply, right, split.team, tolerance=_TOLERANCE, most_steps=_MOST_STEPS)).ravel()
        slope, correction = np.diff(e, append=0.0), np.empty(value.shape)
        for tile in split.team.tracked(split.my_tiles):
            at = policy[tile].astype(np.intp) * count + self._below
            correction[tile] = e.take(at) + self._share * slope.take(at)
        return correction
