"""This module holds the problem by measurement, on whichever engine suits it."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.mdp.iteration import Method, Outcome
from hpcsdp.mdp.problem import MemoryNeed
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.sharded import ShardedArray
from hpcsdp.single_stock.problems.by_measurement.dense_engine import DenseEngine, rough_value
from hpcsdp.single_stock.problems.by_measurement.dense_evaluator import DenseEvaluator
from hpcsdp.single_stock.problems.by_measurement.engine import Engine
from hpcsdp.single_stock.problems.by_measurement.engines import engine_for, factored_engine_for
from hpcsdp.single_stock.problems.by_measurement.evaluation.factored_evaluator import FactoredEvaluator
from hpcsdp.single_stock.problems.by_measurement.factored_engine import FactoredEngine
from hpcsdp.single_stock.problems.evaluator import Evaluator
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_TINY = 64
"""A first guess usually comes from a grid of this many points, by dense algebra."""
_SKETCH_RATIO = 8
"""It comes from the engine's own size of sketch if the problem is this many times as large as that."""
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}
"""A first guess is solved with these keys. Other schemes are poor on a small grid, and the approximation is slow."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30}
"""A first guess is solved only this far."""
_EVALUATED_DENSELY = 401
"""Up to this many points a dense chain is the quicker, by ten times at 201."""
_QUICK_WITH_A_USERS_PROFIT = 1201
"""A user's profit makes the time grow as n², so only this many points are quick."""
_SHARED_A_YEAR = 20
"""The ranks share this many bytes a measurement for a year's value, policy and quota."""
_GATHERED_A_YEAR = 48
"""Rank 0 takes this many more for their stacked copies and their file."""


class MeasurementProblem(StockProblem):
    """The problem is V[y] = max over q of Q[y, q]. Values are (measured,)."""

    @cached_property
    def _engine(self) -> type[Engine]:
        return engine_for(self.scenario)

    @cached_property
    def space(self) -> ValueSpace:
        return self._engine.space_for(self.scenario, self.comm)

    @cached_property
    def factors(self) -> FactoredEngine[Any]:
        """Return the full model in O(n) memory. Every engine takes the expectations in a result from this."""
        return factored_engine_for(self.scenario)(self.scenario, self.comm)

    @cached_property
    def operator(self) -> Engine:
        is_factored = self._engine is factored_engine_for(self.scenario)
        return self.factors if is_factored else self._engine(self.scenario, self.comm)

    @property
    def resolves_each_state(self) -> bool:
        return self._engine.statewise

    def infinite_method(self) -> Method:
        return self.operator.infinite_method(self.stopping_rule)

    def first_guess(self) -> Floats:
        """Return the same problem solved on small grids, by one rank."""
        points, most = self.world.measured.points, self._engine.sketch_points

        def sketched() -> tuple[Floats, Floats]:
            if points < _SKETCH_RATIO * most or most <= _TINY:
                sketch = self.scenario.coarsened(min(_TINY, points // 2 + 1)).changed(_PLAIN)
                return sketch.world.measured.values, rough_value(sketch)
            sketch = self.scenario.coarsened(most).changed(_PLAIN | _ROUGH)
            return sketch.world.measured.values, MeasurementProblem(sketch, self.comm.solo()).solve().value

        if not most:
            return self.space.zeros()
        return np.interp(self.world.measured.values[self.space.split.mine], *self.comm.bcast(sketched))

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

    def evaluator(self, start: Start) -> Evaluator:
        dense = not self.worth_sharing or DenseEngine.suits(self.scenario)
        return (DenseEvaluator if dense else FactoredEvaluator)(self.scenario, start, self.comm)

    @property
    def worth_sharing(self) -> bool:
        return self.world.most_points > _EVALUATED_DENSELY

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
        guess = MeasurementProblem(sample.changed({"time.discount_rate": rate}), self.comm.solo()).first_guess()
        began = time.perf_counter()
        engine = self._engine(sample, self.comm.solo())
        guess = engine.step(guess).value  # the first step builds blocks too
        built = time.perf_counter()
        engine.step(guess)
        step, cells = time.perf_counter() - built, engine.cells(self.scenario) / engine.cells(sample)
        growth = cells**timing.power * max(1 / ranks, timing.unshared)
        setup = max(built - began - step, 0.0) * (growth if timing.builds_every_cell else cells**0.5)
        return setup + (self.objective.years or timing.steps) * step * growth
