"""The maximum over quotas where Q is a polynomial on each panel of them: see `operators/compressed.py`.

The best quota moves steadily with the measurement, so a band of measurements needs only a narrow range of Q's columns.
Each rank finds and computes those of some bands, and the usual reduction then takes the maximum across ranks.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcsdp.arrays import Floats, Indices, pieces, runs
from hpcsdp.distributions.smooth import Smooth
from hpcsdp.linalg.panels import NODES
from hpcsdp.linalg.polynomials import ceilings, chebyshev_rows, contenders
from hpcsdp.mdp.argmax import MOST_ROWS, RunningArgmax, step_precision
from hpcsdp.model.world import World
from hpcsdp.operators.compressed import CompressedQ, QuotaPanels
from hpcsdp.parallel.team import Team

LEAST_POINTS = 8000
"""On smaller grids the tiles and their bounds are as quick."""
_LEAST_WIDTH = 0.07
"""Of each noise, in logs. Narrower noise has so many panels that the core is no longer small."""
_MOST_UNEQUAL = 30
"""Between grids whose steps differ by more than this, too many rows of noise are short, and so are in no panel."""
_BAND = 384
"""Measurements searched together. Wider bands need more quotas each, and narrower ones more calls."""
_MARGIN = 1e-9
"""Of the problem's scale: far above rounding and ties."""
_NO_GAIN = 0.25
"""A panel that can beat smaller quotas by no more than this share of the step's slack is passed over. Without this, a
stock that is best taken whole would have every large quota tie."""
_PROBES = 3


def suits_smooth_search(world: World) -> bool:
    noises = world.dynamics.measurement_noise, world.dynamics.implementation_noise
    steps = [grid.step for grid in world.grids.values()]
    return (
        all(isinstance(noise, Smooth) and noise.log_scale >= _LEAST_WIDTH for noise in noises)
        and min(grid.points for grid in world.grids.values()) >= LEAST_POINTS
        and max(steps) <= _MOST_UNEQUAL * min(steps)
        and not world.dynamics.user_profit
    )


class SmoothSearch:
    def __init__(self, quotas: QuotaPanels, states: int, team: Team) -> None:
        self.quotas, self._states, self._team = quotas, states, team
        self._bands = list(pieces(0, states, _BAND))[team.rank :: team.size]
        probes = [np.linspace(start, stop - 1, _PROBES).astype(np.intp) for start, stop in quotas.ranges]
        self._probes = np.array([chebyshev_rows(quotas.along(panel, at)) for panel, at in enumerate(probes)])

    def maximum(self, Q: CompressedQ, scale: float) -> tuple[RunningArgmax, int]:
        """The best of this rank's cells, and how many it computed."""
        best, cells = RunningArgmax(self._states, scale), 0
        for start, stop in self._team.tracked(self._bands):
            floor, blocks = self._contending(Q.columns(start, stop), scale)
            best.raise_floor(start, floor - _MARGIN * scale)
            for quota, block in blocks:
                best.offer(quota, start, block)
                cells += block.size
        return best, cells

    def _contending(self, terms: Floats, scale: float) -> tuple[Floats, Iterator[tuple[int, Floats]]]:
        """A value that each measurement reaches, and the blocks of Q that may hold its best, in order of quota."""
        quotas, margin = self.quotas, _MARGIN * scale
        stored, series = terms[: len(quotas.stored)], terms[len(quotas.stored) :].reshape(-1, NODES, terms.shape[1])
        floor, highest = stored[0].copy(), ceilings(series)
        gaining, least_gain = np.empty(highest.shape, bool), _NO_GAIN * scale * step_precision(self._states)
        for panel, reached in enumerate((self._probes @ series).max(axis=1)):
            gaining[panel] = highest[panel] > floor + least_gain
            np.maximum(floor, reached, out=floor, where=gaining[panel])
        np.maximum(floor, stored.max(axis=0), out=floor)
        found: list[tuple[int, int, int | None]] = []
        for panel in np.flatnonzero((gaining & (highest >= floor - margin)).any(axis=1))[::-1].tolist():
            if len(columns := np.flatnonzero(gaining[panel] & (highest[panel] >= floor - margin))):
                near = slice(columns[0], columns[-1] + 1)
                along = partial(quotas.along, panel)
                ranges = contenders(series[panel, :, near], along, quotas.ranges[panel], floor[near], margin)
                found += [(start, stop, panel) for start, stop in ranges]
        found += [(start, stop, None) for start, stop in runs(quotas.stored[(stored >= floor - margin).any(axis=1)])]

        def blocks() -> Iterator[tuple[int, Floats]]:
            for start, stop, panel in sorted(found, key=lambda each: each[0]):
                for first, last in pieces(start, stop, MOST_ROWS):
                    self._team.poll()
                    if panel is None:
                        yield first, stored[np.searchsorted(quotas.stored, np.arange(first, last))]
                    else:
                        yield first, chebyshev_rows(quotas.along(panel, np.arange(first, last))) @ series[panel]

        return floor, blocks()

    def under_policy(self, Q: CompressedQ, policy: Indices) -> Floats:
        """Q[y, policy[y]], on every rank."""
        quotas, chosen = self.quotas, np.zeros(self._states)
        for start, stop in self._team.tracked(self._bands):
            wanted = policy[start:stop]
            if len(at := np.flatnonzero(np.isin(wanted, quotas.stored))):
                stored = Q.columns(start, stop, slice(len(quotas.stored)))
                chosen[start + at] = stored[np.searchsorted(quotas.stored, wanted[at]), at]
            for panel, (first, last) in enumerate(quotas.ranges):
                if len(at := np.flatnonzero((wanted >= first) & (wanted < last))):
                    row = len(quotas.stored) + NODES * panel
                    series = Q.columns(start, stop, slice(row, row + NODES))[:, at]
                    chosen[start + at] = np.einsum("yk,ky->y", chebyshev_rows(quotas.along(panel, wanted[at])), series)
        return self._team.allreduce_sum(chosen)  # exact: one rank has each entry
