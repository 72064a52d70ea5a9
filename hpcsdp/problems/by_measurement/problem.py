"""The problem by measurement, on whichever engine its configuration asks for."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.mdp.argmax import step_precision
from hpcsdp.mdp.iteration import Method
from hpcsdp.mdp.operator import Corrector, Operator
from hpcsdp.mdp.policy_iteration import PolicyIteration
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.stored import StoredOperator
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.by_measurement.blocks import quota_block
from hpcsdp.problems.by_measurement.dense import DenseOperator, needs_dense_operator, rough_value
from hpcsdp.problems.by_measurement.engines import engine_for
from hpcsdp.problems.by_measurement.judge import DENSE_POINTS, MeasurementJudge
from hpcsdp.problems.by_measurement.mean_growth import MeanGrowthOperator
from hpcsdp.problems.by_measurement.memory import block_entries, memory_need
from hpcsdp.problems.by_measurement.operator import MeasurementOperator
from hpcsdp.problems.problem import MemoryNeed, Problem

_TINY, _SKETCH_RATIO = 64, 8
"""A first guess comes from a grid of the first many points, by dense algebra; or from the engine's own size of sketch,
if the problem is the second many times as large."""
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}
"""For a first guess. Other schemes are poor on a small grid, and the approximation is slow."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30}

_QUICK_POINTS = {"factored": 3201, "user profit": 1201, "mean-growth": 201}
_SLOW_SAMPLE_POINTS = 101
"""For `--dry-run`, a step of stored blocks or of the approximation is timed on this grid."""
_STEPS, _STEPS_UNCORRECTED = 6, 20
"""Typical numbers of steps, with the two-grid correction and without it."""


class MeasurementProblem(Problem):
    """V[y] = max over q of Q[y, q]. Values are (measured,), and every rank holds all of them."""

    @cached_property
    def space(self) -> Replicated:
        return Replicated(self.world.measured.points, self.team)

    @cached_property
    def factors(self) -> MeasurementOperator[Any]:
        """The full model in O(n) memory. Every engine takes the expectations in a result from this."""
        return engine_for(self.scenario)(self.scenario, NoiseMatrices(self.world, self.team.poll), self.team)

    @cached_property
    def resolves_each_state(self) -> bool:
        return needs_dense_operator(self.scenario)

    @cached_property
    def operator(self) -> Operator:
        scenario, quotas = self.scenario, self.world.quota.values
        if self.resolves_each_state:
            return DenseOperator(scenario, self.team)
        if scenario.config.solver.engine == "assembled":
            matrices = AssembledMatrices(self.world, bayes=scenario.bayes)
            return StoredOperator(
                states=self.world.measured.points,
                actions=len(quotas),
                make=lambda number: quota_block(scenario, matrices, quotas[number]),
                discount=self.objective.discount,
                precision=step_precision(self.world.measured.points),
                team=self.team,
            )
        return MeanGrowthOperator(scenario, self.team) if self._approximate else self.factors

    @property
    def corrector(self) -> Corrector | None:
        return None if self._approximate else self.factors.corrector()

    def infinite_method(self) -> Method:
        if isinstance(self.operator, DenseOperator):
            return PolicyIteration(self.operator, self.space, self.stopping_rule)
        return super().infinite_method()

    def first_guess(self) -> Floats:
        """The same problem solved on small grids, by one rank."""

        def guess() -> Floats:
            points, most = self.world.measured.points, engine_for(self.scenario).sketch_points
            if points < _SKETCH_RATIO * most or most <= _TINY:
                sketch = self.scenario.coarsened(min(_TINY, points // 2 + 1)).changed(_PLAIN)
                value = rough_value(sketch)
            else:
                sketch = self.scenario.coarsened(most).changed(_PLAIN | _ROUGH)
                value = MeasurementProblem(sketch, self.team.solo()).solve().value
            return np.interp(self.world.measured.values, sketch.world.measured.values, value)

        if self.resolves_each_state:
            return self.space.zeros()
        if self.operator is self.factors and not self.team.is_root:
            self.factors.use_idle_time()
        return self.team.bcast(guess)

    def expected_escapement(self, policy: Indices) -> Floats:
        return self.factors.expected_escapement(policy, self.factors.belief)

    def value_at(self, value: Floats, start: Start) -> float:
        return float(np.interp(start.stock, self.world.measured.values, value))

    def judge(self, start: Start) -> MeasurementJudge:
        return MeasurementJudge(self.scenario, start, self.team)

    @property
    def worth_sharing(self) -> bool:
        return self.world.most_points > DENSE_POINTS

    def memory(self, ranks: int) -> MemoryNeed:
        return memory_need(self.scenario, ranks)

    @property
    def quick_points(self) -> int:
        return DENSE_POINTS if self.resolves_each_state else _QUICK_POINTS[self._cost_class]

    def seconds(self, ranks: int) -> float:
        world, assembled = self.world, self.scenario.config.solver.engine == "assembled"
        slow = assembled or self._approximate
        points, power, unshared = (
            (_SLOW_SAMPLE_POINTS, 1.0, 0.0) if slow else engine_for(self.scenario).timing_for(self.scenario)
        )
        sample = self.scenario.coarsened(points)
        setup, step = self._time_a_step(MeasurementProblem(sample, self.team.solo()))
        quotas = world.quota.points / sample.world.quota.points
        cells = quotas * world.measured.points / sample.world.measured.points
        growth = quotas * block_entries(self.scenario) / block_entries(sample) / 2 if assembled else cells**power
        share, steps = (
            max(1 / ranks, unshared),
            self.objective.years or (_STEPS_UNCORRECTED if self._approximate else _STEPS),
        )
        return setup * (growth * share if slow else cells**0.5) + steps * step * growth * share

    @staticmethod
    def _time_a_step(sample: "MeasurementProblem") -> tuple[float, float]:
        """The seconds of the set-up, and of one step."""
        rate = max(sample.scenario.config.time.discount_rate, 0.01)  # a guess needs some discounting
        guess = MeasurementProblem(sample.scenario.changed({"time.discount_rate": rate}), sample.team).first_guess()
        began = time.perf_counter()
        guess = sample.operator.step(guess).value  # the first step builds blocks too
        built = time.perf_counter()
        sample.operator.step(guess)
        step = time.perf_counter() - built
        return max(built - began - step, 0.0), step

    @property
    def _approximate(self) -> bool:
        return self.scenario.config.solver.approximation == "mean-growth"

    @property
    def _cost_class(self) -> str:
        return "mean-growth" if self._approximate else "user profit" if self.world.dynamics.user_profit else "factored"
