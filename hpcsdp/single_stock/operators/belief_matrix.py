"""The belief B, the distribution of the stock given a measurement, in factored form.

A row is a sum of up to three parts: a sparse block; blocks of low rank, under smooth noise; and, under uniform noise, a
running sum down the rows of sparse increments.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Flags, Floats, Indices, accumulate_rows
from hpcsdp.single_stock.linalg.plateau import SHORT_PLATEAU, PlateauMatrix
from hpcsdp.single_stock.linalg.sparse import entries, sparse
from hpcsdp.single_stock.linalg.uniform_rows import split_rows
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices

IMPOSSIBLE = 1e-9
"""Likelihood, summed over stocks, under which no stock explains a measurement, which is then taken as exact."""
_FAINT = 2e-3
"""Size, relative to the largest row, under which a row is stored, since a running sum's rounding would swamp it."""
_FALL = 1e4
"""Factor by which a running sum may fall before it restarts. A steep prior has too many faint rows to store."""


@dataclass(frozen=True, eq=False)
class LowRankBlock:
    """Block `right.T @ left.T` of B, with its corner at (`measured`, `stock`).

    It is one panel of a noise matrix. `left` is (stocks, NODES) and `right` is (NODES, measurements).
    """

    stock: int
    left: Floats
    measured: int
    right: Floats


@dataclass(frozen=True)
class RunningSum:
    """Rows of uniform noise, (measured, stock), stored as the few entries in which each differs from the last.

    Row `y` is the sum of the `increments` from the last of the `restarts` up to `y`.
    """

    increments: csr_array
    totals: Callable[[Indices], Floats]
    """Function that gives a few of the rows directly, without adding up the increments."""
    restarts: tuple[int, ...] = ()

    def add_up(self, products: Floats, start: int = 0) -> Floats:
        """Turn products with the increments from `start` into products with the rows, in place."""
        for part in np.split(products, [y - start for y in self.restarts if 0 < y - start < len(products)]):
            accumulate_rows(part)
        return products


@dataclass(frozen=True)
class Belief:
    """Matrix B = block + diag(scale)·(low-rank blocks + running sum), of shape (measured, stock).

    Row y is the manager's distribution of the true stock after a measurement of y. `scale`, (measured,), normalises it.
    """

    block: csr_array
    scale: Floats
    low_rank: list[LowRankBlock]
    running: RunningSum | None

    @cached_property
    def _stored(self) -> PlateauMatrix:
        return PlateauMatrix.plain(self.block)

    def rows(self, measured: Indices) -> Floats:
        """Return a few rows of B in full."""
        rows = self.running.totals(measured) if self.running else np.zeros((len(measured), self.block.shape[1]))
        lowest, highest = int(measured.min()), int(measured.max())
        for block in self.low_rank:
            if highest < block.measured or block.measured + block.right.shape[1] <= lowest:
                continue
            inside = np.flatnonzero((measured >= block.measured) & (measured < block.measured + block.right.shape[1]))
            if len(inside):
                stocks = slice(block.stock, block.stock + len(block.left))
                rows[inside, stocks] += block.right[:, measured[inside] - block.measured].T @ block.left.T
        rows *= self.scale[measured, None]
        rows += self._stored.dense(measured)
        return rows


def make_belief(matrices: NoiseMatrices, *, bayes: bool) -> Belief:
    """Make B by Bayes' rule under a flat prior, or else as the measurement noise placed around each measurement."""
    world = matrices.world
    if bayes:
        return bayes_belief(matrices, np.ones(world.stock.points))
    matrix = matrices.centered_kernel.matrix(world.measured.values)
    exact = matrix.exact
    if exact.widest_plateau <= SHORT_PLATEAU:
        low_rank = [LowRankBlock(p.first, p.nodes.T, int(p.rows[0]), p.weights.T) for p in matrix.panels]
        return Belief(exact.tocsr(), np.ones(world.measured.points), low_rank, None)
    running = RunningSum(exact.increments().tocsr(), lambda y: exact.dense(y) / exact.height[y, None])
    # Once plateaus shrink against the top of the grid, what the running sum has lost would show.
    stored = exact.high == exact.low
    values, rows, columns = entries(exact.block)
    block = sparse(values * stored[rows], rows, columns, exact.block.shape)
    return Belief(block, np.where(stored, 0.0, exact.height), [], running)


