"""Results in words."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hpcsdp.parallel.reporting import duration

if TYPE_CHECKING:
    from hpcsdp.analysis.evaluate import Evaluation


def as_json(figures: Mapping[str, Any]) -> str:
    return json.dumps(figures, indent=2, allow_nan=False)


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[f"{c:.6g}" if isinstance(c, float) else "-" if c is None else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *(c.rjust(w) for c, w in zip(row[1:], widths[1:], strict=True))]).rstrip()
        for row in cells
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def result_text(figures: Mapping[str, Any], path: str) -> str:
    finite, refinement = figures["horizon"] != "infinite", figures["refinement"]
    steps = count(figures["iterations"], "round" if refinement else "year" if finite else "iteration")
    effort = f"{steps} ({duration(figures['seconds'])} on {count(figures['ranks'], 'rank')})"
    done = figures["status"] == "converged"
    if refinement:
        gain, before = refinement["gain"], refinement["previous_true_value"]
        lines = [
            f"Refined for a starting stock of {refinement['start']:g} in {effort}.",
            f"True value {refinement['true_value']:.7g}, up from {before:.7g}: a gain of {gain:.4g}"
            + (f" ({gain / before:.1%})." if before > 0 else "."),
            f"With perfect measurement, the ceiling is {refinement['ceiling']:.7g}.",
            *([] if done else ["NOT CONVERGED: it was still gaining. Refine this result again to carry on."]),
        ]
    else:
        outcome = "Solved" if finite else "Converged in" if done else "NOT CONVERGED after"
        lines = [f"{outcome} {effort}, with an error bound of {figures['error_bound']:.1e}."]
        if not done:
            lines.append("Raise solver.max_iterations and run again to carry on.")
    when, starts = " in the first year" * finite, figures["harvest_starts"]
    lines += [
        f"No stock is worth harvesting{when}."
        if starts is None
        else f"Harvest starts{when} at a measured stock of {starts:.6g}.",
        f"At a measured stock of {figures['measured']:.6g}: quota {figures['quota']:.6g}, escapement "
        f"{figures['escapement']:.6g} (expected true escapement {figures['expected_escapement']:.4g}).",
    ]
    if not refinement:
        lines.append(
            f"The model promises a value of {figures['value']:.7g} there; `hpcsdp evaluate` gives the true one."
        )
    return "\n".join([*lines, f"Result: {path} ({figures['points']:,} measured stocks)"])


def checkpoint_text(figures: Mapping[str, Any], path: str) -> str:
    done = count(figures["iterations"], "iteration")
    if figures["horizon"] != "infinite":
        done = f"{figures['iterations']:,} of {count(figures['horizon'], 'year')}"
    residual = "" if figures["residual"] is None else f", with a residual of {figures['residual']:.2e}"
    return (
        f"{path} is the checkpoint of an unfinished job of {figures['points']:,} measured stocks.\n"
        f"It holds {done}{residual}. Run the job's command again to resume."
    )


def evaluation_text(found: Evaluation, *, refined: bool) -> str:
    def chance(probability: float | None) -> str:
        return f"{100 * (probability or 0):.3g}%"

    within = f"within {count(found.years, 'year')}"
    rows: list[list[Any]] = [
        [
            f"From a true stock of {found.start:g}",
            "this policy",
            f"constant escapement {found.best_constant_escapement:g}",
        ],
        ["true value", found.true_value, found.best_constant_value],
        ["the result's value at that measurement" if refined else "promised value", found.promised_value, ""],
        [
            f"extinct {within}",
            *map(chance, (found.extinction_probability, found.best_constant_extinction_probability)),
        ],
    ]
    if found.below is not None:
        risks = found.below_probability, found.best_constant_below_probability
        rows.append([f"below {found.below:g} {within}", *map(chance, risks)])
    return table(rows)


def sweep_text(summary: list[dict[str, Any]], keys: list[str], information: list[dict[str, Any]] | None) -> str:
    shown = [*keys, "status", "harvest_starts", "measured", "quota", "value"]
    header = ["", *(name.removeprefix("noise.") for name in shown[:-1]), "promised_value"]
    text = table([header, *([number, *(row[name] for name in shown)] for number, row in enumerate(summary, 1))])
    if not information:
        return text
    size, earned = len(summary), [float(f"{row['true_value']:.5g}") for row in information]
    rows = [[f"policy {k + 1}", *earned[k * size : (k + 1) * size]] for k in range(size)]
    worlds = table([["", *(f"world {k + 1}" for k in range(size))], *rows])
    return f"{text}\n\nTrue value from a stock of {information[0]['start']:g}:\n{worlds}"
