"""The problem by measurement, on whichever engine its configuration asks for."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.mdp.argmax import step_precision
from hpcsdp.mdp.iteration import Method
from hpcsdp.mdp.operator import Corrector, Operator
from hpcsdp.mdp.policy_iteration import PolicyIteration
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.stored import StoredOperator
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.by_measurement.binned_correction import BinnedTwoGrid
from hpcsdp.problems.by_measurement.blocks import quota_block
from hpcsdp.problems.by_measurement.bounds import can_skip
from hpcsdp.problems.by_measurement.dense import DenseOperator, needs_dense_operator, rough_value
from hpcsdp.problems.by_measurement.engine import is_compressed, make_operator
from hpcsdp.problems.by_measurement.factored import FactoredOperator
from hpcsdp.problems.by_measurement.judge import DENSE_POINTS, MeasurementJudge
from hpcsdp.problems.by_measurement.mean_growth import MeanGrowthOperator
from hpcsdp.problems.by_measurement.memory import block_entries, memory_need
from hpcsdp.problems.by_measurement.operator import MeasurementOperator
from hpcsdp.problems.by_measurement.smooth import SmoothOperator
from hpcsdp.problems.problem import MemoryNeed, Problem

_TINY, _SMALL = 64, 512
"""Points of the grids that give a first guess: one solved by dense algebra, and one for problems 8 times as large."""
_PLAIN = {"solver.engine": "factored", "solver.approximation": "none", "grid.scheme": "linear"}
"""For a first guess. Other schemes are poor on a small grid, and the approximation is slow."""
_ROUGH = {"solver.tolerance": 1e-2, "solver.max_iterations": 30}

_QUICK_POINTS = {"factored": 3201, "user profit": 1201, "mean-growth": 201}
_SAMPLE_POINTS = {"factored": 6001, "searched": 20_001, "user profit": 2001, "mean-growth": 101, "assembled": 101}
"""The grid on which a step is timed for `--dry-run`: the largest that takes a few tenths of a second."""
_POWER_WITH_BOUNDS = 0.72
"""With tiles skipped, a step's time grows as this power of the cells of Q, as timed from 6,001 to 100,001 points."""
_USEFUL_RANKS_UNDER_SMOOTH_NOISE = 6
"""Unless it is compressed, every rank repeats the products with F and M, and there are few panels to share."""
_UNSHARED_WHEN_COMPRESSED = 0.02
"""The share of a compressed solve that more ranks do not shorten, as projected for 64."""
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
        return make_operator(self.scenario, NoiseMatrices(self.world, self.team.poll), self.team)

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
        if self._approximate:
            return None
        if isinstance(self.factors, SmoothOperator):
            return BinnedTwoGrid(self.factors)
        assert isinstance(self.factors, FactoredOperator)
        return TwoGrid(self.world.measured.points, self.factors.transition_rows, self.team)

    def infinite_method(self) -> Method:
        if isinstance(self.operator, DenseOperator):
            return PolicyIteration(self.operator, self.space, self.stopping_rule)
        return super().infinite_method()

    def first_guess(self) -> Floats:
        """The same problem solved on small grids, by one rank."""

        def guess() -> Floats:
            points = self.world.measured.points
            if points < 8 * _SMALL or is_compressed(self.scenario):  # after wide smooth noise a finer one saves no step
                sketch = self.scenario.coarsened(min(_TINY, points // 2 + 1)).changed(_PLAIN)
                value = rough_value(sketch)
            else:
                sketch = self.scenario.coarsened(_SMALL).changed(_PLAIN | _ROUGH)
                value = MeasurementProblem(sketch, self.team.solo()).solve().value
            return np.interp(self.world.measured.values, sketch.world.measured.values, value)

        if self.resolves_each_state:
            return self.space.zeros()
        if not self.team.is_root and isinstance(self.operator, FactoredOperator):
            _ = self.operator.belief  # built in what would be idle time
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
        world, solver = self.world, self.scenario.config.solver
        assembled = solver.engine == "assembled"
        searched = is_compressed(self.scenario) and not (assembled or self._approximate)
        cost_class = "assembled" if assembled else "searched" if searched else self._cost_class
        sample = self.scenario.coarsened(_SAMPLE_POINTS[cost_class])
        setup, step = self._time_a_step(MeasurementProblem(sample, self.team.solo()))
        quotas = world.quota.points / sample.world.quota.points
        cells = quotas * world.measured.points / sample.world.measured.points
        bounded = solver.skip_tiles and can_skip(world) and not (assembled or self._approximate)
        if assembled:
            growth = quotas * block_entries(self.scenario) / block_entries(sample) / 2  # half of the sample is overhead
            step, setup = step * growth, setup * growth / ranks
        elif searched:
            step, setup = step * cells**0.5, setup * cells**0.5
            return (setup + (self.objective.years or _STEPS) * step) * (1 / ranks + _UNSHARED_WHEN_COMPRESSED)
        else:
            step *= cells**_POWER_WITH_BOUNDS if bounded else cells
            setup *= cells / ranks if self._approximate else cells**0.5  # each rank builds the shared factors itself
        if bounded and not isinstance(world.dynamics.implementation_noise, Uniform):
            ranks = min(ranks, _USEFUL_RANKS_UNDER_SMOOTH_NOISE)
        return setup + (self.objective.years or (_STEPS_UNCORRECTED if self._approximate else _STEPS)) * step / ranks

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