def bayes_belief(matrices: NoiseMatrices, prior: Floats) -> Belief:
    """Make B by Bayes' rule, as the rows of Mᵀ diag(prior), normalised. The prior, (stock,), must be positive."""
    world, measurement = matrices.world, matrices.measurement
    flat, likelihood = (prior == 1).all(), measurement.transposed_times(np.ones(len(prior)))
    evidence = likelihood if flat else measurement.transposed_times(prior)
    literal = likelihood < IMPOSSIBLE
    literal[0] |= not world.dynamics.measurement_noise.additive  # or an extinct stock would come back to life
    scale = np.where(literal, 0.0, 1 / np.where(literal, 1.0, evidence))
    running = None
    if measurement.exact.widest_plateau <= SHORT_PLATEAU:
        values, stocks, seen = entries(measurement.exact.tocsr())
        stored = [(values * prior[stocks] * scale[seen], seen, stocks)]
    else:
        faint = ~literal & (likelihood < _FAINT * likelihood[1:-1].max())
        summed = ~literal & ~faint
        running = _running_columns(measurement.exact, prior, _falls(evidence, summed))
        if running.restarts:  # the evidence came from a running sum too
            scale[summed] = 1 / running.add_up(running.increments @ np.ones((len(prior), 1)))[summed, 0]
        stored, scale[faint] = [_normalised_row(running, y) for y in np.flatnonzero(faint).tolist()], 0.0
    block = _joined([literal_rows(world, literal), *stored], (world.measured.points, world.stock.points))
    low_rank = [
        LowRankBlock(int(p.rows[0]), p.weights if flat else prior[p.rows, None] * p.weights, p.first, p.nodes)
        for p in measurement.panels
    ]
    return Belief(block, scale, low_rank, running)


def literal_rows(world: World, literal: Flags) -> tuple[Floats, Indices, Indices]:
    """Return the values, rows and columns of B for the `literal` measurements, which are taken as exact."""
    shares, taken, stocks = entries(split_rows(world.stock, world.measured.values[literal]))
    return shares, np.flatnonzero(literal)[taken], stocks


def _normalised_row(running: RunningSum, measured: int) -> tuple[Floats, Indices, Indices]:
    (row,) = running.totals(np.array([measured]))
    stocks = np.flatnonzero(row)
    return row[stocks] / row.sum(), np.full(len(stocks), measured), stocks


def _falls(evidence: Floats, wanted: Flags) -> tuple[int, ...]:
    """Return the `wanted` rows at which a running sum must restart, because the `evidence` has fallen by `_FALL`."""
    found = [0]
    while True:
        rest = evidence[found[-1] :]
        fallen = wanted[found[-1] + 1 :] & (_FALL * rest[1:] < np.maximum.accumulate(rest[:-1]))
        if not fallen.any():
            return tuple(found[1:])
        found.append(found[-1] + 1 + int(fallen.argmax()))


def _running_columns(matrix: PlateauMatrix, prior: Floats, restarts: tuple[int, ...]) -> RunningSum:
    """Return the columns of diag(prior)·M as a running sum."""
    block, (count, columns) = matrix.block, matrix.block.shape
    inside = block.indices < columns - 1
    ended = csr_array((block.data * inside, block.indices + inside, block.indptr), block.shape)

    def by_measurement(rows: csr_array) -> csr_array:
        transposed = rows.T.tocsr()
        transposed.data *= prior.take(transposed.indices)
        return transposed

    edges, increments = PlateauMatrix.plain(by_measurement(block)), by_measurement(block - ended + matrix.plateau_steps)
    height = matrix.height * prior

    def totals(measured: Indices) -> Floats:
        rows = edges.dense(measured)
        firsts, stops = (np.searchsorted(end, measured, "right") for end in (matrix.high, matrix.low))
        for row, first, stop in zip(rows, firsts, stops, strict=True):
            row[first:stop] += height[first:stop]
        return rows

    if not restarts:
        return RunningSum(increments, totals)
    changes, seen, stocks = entries(increments)
    parts = [(np.where(np.isin(seen, restarts), 0.0, changes), seen, stocks)]
    for y in restarts:
        (row,) = totals(np.array([y]))
        stocks = np.flatnonzero(row)
        parts.append((row[stocks], np.full(len(stocks), y), stocks))
    return RunningSum(_joined(parts, (columns, count)), totals, restarts)


def _joined(parts: list[tuple[Floats, Indices, Indices]], shape: tuple[int, int]) -> csr_array:
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse(values, rows, columns, shape)
