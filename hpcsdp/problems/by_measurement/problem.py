"""The problem by measurement, on whichever engine suits it."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.mdp.iteration import Method, Outcome
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import SolverState
from hpcsdp.parallel.sharded import ShardedArray
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.by_measurement.dense.engine import DenseEngine, rough_value
from hpcsdp.problems.by_measurement.dense.judge import DenseJudge
from hpcsdp.problems.by_measurement.engine import Engine
from hpcsdp.problems.by_measurement.engines import engine_for, factored_engine_for
from hpcsdp.problems.by_measurement.factored import FactoredEngine
from hpcsdp.problems.by_measurement.judging.judge import FactoredJudge
from hpcsdp.problems.judge import Judge
from hpcsdp.problems.problem import MemoryNeed, Problem

_TINY, _SKETCH_RATIO = 64, 8
"""A first guess comes from a grid of the first many points, by dense algebra; or from the engine's own size of sketch,
if the problem is the second many times as large."""
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}
"""For a first guess. Other schemes are poor on a small grid, and the approximation is slow."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30}
_JUDGED_DENSELY = 401
"""Up to this many points a dense chain is the quicker, by ten times at 201."""
_QUICK_WITH_A_USERS_PROFIT = 1201
_SHARED_A_YEAR, _GATHERED_A_YEAR = 20, 48
"""Bytes a measurement for a year's value, policy and quota; and on rank 0, for their stacked copies and their file."""


class MeasurementProblem(Problem):
    """V[y] = max over q of Q[y, q]. Values are (measured,)."""

    @cached_property
    def _engine(self) -> type[Engine]:
        return engine_for(self.scenario)

    @cached_property
    def space(self) -> ValueSpace:
        return self._engine.space_for(self.scenario, self.team)

    @cached_property
    def factors(self) -> FactoredEngine[Any]:
        """The full model in O(n) memory. Every engine takes the expectations in a result from this."""
        return factored_engine_for(self.scenario)(self.scenario, self.team)

    @cached_property
    def operator(self) -> Engine:
        is_factored = self._engine is factored_engine_for(self.scenario)
        return self.factors if is_factored else self._engine(self.scenario, self.team)

    @property
    def resolves_each_state(self) -> bool:
        return self._engine.statewise

    def infinite_method(self) -> Method:
        return self.operator.infinite_method(self.stopping_rule)

    def first_guess(self) -> Floats:
        """The same problem solved on small grids, by one rank."""
        points, most = self.world.measured.points, self._engine.sketch_points

        def sketched() -> tuple[Floats, Floats]:
            if points < _SKETCH_RATIO * most or most <= _TINY:
                sketch = self.scenario.coarsened(min(_TINY, points // 2 + 1)).changed(_PLAIN)
                return sketch.world.measured.values, rough_value(sketch)
            sketch = self.scenario.coarsened(most).changed(_PLAIN | _ROUGH)
            return sketch.world.measured.values, MeasurementProblem(sketch, self.team.solo()).solve().value

        if not most:
            return self.space.zeros()
        return np.interp(self.world.measured.values[self.space.split.mine], *self.team.bcast(sketched))

    def expected_escapement(self, policy: Indices) -> Floats:
        split = self.space.split
        return self.factors.expected_escapement(split.allgather(policy), self.factors.belief)[split.mine]

    def tables(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        return {
            name: table.allgather(stack_on_root_only=True) if isinstance(table, ShardedArray) else table
            for name, table in super().tables(outcome, state).items()
        }

    def value_at(self, value: Floats, start: Start) -> float:
        return float(np.interp(start.stock, self.world.measured.values, self.space.split.allgather(value)))

    def judge(self, start: Start) -> Judge:
        dense = not self.worth_sharing or DenseEngine.suits(self.scenario)
        return (DenseJudge if dense else FactoredJudge)(self.scenario, start, self.team)

    @property
    def worth_sharing(self) -> bool:
        return self.world.most_points > _JUDGED_DENSELY

    def memory(self, ranks: int) -> MemoryNeed:
        engines, years = {self._engine, factored_engine_for(self.scenario)}, self.objective.years
        need = sum(engine.bytes_a_rank(self.scenario, ranks) for engine in engines)
        shared, root = (each * self.states * (years or 0) for each in (_SHARED_A_YEAR / ranks, _GATHERED_A_YEAR))
        cure = f"a time.horizon shorter than {years}" if root > need else self._engine.cure
        return MemoryNeed(need + shared, root, cure)

    @property
    def quick_points(self) -> int:
        most = self._engine.quick_points
        return min(most, _QUICK_WITH_A_USERS_PROFIT) if self.world.dynamics.user_profit else most

    def seconds(self, ranks: int) -> float:
        timing = self._engine.timing(self.scenario)
        sample = self.scenario.coarsened(timing.points)
        rate = max(sample.config.time.discount_rate, 0.01)  # a guess needs some discounting
        guess = MeasurementProblem(sample.changed({"time.discount_rate": rate}), self.team.solo()).first_guess()
        began = time.perf_counter()
        engine = self._engine(sample, self.team.solo())
        guess = engine.step(guess).value  # the first step builds blocks too
        built = time.perf_counter()
        engine.step(guess)
        step, cells = time.perf_counter() - built, engine.cells(self.scenario) / engine.cells(sample)
        growth = cells**timing.power * max(1 / ranks, timing.unshared)
        setup = max(built - began - step, 0.0) * (growth if timing.builds_every_cell else cells**0.5)
        return setup + (self.objective.years or timing.steps) * step * growth
