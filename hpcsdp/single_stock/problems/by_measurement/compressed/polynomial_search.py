"""Maximum over quotas where Q is a polynomial on each panel of them, as in `series_products.py`.

The best quota moves steadily with the measurement, so a band of measurements needs only a narrow range of Q's columns.
The ranks share the bands to find those ranges by bounds. Then each computes the cells that are left in its own tiles of
quotas, and the usual reduction takes the maximum across ranks.
"""

from typing import NamedTuple

import numpy as np

from hpcsdp.mdp.argmax import MOST_ROWS, NO_GAIN, RunningArgmax, step_precision
from hpcsdp.runtime.arrays import Floats, Indices, Range, expand_ranges, pieces, runs
from hpcsdp.single_stock.problems.by_measurement.compressed.chebyshev import Chunk, SeriesBasis
from hpcsdp.single_stock.problems.by_measurement.compressed.polynomials import ceilings, chebyshev_rows, contenders
from hpcsdp.single_stock.problems.by_measurement.compressed.series_products import CompressedQ, QuotaBlocks

_BAND = 384
"""Number of measurements that are searched together. Wider bands need more quotas each, and narrower more calls."""
_TILE = MOST_ROWS
"""Number of quotas in a tile. Tiles go to the ranks by the cells that the bounds leave in them."""
_CALL_COST = 100
"""Overhead of the calls for one block of cells, as a number of further quotas in it."""
_MARGIN = 1e-9
"""Safety margin of a bound, as a share of the problem's scale. It is far above rounding and ties."""
_PROBES = 3
"""Number of places at which each panel of quotas is first evaluated."""


class _Band(NamedTuple):
    chunk: Chunk | None
    start: int
    stop: int


class CompressedSearch:
    """Search for the maximum of Q by its polynomials. `measured` is the belief's basis over the measurements."""

    def __init__(self, quotas: QuotaBlocks, measured: SeriesBasis) -> None:
        self._quotas, self._states, self._comm = quotas, measured.split.rows, quotas.comm
        self._along, self._stored = quotas.basis.along, len(quotas.basis.stored)
        self._bands = [_Band(None, *band) for run in runs(measured.stored) for band in pieces(*run, _BAND)]
        self._bands += [_Band(c, *band) for c in measured.chunks for band in pieces(c.start, c.stop, _BAND)]
        self._bands.sort(key=lambda band: band.start)
        split = measured.split
        self._mine = [number for number, band in enumerate(self._bands) if split.start <= band.start < split.stop]
        probes = np.array([np.linspace(start, stop - 1, _PROBES) for start, stop in quotas.ranges], dtype=np.intp)
        self._probes = chebyshev_rows(self._along[probes])

    def maximum(self, Q: CompressedQ, scale: float) -> tuple[list[Floats], int]:
        """Return the bids from this rank's cells, and how many it computed."""
        best: dict[int, RunningArgmax] = {}
        cells, comm = 0, self._comm

        def offer(number: int, first: int, block: Floats) -> None:
            if number not in best:
                best[number] = RunningArgmax(block.shape[1], scale)
            best[number].offer(first, 0, block)

        live = []
        for number in comm.tracked(self._mine):
            coefficients = Q.series(*self._bands[number])
            contending_stored, found = self._contending(coefficients, scale)
            # The bounds have had to compute the few stored quotas, and these are the smallest.
            for first, last in (piece for run in contending_stored for piece in pieces(*run, MOST_ROWS)):
                offer(number, first, coefficients[first:last])
            live += [(number, *each) for each in found]
        everywhere = np.concatenate(comm.allgather(np.array(live, np.intp).reshape(-1, 4)))
        for number, panel, first, last in comm.tracked(self._in_my_tiles(everywhere)):
            series = Q.series(*self._bands[number], self._quotas.basis.coefficients_of(panel))
            offer(number, first, block := chebyshev_rows(self._along[first:last]) @ series)
            cells += block.size
        return [best[number].bids(self._bands[number].start) for number in sorted(best)], cells

    def _in_my_tiles(self, live: Indices) -> list[list[int]]:
        """Cut the `live` rows of (band, panel, first quota, stop) at the tiles' edges, and return this rank's.

        Each rank gets a run of tiles, so that it meets few bands.
        """
        which, tile = expand_ranges(live[:, 2] // _TILE, (live[:, 3] - 1) // _TILE + 1)
        cut = live[which]
        cut[:, 2:] = np.clip(cut[:, 2:], _TILE * tile[:, None], _TILE * (tile[:, None] + 1))
        costs = np.bincount(tile, cut[:, 3] - cut[:, 2] + _CALL_COST)
        owners = (np.cumsum(costs) - costs / 2) * self._comm.size // max(costs.sum(), 1)
        return cut[owners[tile] == self._comm.rank].tolist()

    def _contending(self, coefficients: Floats, scale: float) -> tuple[list[Range], list[tuple[int, int, int]]]:
        """Return the quotas that may be best somewhere in a band.

        They come as ranges of stored quotas, and as ascending (panel, first, stop). A panel that gains nothing over
        smaller quotas is skipped. Otherwise every large quota would tie at a stock that is best taken whole.
        """
        ranges, margin = self._quotas.ranges, _MARGIN * scale
        stored = coefficients[: self._stored]
        series = coefficients[self._stored :].reshape(len(ranges), -1, coefficients.shape[1])
        floor, highest = stored[0].copy(), ceilings(series)
        gaining, least_gain = np.empty(highest.shape, bool), NO_GAIN * scale * step_precision(self._states)
        for panel, reached in enumerate((self._probes @ series).max(axis=1)):
            gaining[panel] = highest[panel] > floor + least_gain
            np.maximum(floor, reached, out=floor, where=gaining[panel])
        np.maximum(floor, stored.max(axis=0), out=floor)
        found = []
        for panel in np.flatnonzero((gaining & (highest >= floor - margin)).any(axis=1))[::-1].tolist():
            if len(columns := np.flatnonzero(gaining[panel] & (highest[panel] >= floor - margin))):
                near = slice(columns[0], columns[-1] + 1)
                kept = contenders(series[panel, :, near], self._along, ranges[panel], floor[near], margin)
                found += [(panel, start, stop) for start, stop in kept]
        # NaN contends, so that the reduction meets it.
        return runs(np.flatnonzero(~(stored < floor - margin).all(axis=1))), sorted(found)

    def under_policy(self, Q: CompressedQ, policy: Indices) -> Floats:
        """Return Q[y, policy[y]], on every rank."""
        basis, comm, chosen = self._quotas.basis, self._comm, np.zeros(self._states)
        firsts = np.array([first for first, _ in self._quotas.ranges])
        for band in comm.tracked([self._bands[number] for number in self._mine]):
            wanted = policy[band.start : band.stop]
            panels = np.searchsorted(firsts, wanted, "right") - 1
            for panel in np.unique(panels).tolist():
                at = np.flatnonzero(panels == panel)
                if panel < 0:
                    chosen[band.start + at] = Q.series(*band, slice(self._stored))[wanted[at], at]
                else:
                    series = Q.series(*band, basis.coefficients_of(panel))[:, at]
                    chosen[band.start + at] = np.einsum("yk,ky->y", chebyshev_rows(self._along[wanted[at]]), series)
        return comm.allreduce_sum(chosen)  # exact: one rank has each entry
