"""This module forecasts the memory and the time of a solve, and says in words which structure was found."""

import math
from collections.abc import Sequence

from hpcsdp.mdp.problem import MemoryNeed
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.settings import YEAR
from hpcsdp.multistate.model.wiring import Wired
from hpcsdp.multistate.solver import by_control, kernels
from hpcsdp.multistate.solver.bellman_step import is_by_control
from hpcsdp.multistate.solver.coarse_solve import coarse_model
from hpcsdp.multistate.solver.every_choice import COLUMNS_AT_ONCE
from hpcsdp.multistate.solver.expectation import entries_a_row, has_long_rows, stored_entries
from hpcsdp.multistate.solver.q_columns import KEPT_BYTES
from hpcsdp.multistate.solver.structure import OwnControl, controls_in_next, groups_of, own_control, read_by

HISTORY = 8
"""Anderson's method keeps this many iterates. Each takes two vectors, and more of them save few steps."""
_HELD_BYTES = 1 << 26
"""Solved years go to a checkpoint once they take this much memory."""
_BYTES_A_SOLVED_STATE = 12
"""A solved state is a double and a 32-bit choice."""
_BYTES_AN_ENTRY = 12
"""An entry of a sparse row is a double and a 32-bit column."""
_VECTORS = 14
"""A step holds this many vectors over a rank's own states, apart from Anderson's history."""
_WHOLE_VECTORS = 24 + COLUMNS_AT_ONCE
"""Trying every choice holds this many over all the states: the running maximum, its bids and some columns of Q."""
_BYTES_A_CHOICE = 400
"""Python takes about this much to describe one choice."""
_NUMBA_BYTES = 90 << 20
"""Numba and its compiler take about this much."""
_NANOSECONDS = {
    "building an entry": 25.0,
    "a factored entry": 0.5,
    "a sparse entry": 0.8,
    "a dense entry": 0.06,
    "a value of a control": 1.5,
    "a cell of Q": 4.0,
    "a state": 40.0,
}
"""These are the costs of the parts of a step, for each state."""
_CORRECTED_STEPS = 30
"""An infinite horizon usually takes about this many steps with the coarse correction."""
_PLAIN_STEPS = 60
"""It takes about this many without."""


def held_years(model: Model) -> int:
    return _HELD_BYTES // (_BYTES_A_SOLVED_STATE * model.size)


def _tables(model: Model) -> int:
    """Return the number of expectations in a step."""
    count = math.prod(len(model.controls[name]) for name in controls_in_next(model))
    return count * (2 if read_by([model.end_value], model.states) else 1)


def memory(model: Model, ranks: int) -> MemoryNeed:
    """Estimate the memory for a model in the solver's order, and err on the high side."""
    size, tables = model.size, _tables(model)
    vectors = _VECTORS + tables + (0 if model.years else 2 * HISTORY)
    years = _BYTES_A_SOLVED_STATE * size * min(model.years or 0, held_years(model) + 2)
    shared = size * (_BYTES_AN_ENTRY * tables * stored_entries(model) + 8 * vectors) + years
    whole = 8 * size * (1 + bool(model.noises or model.measurements)) + _BYTES_A_CHOICE * model.choices
    grids = model.states | model.controls
    whole += sum(64 * len(grids[name]) ** 2 for name in (*model.noises, *model.measurements, *model.implementations))
    if isinstance(own := own_control(model), OwnControl) and is_by_control(model):
        shared += _bytes_by_control(model, own)
    else:
        cells = 8 * 2 ** len(model.after) * size * model.choices / ranks
        whole += 8 * size * (_WHOLE_VECTORS + tables) + (2 + bool(model.implementations)) * min(KEPT_BYTES, cells)
    whole += _NUMBA_BYTES * (is_by_control(model) or stored_entries(model) < entries_a_row(model))
    result = 8 * size * (3 + len(model.controls)) + years
    return MemoryNeed(shared / ranks + whole, result, "more nodes, or fewer nodes for the shocks")


