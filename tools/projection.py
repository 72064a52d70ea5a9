"""Project the speed-up on 64 ranks from one core.

    python tools/projection.py '{"grid.points": 100001, "noise.growth.sigma": 0.5}'

One rank solves the problem, and the outcome of each collective is recorded. Then each rank of a 64-way split
runs in turn, doing its true share and all the replicated work, and is handed the recorded outcomes. The
projected time adds up the slowest rank between each two collectives, and a cost for each collective.
"""

import gc
import json
import math
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from hpcsdp.model.fishery import Fishery, make_fishery
from hpcsdp.problems.by_measurement.engine import make_engine
from hpcsdp.problems.by_measurement.guess import first_guess

from hpcsdp.job import stopping_rule
from hpcsdp.mdp.iteration import iterate
from hpcsdp.mdp.state import SolverState
from hpcsdp.parallel.machine import keep_freed_memory
from hpcsdp.parallel.team import Team

RANKS = 64
LATENCY, BANDWIDTH = 5e-6, 5e9
"""Assumed of the network: seconds a message, and bytes a second."""


class Timed(Team):
    """Notes the processor time between collectives. Records their outcomes, or else replays them."""

    def __init__(self, rank: int = 0, size: int = 1, replay: list[bytes] | None = None) -> None:
        super().__init__()
        self.rank, self.size, self.replay = rank, size, replay
        self.outcomes: list[bytes] = []
        self.phases: list[float] = []
        self.steps: list[slice] = []
        self._since = time.process_time()

    def meet(self, outcome: Any = None) -> Any:
        self.phases.append(time.process_time() - self._since)
        self.outcomes.append(self.replay[len(self.outcomes)] if self.replay else pickle.dumps(outcome))
        outcome = pickle.loads(self.outcomes[-1])
        self._since = time.process_time()
        return outcome

    def _reduce(self, values: Any, operation: str) -> Any:
        return self.meet(values)

    def on_root(self, work: Callable[[], Any]) -> Any:
        return self.meet(work() if self.is_root else None)


def solve(fishery: Fishery, team: Timed) -> Timed:
    engine = make_engine(fishery, team)
    step = engine.operator.step

    def marked(value: Any) -> Any:
        first = len(team.phases)
        outcome = step(value)
        team.steps.append(slice(first, len(team.phases)))
        return outcome

    engine.operator.step = marked
    state = SolverState(guess=team.on_root(lambda: first_guess(fishery)))
    engine.factors.expected_escapement(
        iterate(engine.operator, stopping_rule(fishery), state, team, engine.corrector).policy
    )
    team.meet()
    return team


def main(settings: str) -> None:
    fishery = make_fishery(json.loads(settings))
    keep_freed_memory()
    began, alone = time.perf_counter(), solve(fishery, Timed())

    def phases(rank: int, size: int = RANKS) -> list[float]:
        gc.collect()  # or this rank would reuse the noise rows that the one before it built
        return solve(fishery, Timed(rank, size, alone.outcomes)).phases

    # The slowest of 64 timings is mostly the machine's worst moment, so each is the best of several passes.
    passes: list[list[list[float]]] = []
    while len(passes) < 2 or (len(passes) < 6 and time.perf_counter() - began < 300):
        passes.append([phases(rank) for rank in range(RANKS)])
    shares = np.min(passes, axis=0)
    sent = np.array([len(outcome) for outcome in alone.outcomes])
    projected = shares.max(axis=0) + 4 * math.log2(RANKS) * LATENCY + 2 * sent / BANDWIDTH
    idle = np.min([phases(9_999, 10_000) for _ in passes], axis=0)  # a rank with no share does the replicated work
    # One rank gets the same benefit of the doubt: its own timing, or the best shares added up if that is less.
    single, last = np.minimum(alone.phases, idle + (shares - idle).sum(axis=0).clip(min=0)), alone.steps[-1]
    figures = {
        name: {
            "one rank": single[part].sum(),
            "projected": projected[part].sum(),
            "replicated": idle[part].sum(),
            "bytes": int(sent[part].sum()),
        }
        for name, part in (("Bellman step", last), ("whole solve", slice(None)))
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
