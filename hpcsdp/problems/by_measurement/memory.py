"""How much memory a rank needs, estimated before anything large is built."""

import bisect
import math

import numpy as np

from hpcsdp.errors import InputError
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.noise import Noise, Uniform
from hpcsdp.parallel.machine import available_memory, size
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.bounds import can_skip
from hpcsdp.problems.by_measurement.mean_growth import KEPT_BYTES

INTERPRETER = 100 << 20
"""Python with numpy, scipy, h5py and MPI loaded."""


def rank_memory(fishery: Fishery, ranks: int) -> float:
    """Bytes that each of `ranks` needs on top of the interpreter."""
    stock, measured, harvest, quota = fishery.stock, fishery.measured, fishery.harvest, fishery.quota
    longest = max(grid.points for grid in (stock, measured, harvest, quota))
    beliefs = 0 if fishery.bayes else _factor_entries(fishery.measurement_noise, stock, measured)
    shared = _factor_entries(fishery.growth_noise, stock, stock) * 0.7 + beliefs
    shared += _factor_entries(fishery.measurement_noise, measured, stock)
    if not isinstance(fishery.measurement_noise, Uniform):
        shared += min(3 * NODES * (2 + 0.4 / fishery.measurement_noise.sigma), 600) * harvest.points  # B·G
    own = 12 * _factor_entries(fishery.implementation_noise, harvest, quota)
    if can_skip(fishery) and not isinstance(fishery.implementation_noise, Uniform):
        own += 12 * 100 * harvest.points
    if not fishery.years:
        own += 8 * 115 * measured.points  # the coarse correction's rows
    need = 8 * shared + 1800 * longest + (own + 400 * quota.points) / min(ranks, 8)
    if fishery.user_profit:
        need += 8 * stock.points * 64 + min(256 << 20, 8 * stock.points * 400)
    if fishery.config.solver.engine == "assembled":
        filled = block_entries(fishery)
        working = 100 * max(filled, longest) + (40 * longest**2 if filled > 0.02 * measured.points**2 else 0)
        need += math.ceil(quota.points / ranks) * (13 * filled + 24 * measured.points) + working
    elif fishery.config.solver.approximation == "mean-growth":
        need += min(KEPT_BYTES, 250 * measured.points * quota.points / ranks) + (80 << 20)
    return need


def root_memory(fishery: Fishery) -> float:
    """Bytes that rank 0 needs besides, for every year's value and quota and for their file."""
    return 56.0 * fishery.measured.points * (fishery.years or 0)


def check_memory(fishery: Fishery, team: Team) -> None:
    """Refuse a problem that will not fit, and say what would."""
    sharing = team.ranks_on_node()
    available = float(team.minimum(np.array([available_memory(sharing) / sharing]))[0])

    def need(problem: Fishery) -> float:
        return rank_memory(problem, team.size) + root_memory(problem) / sharing

    if need(fishery) <= available:
        return
    longest = max(grid.points for grid in (fishery.stock, fishery.measured, fishery.harvest, fishery.quota))
    fits = 1 + bisect.bisect(range(2, longest), available, key=lambda points: need(fishery.coarsened(points)))
    cures = [f"grid.points = {fits}"] if fits > 1 else []
    if fishery.config.solver.engine == "assembled":
        cures += ["more nodes", 'solver.engine = "factored", whose memory grows as n and not n³']
    elif root_memory(fishery) / sharing > need(fishery) / 2:
        cures += [f"a time.horizon shorter than {fishery.years}"]
    else:
        cures += ["fewer ranks on each node" if sharing > 1 else "more memory"]
    raise InputError(
        f"{longest:,} grid points need about {size(need(fishery))} of memory a rank, and {size(available)} is "
        f"available{f' to each of the {sharing} on this node' * (sharing > 1)}. What would fit: {', or '.join(cures)}."
    )


def _factor_entries(noise: Noise, columns: Grid, rows: Grid) -> float:
    if isinstance(noise, Uniform):
        return 12.0 * rows.points
    low, high = noise.tails()
    width = PANEL_WIDTH * noise.log_scale
    # A column lies under the panels whose centres are within the tails of it, and not above the top.
    panels = (min(math.log(high), math.log(columns.points)) + min(-math.log(low), 1.0)) / width + 1
    whole = rows.points * min(columns.points, 2 + (high - low) * rows.top / columns.step / 2)
    return min(NODES * (panels * columns.points + rows.points), whole)


def block_entries(fishery: Fishery) -> float:
    """The mean number of entries in a block T_q, from the reach of each noise at sample states and quotas."""
    stock, measured = fishery.stock, fishery.measured

    def spread(noise: Noise, low: np.ndarray, high: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        ends = noise.support(low)[0] - grid.step / 2, noise.support(high)[1] + grid.step / 2
        return np.clip(ends[0], 0, grid.top), np.clip(ends[1], 0, grid.top)

    seen, quota = np.meshgrid(np.linspace(0, measured.top, 33), np.linspace(0, fishery.quota.top, 33))
    noise = fishery.measurement_noise
    low, high = spread(noise, seen, seen, stock)
    if fishery.bayes:
        least, most = (
            noise.centres_reaching(seen) if isinstance(noise, Uniform) else (seen / t for t in noise.tails()[::-1])
        )
        low, high = np.minimum(low, least), np.minimum(np.maximum(high, most), stock.top)
    least, most = spread(fishery.implementation_noise, quota, quota, fishery.harvest)
    grown = fishery.grow(np.maximum(np.linspace(low - most, high - least, 17), 0.0))
    low, high = spread(noise, *spread(fishery.growth_noise, grown.min(axis=0), grown.max(axis=0), stock), measured)
    return measured.points * float(np.mean((high - low) / measured.step + 1))
