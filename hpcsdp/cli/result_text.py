"""Text that describes a result or a checkpoint, from its summary."""

import shlex
from collections.abc import Mapping
from typing import Any

from hpcsdp.cli.text import count, percent
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.reporting import duration

_NOTABLE = 0.01
"""Least effect of the grid, as a share of the value, that gets advice."""
_OVERSTATED = 1.05
"""Ratio of the model's value to the true value above which the gap is pointed out."""


def result_text(figures: Mapping[str, Any], path: str) -> str:
    """Describe a result's `figures` in words."""
    when, starts = " in the first year" * (figures["horizon"] != "infinite"), figures["harvest_starts"]
    lines = _refinement_lines(figures) if figures["refinement"] else _solve_lines(figures)
    if figures["last_quota"] is None:
        lines.append(
            f"No stock is worth harvesting{when}."
            if starts is None
            else f"Harvest starts{when} at a measured stock of {starts:.6g}."
        )
    lines.append(lookup_text(figures))
    if not figures["refinement"]:
        lines += _value_lines(figures, path) + _grid_lines(figures)
    return "\n".join([*lines, f"Result: {path} ({figures['points']:,} measured stocks)"])


def lookup_text(figures: Mapping[str, Any]) -> str:
    """Describe the quota and the escapement at one state."""
    last = "" if figures["last_quota"] is None else f" and a last quota of {figures['last_quota']:.6g}"
    return (
        f"At a measured stock of {figures['measured']:.6g}{last}: quota {figures['quota']:.6g}, escapement "
        f"{figures['escapement']:.6g} (expected true escapement {figures['expected_escapement']:.4g})."
    )


def _effort(figures: Mapping[str, Any], step: str) -> str:
    return f"{count(figures['iterations'], step)} ({duration(figures['seconds'])} on {count(figures['ranks'], 'rank')})"


def _solve_lines(figures: Mapping[str, Any]) -> list[str]:
    finite, done = figures["horizon"] != "infinite", figures["status"] == "converged"
    outcome = "Solved" if finite else "Converged in" if done else "NOT CONVERGED after"
    effort = _effort(figures, "year" if finite else "iteration")
    first = f"{outcome} {effort}, with an error bound of {figures['error_bound']:.1e}."
    return [first] if done else [first, "Raise solver.max_iterations and run again to carry on."]


def _refinement_lines(figures: Mapping[str, Any]) -> list[str]:
    refinement, config = figures["refinement"], figures["config"]
    gain, before = refinement["gain"], refinement["previous_true_value"]
    last = "" if refinement["last_quota"] is None else f" and a last quota of {refinement['last_quota']:g}"
    lines = [
        f"Refined for a starting stock of {refinement['start']:g}{last} in {_effort(figures, 'round')}.",
        f"True value {refinement['true_value']:.7g}, up from {before:.7g}: a gain of {gain:.4g}"
        + (f" ({gain / before:.1%})." if before > max(gain, 0) else "."),
        f"With perfect measurement, the ceiling is {refinement['ceiling']:.7g}.",
    ]
    if refinement["true_profit"] is not None:
        lines.append(
            f"True profit {refinement['true_profit']:.6g}, variability {percent(refinement['variability'])}, "
            f"years closed {percent(refinement['closed_share'])}, "
            f"worst year's risk {percent(refinement['worst_year_risk'])}."
        )
    cost, penalty = config.get("quota_change", {}).get("quadratic_cost") or 0, config["risk"]["penalty"]
    if cost or penalty:
        lines.append(f"Both true values are net of a quadratic cost of {cost:.3g} and a penalty of {penalty:.3g}.")
    if figures["status"] != "converged":
        lines.append("NOT CONVERGED: it was still gaining. Refine this result again to carry on.")
    return lines


def _value_lines(figures: Mapping[str, Any], path: str) -> list[str]:
    """Give the model's value, and the true value too if that is much lower."""
    modelled, true_value = figures["value"], figures["true_value_estimate"]
    if true_value is None or modelled - true_value <= (_OVERSTATED - 1) * abs(true_value):
        return [f"The model's value there is {modelled:.7g}; `hpcsdp evaluate` gives the policy's true value."]
    start = f"--start {figures['measured']:g}" + (
        "" if figures["last_quota"] is None else f" --last-quota {figures['last_quota']:g}"
    )
    return [
        f"The model's value there is {modelled:.7g}, but the policy's true value is only about "
        f"{figure_text(true_value)}.",
        f"For one that earns more: hpcsdp refine {shlex.quote(path)} {start} -o refined.h5",
    ]


def _grid_lines(figures: Mapping[str, Any]) -> list[str]:
    """Give the estimated effects of the grid, with advice on any that is large."""
    if figures["grid_error"] is None:
        return []
    value, measurement = abs(figures["value"]), figures["config"]["noise"]["measurement"]
    finer, wider = (
        figure_text(figures[name], 2)
        + (f" ({100 * figures[name] / value:.2g}%)" if figures[name] > 1e-4 * value > 0 else "")
        if figures[name] > 1e-5 * value
        else "next to nothing"
        for name in ("grid_error", "top_effect")
    )
    lines = [f"Estimates: finer grids would move that value by {finer}, and grids twice as high by {wider}."]
    if figures["grid_error"] > _NOTABLE * value:
        lines.append("The grid is coarse for this problem: raise grid.points.")
    if figures["top_effect"] > _NOTABLE * value and measurement["belief"] == "bayes" and measurement["sigma"]:
        lines.append(
            "The top matters because it is also the top of the manager's flat prior. Set grid.max to the largest stock "
            "that you think possible, or use `hpcsdp refine`, whose prior is the stocks that the policy meets."
        )
    elif figures["top_effect"] > _NOTABLE * value:
        lines.append("The top of a grid cuts this problem short: raise grid.max.")
    return lines


def checkpoint_text(figures: Mapping[str, Any], path: str) -> str:
    """Describe how far an unfinished job got."""
    done = count(figures["iterations"], "iteration")
    if figures["horizon"] != "infinite":
        done = f"{figures['iterations']:,} of {count(figures['horizon'], 'year')}"
    residual = "" if figures["residual"] is None else f", with a residual of {figures['residual']:.2e}"
    return (
        f"{path} is the checkpoint of an unfinished job of {figures['points']:,} measured stocks.\n"
        f"It holds {done}{residual}. Run the job's command again to resume."
    )
