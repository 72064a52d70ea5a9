"""This module holds what `run` and `show` do for a model with several states."""

from argparse import Namespace
from typing import Any

from hpcsdp.cli.run_report import Report, sizing
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count
from hpcsdp.multistate.analysis.worlds import make_case
from hpcsdp.multistate.model.model import make_model
from hpcsdp.multistate.model.wiring import describe
from hpcsdp.multistate.multistate_job import solve_model
from hpcsdp.multistate.multistate_result import read_multistate_result
from hpcsdp.multistate.solver import cost
from hpcsdp.multistate.solver.footprint import sampling_need
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.numerals import figure_text, with_error
from hpcsdp.runtime.parallel.machine import INTERPRETER_BYTES, require_memory, size
from hpcsdp.runtime.parallel.reporting import duration

_START_SECONDS = 2.0
"""Starting Python, MPI and Numba, and simulating the check's paths, take about this long."""


def run_model(keys: dict[str, Any], ranks: int, args: Namespace, session: Session) -> Report | None:
    """Solve the model of these `keys`, or with `--dry-run` size it for so many `ranks`. Only rank 0 gets a report."""
    model, comm = make_model(keys, args.config), session.comm
    if args.dry_run:
        return _dry_run(MultistateProblem(model, comm), ranks)
    result = solve_model(model, comm, args.output, force=args.force, checkpoint_every=args.checkpoint_every)
    return None if result is None else (result.summary, multistate_text(result.summary, args.output))


def _dry_run(problem: MultistateProblem, ranks: int) -> Report:
    need, model = problem.memory(ranks), problem.model
    cure, *sampling = sampling_need(model)
    require_memory(sum(sampling), "calling the model's functions", f"What would fit: {cure}.")
    model.samples  # noqa: B018  # this calls every function, so that a fault shows before the job is queued
    each, disk = INTERPRETER_BYTES + need.each_rank, cost.disk_need(model)
    seconds, structure = _START_SECONDS + cost.seconds(model, ranks), cost.structure_text(model)
    figures = sizing(problem, ranks, seconds, []) | {"choices": model.choices, "disk": disk, "structure": structure}
    return figures, (
        f"{count(model.size, 'state')} and {count(model.choices, 'choice')} on {count(ranks, 'rank')}.\n"
        f"Memory: about {size(each)} a rank ({size(each + need.root)} on rank 0, which writes the result). "
        f"Disk: up to {size(disk)}.\n"
        f"Time: roughly {duration(seconds)}, if each rank has a core.\n" + "\n".join(structure)
    )


def show_model(args: Namespace) -> tuple[dict[str, Any], str]:
    """Return a result's figures and their text, or with `--at` those of one point."""
    result = make_case(args.result, args.config).result if args.config else read_multistate_result(args.result)
    figures, warnings = result.summary, [f"Warning: {warning}" for warning in result.warnings]
    if args.at is None:
        return figures, "\n".join([multistate_text(figures, args.result), *warnings])
    if not isinstance(args.at, dict):
        raise InputError(f"{ARG.at} needs NAME=X for each state: {', '.join(result.axes)}.")
    states = dict(args.at)
    year = states.pop("year", 0)
    controls, off_grid = result._decision(int(year) if isinstance(year, float) and year.is_integer() else year, states)
    if not all(isinstance(own, float) for own in controls.values()):
        raise InputError(f"{ARG.at} takes one number for each state.")
    warnings += [f"Warning: {warning}" for warning in off_grid]
    words = f"At {describe(args.at)}: set {describe(controls)}."
    return figures | {"at": args.at, "controls": controls}, "\n".join([words, *warnings])


def multistate_text(figures: dict[str, Any], path: str) -> str:
    """Describe a result in words, from its summary."""
    grid = " × ".join(f"{points:,} {name}" for name, points in figures["points"].items())
    lines = [
        f"{'Converged' if figures['status'] == 'converged' else 'NOT CONVERGED'} after "
        f"{count(figures['iterations'], 'iteration')} in {duration(figures['seconds'])}, on {grid}."
    ]
    if figures["gain"] is None:
        lines.append(f"No value is further than {figures['error_bound']:.2g} from the exact one on this grid.")
    else:
        lines.append(f"The long-run profit is {figures['gain']:.6g} a year, to within {figures['error_bound']:.2g}.")
    lines.append(f"At {describe(figures['middle'])}: set {describe(figures['controls'])}.")
    if figures["simulated_value"] is not None:
        promised, coarse = (figure_text(figures[name], 4) for name in ("promised_value", "coarse_value"))
        lines.append(
            f"From there the model's value is {promised}"
            + (f", or {coarse} on half the points" if figures["coarse_value"] is not None else "")
            + ". The policy's simulated value is "
            + f"{with_error(figures['simulated_value'], figures['simulated_value_error'])}."
        )
    if figures["end_probability"] is not None:
        lines.append(f"The fishery ends in {figures['end_probability']:.1%} of those paths.")
    if figures["surveyed"]:
        lines.append(
            "This table forgets earlier surveys, so its promise is not what it earns. `hpcsdp compare` sets it beside "
            "a manager who remembers them."
        )
    return "\n".join([*lines, f"Result: {path}"])
