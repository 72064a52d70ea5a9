"""What a job will take, for `run --dry-run`."""

import time
from dataclasses import dataclass

from hpcsdp.model.fishery import Fishery
from hpcsdp.model.noise import Uniform
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.bounds import can_skip
from hpcsdp.problems.by_measurement.engine import make_engine
from hpcsdp.problems.by_measurement.guess import first_guess
from hpcsdp.problems.by_measurement.memory import INTERPRETER, block_entries, rank_memory, root_memory


@dataclass(frozen=True)
class Sizing:
    rank_bytes: float
    root_bytes: float
    seconds: float


def size_up(fishery: Fishery, ranks: int) -> Sizing:
    """The time is that of one step on a smaller grid on this machine, scaled up."""
    solver = fishery.config.solver
    assembled, approximate = solver.engine == "assembled", solver.approximation == "mean-growth"
    sample = fishery.coarsened(101 if assembled or approximate else 2001 if fishery.user_profit else 6001)
    guess = first_guess(sample.changed({"time.discount_rate": max(fishery.config.time.discount_rate, 0.01)}))
    began = time.perf_counter()
    operator = make_engine(sample, Team()).operator
    guess = operator.step(guess).value  # the first step builds blocks too
    built = time.perf_counter()
    operator.step(guess)
    step = time.perf_counter() - built
    setup = max(built - began - step, 0.0)

    pairs = fishery.measured.points * fishery.quota.points / (sample.measured.points * sample.quota.points)
    factors = can_skip(fishery) and not (assembled or approximate)
    if assembled:
        growth = fishery.quota.points * block_entries(fishery) / (sample.quota.points * block_entries(sample))
        step, setup = step * growth / 2, setup * growth / 2  # half of the sample's time is overhead
    else:
        step, setup = step * pairs ** (0.72 if factors else 1.0), setup * pairs ** (1.0 if approximate else 0.5)
    # Smooth implementation noise has few panels to share out, and each rank builds the shared factors itself.
    sharing = ranks if isinstance(fishery.implementation_noise, Uniform) or not factors else min(ranks, 6)
    steps = fishery.years or (20 if approximate else 6)
    seconds = 1 + setup / (ranks if assembled or approximate else 1) + steps * step / sharing
    need = INTERPRETER + rank_memory(fishery, ranks)
    return Sizing(need, need + root_memory(fishery), seconds)
