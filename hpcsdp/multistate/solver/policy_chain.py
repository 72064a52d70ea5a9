"""Markov chain of one policy, and the exact solve of its value, which makes a step of policy iteration.

With short time steps and little noise, a value moves one grid point in each Bellman step, so thousands are needed. A
sparse factorisation of such a chain is cheap, for the same reason.
"""

import math
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array, eye_array, kron, vstack

from hpcsdp.mdp.policy_value import PolicyMatrix, PolicyRows, PolicySolver
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.multistate.model.axes import exactly, mesh, product
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.solver.bellman_step import split_of
from hpcsdp.multistate.solver.expectation import entries_a_row, multiplied_out, next_controls
from hpcsdp.multistate.solver.outcomes import Outcomes
from hpcsdp.multistate.solver.spreading import most_centres
from hpcsdp.multistate.solver.structure import controls_in_next
from hpcsdp.runtime.arrays import Floats, Indices

_MOST_ENTRIES = 1 << 23
"""Most entries of a chain that rank 0 assembles, which then takes up to 350 MB."""
_LARGEST_DISCOUNT = 1 - 1e-5
"""Discount factor that stands in for the long-run average, since 1 − P has no inverse."""


def post_decision_matrix(model: Model, policy: Indices) -> csr_array:
    """Return the matrix that reads W where a policy leaves each state, as if its controls were exact.

    Its shape is (states, tables × states), where the tables of W are stacked in the order of the values of the controls
    that `next` reads.
    """
    numbers = np.unravel_index(policy, [len(axis) for axis in model.controls.values()])
    chosen = dict(zip(model.controls, numbers, strict=True))
    variables = {name: np.broadcast_to(own, model.shape).ravel() for name, own in mesh(model.states).items()}
    variables |= model.constants(0) | {name: axis.values[chosen[name]] for name, axis in model.controls.items()}
    stencils = [exactly(chosen[name], len(model.controls[name])) for name in controls_in_next(model)]
    for (name, axis), own in zip(model.states.items(), np.indices(model.shape), strict=True):
        if name in model.after:
            stencils.append(model.arrival(name, np.broadcast_to(model.after[name](variables), model.size)))
        else:
            stencils.append(exactly(own.ravel(), len(axis)))
    return product(stencils).block(model.size)


def chain_entries(model: Model) -> tuple[float, float]:
    """Return about how many entries a policy's chain has, and how many its states' noise has once multiplied out."""
    tables = math.prod(len(model.controls[name]) for name in controls_in_next(model))
    noisy = {name: len(model.states[name]) for name in model.noises if name not in model.informative}
    row = min(entries_a_row(model) * math.prod(noisy.values()) * 2 ** len(model.after), model.size)
    # A centre beyond the grid has about one entry, and one within it half a row.
    widths = (most_centres(model, name) / points + points / 2 for name, points in noisy.items())
    return model.size * max(row, tables * entries_a_row(model)), model.size * math.prod(widths)


def can_assemble(model: Model) -> bool:
    """Say whether a policy's chain is small enough for one rank, and free of observation and implementation error."""
    return max(chain_entries(model)) <= _MOST_ENTRIES and not (model.measurements or model.implementations)


class PolicyChain:
    """`PolicyEquations` of a model in the solver's order. Rank 0 solves them, so their bits suit any ranks."""

    def __init__(self, model: Model, space: ValueSpace) -> None:
        self._model, self._split, self._alone = model, space.split, space.comm.solo()
        self._solver = PolicySolver(min(model.discount, _LARGEST_DISCOUNT), self._alone, mixes_slowly=True)

    def __call__(self, policy: Indices, residual: Floats, weights: Floats | float) -> Floats:
        """Return (1 − βP)⁻¹ r − r in this rank's states."""
        whole = [self._split.gather(own) for own in (policy, residual, np.full(len(residual), weights))]
        return self._split.comm.bcast(lambda: self._solve(*whole))[self._split.mine] - residual

    def _solve(self, policy: Indices, residual: Floats, weights: Floats) -> Floats:
        model, (outcomes, spreading) = self._model, self._expectation
        P = post_decision_matrix(model, policy) @ outcomes @ spreading
        matrix = PolicyMatrix((PolicyRows(np.arange(model.size), P, np.ones(model.size)),), self._alone)
        return self._solver.solve(matrix, residual, 1 / weights, changed=0)

    @cached_property
    def _expectation(self) -> tuple[csr_array, csr_array]:
        """Two factors of the map from V to the stacked tables of W: the outcomes, and the spreading by noise."""
        model, rows = self._model, np.arange(self._model.size)
        outcomes = Outcomes(model, 0, split_of(model, self._alone), surviving=True)
        blocks = [multiplied_out(outcomes.factors(rows, controls)) for _, controls in next_controls(model)]
        noises = outcomes.spreading.matrices
        by_axis = [csr_array(noises[n]) if n in noises else eye_array(count) for n, count in enumerate(model.shape)]
        return vstack(blocks, format="csr"), csr_array(reduce(lambda a, b: kron(a, b, "csr"), by_axis))
