"""The problem by measurement, on whichever engine suits it."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.fishery.simulator import Start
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
"""Size of the grid on which a first guess is usually solved, by dense algebra."""
_SKETCH_RATIO = 8
"""Ratio of the problem's size to the engine's `sketch_points` from which the first guess uses that larger grid."""
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}
"""Settings under which a first guess is solved. Other schemes are poor on a small grid, and mean growth is slow."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30}
"""Loose stopping rule for a first guess."""
_EVALUATED_DENSELY = 401
"""Largest grid on which a dense chain is the quicker. At 201 points it is ten times quicker."""
_QUICK_WITH_A_USERS_PROFIT = 1201
"""Largest grid that is quick under a user's profit, which makes the time grow as n²."""
_SHARED_A_YEAR = 20
"""Bytes for each measurement and year, shared among the ranks, for the value, the policy and the quota."""
_GATHERED_A_YEAR = 48
"""Further bytes for each measurement and year on rank 0, for the stacked copies of those and their file."""


class MeasurementProblem(StockProblem):
    """The problem V[y] = max over q of Q[y, q]. Values are (measured,)."""

    @cached_property
    def _engine(self) -> type[Engine]:
        return engine_for(self.scenario)

    @cached_property
    def space(self) -> ValueSpace:
        """Layout of the values on the ranks, as the engine needs it."""
        return self._engine.space_for(self.scenario, self.comm)

    @cached_property
    def factors(self) -> FactoredEngine[Any]:
        """The full model in O(n) memory, from which a result's expectations come, whichever engine solved it."""
        return factored_engine_for(self.scenario)(self.scenario, self.comm)

    @cached_property
    def operator(self) -> Engine:
        """The engine that takes the steps, which is `factors` itself where possible."""
        is_factored = self._engine is factored_engine_for(self.scenario)
        return self.factors if is_factored else self._engine(self.scenario, self.comm)

    @property
    def resolves_each_state(self) -> bool:
        """Whether the engine rounds each state by its own scale."""
        return self._engine.statewise

    def infinite_method(self) -> Method:
        """Return the engine's own iteration."""
        return self.operator.infinite_method(self.stopping_rule)

    def first_guess(self) -> Floats:
        """Return this rank's part of the value on small grids, which one rank solves and all interpolate."""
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
        """Return E max(x − h, 0) at this rank's measurements, from the factored model."""
        split = self.space.split
        return self.factors.expected_escapement(split.allgather(policy), self.factors.belief)[split.mine]

    def tables(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        """Return the tables of a `Result`, gathered from the ranks. Those by year go to rank 0 alone."""
        return {
            name: table.allgather(stack_on_root_only=True) if isinstance(table, ShardedArray) else table
            for name, table in super().tables(outcome, state).items()
        }

    def value_at(self, value: Floats, start: Start) -> float:
        """Gather a value function, and interpolate it at a measurement of `start.stock`."""
        return float(np.interp(start.stock, self.world.measured.values, self.space.split.allgather(value)))

    def evaluator(self, start: Start) -> Evaluator:
        """Return a dense evaluator for a small grid or a huge penalty, and otherwise a factored one."""
        dense = not self.worth_sharing or DenseEngine.suits(self.scenario)
        return (DenseEvaluator if dense else FactoredEvaluator)(self.scenario, start, self.comm)

    @property
    def worth_sharing(self) -> bool:
        """Whether the grids are too large for a dense chain."""
        return self.world.most_points > _EVALUATED_DENSELY

    def memory(self, ranks: int) -> MemoryNeed:
        """Estimate the memory of the engine, the factored model, and a finite horizon's tables."""
        engines, years = {self._engine, factored_engine_for(self.scenario)}, self.objective.years
        need = sum(engine.bytes_a_rank(self.scenario, ranks) for engine in engines)
        shared, root = (each * self.states * (years or 0) for each in (_SHARED_A_YEAR / ranks, _GATHERED_A_YEAR))
        cure = f"a time.horizon shorter than {years}" if root > need else self._engine.cure
        return MemoryNeed(need + shared, root, cure)

    @property
    def quick_points(self) -> int:
        """The engine's largest quick grid, or a smaller one under a user's profit."""
        most = self._engine.quick_points
        return min(most, _QUICK_WITH_A_USERS_PROFIT) if self.world.dynamics.user_profit else most

    def seconds(self, ranks: int) -> float:
        """Time the set-up and a step on a small grid, and scale them up by the engine's `Timing`."""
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
