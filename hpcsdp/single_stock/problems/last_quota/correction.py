"""Coarse correction for the problem with last year's quota, by which about ten steps do the work of a hundred.

The policy's own value lies δ = (1 − βT)⁻¹ r from an iterate with residual r. The noises smooth δ along the stock, but
nothing smooths it along the last quota. So the coarse problem keeps every quota, and only about 80 stocks and
measurements. With w[q] = βFM δ[q] at the coarse escapements, and e[q] = B S_q w[q] at the coarse measurements,

    δ[p, y] = r[p, y] + e[π(p, y), y].

That is a linear system in w. As with the two-grid correction, it only proposes the next iterate, and has no part in the
error bound.
"""

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.mdp.krylov import sharded_solve
from hpcsdp.mdp.two_grid import coarse_points, interpolation
from hpcsdp.runtime.arrays import Floats, Indices, Range, pieces
from hpcsdp.single_stock.linalg.sparse import sparse
from hpcsdp.single_stock.operators.harvest_block import HarvestBlock
from hpcsdp.single_stock.problems.last_quota.last_quota_operator import LastQuotaOperator

_HARVESTS = 12
"""Number of equally likely harvests that stand for each quota's noise."""
_TOLERANCE = 3e-3
"""Tolerance of the coarse system. The coarse grid is good to about 1%, so a much closer solve gains nothing."""
_MOST_STEPS = 150
"""Largest number of Krylov steps for the coarse system."""
_ROWS_A_SHARE = 8
"""Number of coarse rows of FM that one rank computes together. Fewer would be no quicker."""
_EXACT_UP_TO = 128
"""Largest grid that is not coarsened."""


def _coarse(points: int) -> Indices:
    return np.arange(points) if points <= _EXACT_UP_TO else coarse_points(points)


class CoarseInStock:
    """`Corrector` that is coarse in the stock and the measurement, but keeps every quota.

    Each rank holds the coarse blocks of its own quotas, and their rows of w.
    """

    def __init__(self, operator: LastQuotaOperator) -> None:
        world, noise, self._split = operator.world, operator.noise, operator.split
        self._stocks, self._measured = _coarse(world.stock.points), _coarse(world.measured.points)

        def onward_rows(some: Range) -> Floats:
            certain = 1.0 * (self._stocks[slice(*some), None] == np.arange(world.stock.points))
            return operator.discount * noise.measurement.transposed_times(noise.growth.transposed_times(certain))

        self._onward = np.vstack(self._split.comm.map(onward_rows, list(pieces(0, len(self._stocks), _ROWS_A_SHARE)))).T
        """βFM at the coarse escapements, transposed to (measured, coarse stock)."""
        spread = interpolation(self._measured, 2)
        self._coarse_onward = spread.T @ self._onward
        self._belief = (operator.belief.rows(self._measured) @ interpolation(self._stocks, 2)).T
        self._below, self._share = spread.indices[::2].astype(np.int32), spread.data[1::2]
        self._blocks = [self._coarse_block(block) for block in self._split.comm.tracked(operator.blocks)]

    def _coarse_block(self, block: HarvestBlock) -> csr_array:
        """Return S_q between the coarse stocks for each quota of a tile, down the diagonal of one sparse block."""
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
        values, columns = np.concatenate([1 - share, share]) / _HARVESTS, np.concatenate([column, column + 1])
        return sparse(values, np.tile(row, 2), columns, (size, size))

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Solve the coarse system for w, and return this rank's rows of δ − r, which is e[π(p, y), y]."""
        split, count, stocks = self._split, len(self._measured), len(self._stocks)
        chosen = split.fetcher(policy[:, self._measured])

        def believed(w: Floats) -> Floats:
            """Return e, (this rank's quotas, coarse measured)."""
            e = np.empty((len(w), count))
            for block, tile in zip(self._blocks, split.my_tiles, strict=True):
                np.matmul((block @ w[tile].ravel()).reshape(-1, stocks), self._belief, out=e[tile])
            return e

        def by_tile(table: Floats, onward: Floats) -> Floats:
            product = np.empty((len(table), stocks))
            for tile in split.my_tiles:
                np.matmul(table[tile], onward, out=product[tile])
            return product

        w = sharded_solve(
            lambda w: w - by_tile(chosen(believed(w)), self._coarse_onward),
            by_tile(residual, self._onward),
            split,
            tolerance=_TOLERANCE,
            most_steps=_MOST_STEPS,
        )
        e = split.allgather(believed(w)).ravel()
        slope, correction = np.diff(e, append=0.0), np.empty(value.shape)
        for tile in split.comm.tracked(split.my_tiles):
            at = policy[tile].astype(np.intp) * count + self._below
            correction[tile] = e.take(at) + self._share * slope.take(at)
        return correction