def disk_need(model: Model) -> float:
    """Return the most bytes that the result and its two checkpoints can take."""
    tables = 8 * (1 + len(model.controls))
    checkpoints = model.years * (tables + _BYTES_A_SOLVED_STATE) if model.years else 2 * 8 * (2 * HISTORY + 4)
    return model.size * (tables + checkpoints)


def _bytes_by_control(model: Model, own: OwnControl) -> int:
    """Return the size of the four tables of that search. Each spans the states that any of its functions reads."""
    others = [name for name in model.controls if name != own.control]
    grids = model.states | model.controls
    theirs = [term for term in model.terms if read_by([term], others)]
    moves = [wired for name, wired in model.after.items() if name != own.state]
    tables: list[tuple[int, Sequence[Wired], Sequence[str]]] = [
        (16, theirs, others),
        (16, [term for term in model.terms if term not in theirs], own),
        (32 * 2 ** len(moves), moves, others),
        (48, [model.after[own.state]], own),
    ]
    return sum(
        each * math.prod(len(grids[name]) for name in {*names, *read_by(functions, grids)})
        for each, functions, names in tables
    )


def seconds(model: Model, ranks: int) -> float:
    """Forecast the time of the solve, from the costs of its parts on the hardware of the benchmarks."""
    entries, own = entries_a_row(model), own_control(model)
    building = _NANOSECONDS["building an entry"] * stored_entries(model) * _tables(model)
    kind = "a factored entry" if stored_entries(model) < entries else "a sparse entry"
    step = _NANOSECONDS[kind] * entries * _tables(model) + _NANOSECONDS["a state"]
    step += _NANOSECONDS["a dense entry"] * sum(len(model.states[name]) for name in model.noises)
    if isinstance(own, OwnControl) and is_by_control(model):
        values = len(model.controls[own.control])
        step += _NANOSECONDS["a value of a control"] * (values + model.choices / values)
    else:
        surveyed = sum(len(model.states[name]) for name in model.measurements) / max(len(model.measurements), 1)
        step += model.choices * (_NANOSECONDS["a cell of Q"] + _NANOSECONDS["a dense entry"] * surveyed)
    steps = model.years or (_CORRECTED_STEPS if coarse_model(model) else _PLAIN_STEPS)
    builds = steps if read_by([*model.next.values(), *model.transitions.values()], [YEAR]) else 1
    return 1e-9 * model.size * (builds * building + steps * step) / ranks


def structure_text(model: Model) -> list[str]:
    """Say how the step will be taken, and what stands in the way of a faster one."""
    groups = groups_of(model)
    own = own_control(model)
    install = "Install Numba (the extra hpcsdp[fast]) for "
    if stored_entries(model) < entries_a_row(model):
        factors = " × ".join(str(group.entries) for group in groups)
        expectation = f"each row is stored as its factors, of {factors} entries, since they share no shock."
    else:
        expectation = f"sparse rows of up to {entries_a_row(model):,} entries."
        if has_long_rows(model):
            expectation += f" {install}rows that are stored as factors."
        for group in groups:
            if group.shocks and len(group.states) > 1:
                expectation += f" {' and '.join(group.states)} share a shock, so their rows have no factors."
    if read := controls_in_next(model):
        expectation += (
            f" A next reads {' and '.join(read)}, so it is taken {_tables(model):,} times. Use after if you can."
        )
    maximum = f"all {model.choices:,} choices are tried in each state"
    if isinstance(own, str):
        maximum += f", because {own}."
    elif is_by_control(model):
        values = len(model.controls[own.control])
        tried = f"about {values + model.choices // values:,} choices and not {model.choices:,}"
        maximum = f"{own.control} is searched apart from the other controls, so a state costs {tried}."
    else:
        maximum += (
            f". {install}a search of one control at a time." if by_control.would_pay(model) else ", since they are few."
        )
    return [f"Expectation: {expectation}", f"Maximum: {maximum}"]


def would_gain_by_numba(model: Model) -> bool:
    return not kernels.has_numba() and (by_control.would_pay(model) or has_long_rows(model))
