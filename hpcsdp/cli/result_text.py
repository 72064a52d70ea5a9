"""This module describes a result or a checkpoint in words, from its summary."""

import shlex
from collections.abc import Mapping
from typing import Any

from hpcsdp.cli.text import count, percent
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.reporting import duration

_NOTABLE = 0.01
"""An effect of the grid gets advice if it is at least this share of the value."""
_OVERPROMISED = 1.05
"""A promise this many times what the policy earns is pointed out."""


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
        lines += _promise_lines(figures, path) + _grid_lines(figures)
    return "\n".join([*lines, f"Result: {path} ({figures['points']:,} measured stocks)"])


def lookup_text(figures: Mapping[str, Any]) -> str:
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


def _promise_lines(figures: Mapping[str, Any], path: str) -> list[str]:
    promised, earned = figures["value"], figures["true_value_estimate"]
    if earned is None or promised - earned <= (_OVERPROMISED - 1) * abs(earned):
        return [f"The model promises a value of {promised:.7g} there; `hpcsdp evaluate` gives the true one."]
    start = f"--start {figures['measured']:g}" + (
        "" if figures["last_quota"] is None else f" --last-quota {figures['last_quota']:g}"
    )
    return [
        f"The model promises a value of {promised:.7g} there, but the policy truly earns only about "
        f"{figure_text(earned)}.",
        f"For one that earns more: hpcsdp refine {shlex.quote(path)} {start} -o refined.h5",
    ]


def _grid_lines(figures: Mapping[str, Any]) -> list[str]:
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
    done = count(figures["iterations"], "iteration")
    if figures["horizon"] != "infinite":
        done = f"{figures['iterations']:,} of {count(figures['horizon'], 'year')}"
    residual = "" if figures["residual"] is None else f", with a residual of {figures['residual']:.2e}"
    return (
        f"{path} is the checkpoint of an unfinished job of {figures['points']:,} measured stocks.\n"
        f"It holds {done}{residual}. Run the job's command again to resume."
    )
