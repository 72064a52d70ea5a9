"""Each kind of picture, drawn on an empty figure."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcsdp.plots.labels import short_key
from hpcsdp.result import Result
from hpcsdp.simulation import Simulation

# Okabe and Ito's colour-blind-safe palette, less its yellow. Dashes differ too, for print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_STOCK = "Measured stock"


def _style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def _finish(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, axes: Axes, labels: Sequence[str], width: float) -> None:
    wrapped = [textwrap.fill(label, int(12 * width)) for label in labels]
    columns = max(1, min(len(labels), int(12 * width // (max(map(len, labels)) + 10))))
    lines = sum(label.count("\n") + 1 for label in wrapped) / columns
    figure.set_size_inches(width, 4.1 + 0.22 * np.ceil(lines))
    legend = figure.legend(
        axes.lines,
        ["x"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3,
    )
    for entry, label in zip(legend.get_texts(), wrapped, strict=True):
        entry.set(text=label, parse_math=False)  # afterwards: matplotlib hides labels that start with an underscore


def _first_year(results: Sequence[Result]) -> str:
    return ", first year" if any(result.quota_by_year is not None for result in results) else ""


def policy(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    left, right = figure.subplots(1, 2)
    for number, result in enumerate(results):
        left.plot(result.measured, result.escapement, **_style(number))
        right.plot(result.measured, result.quota, **_style(number))
    _finish(left, _STOCK, "Escapement (measured stock − quota)" + _first_year(results))
    _finish(right, _STOCK, "Quota" + _first_year(results))
    _legend(figure, left, labels, 10)


def value(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    axes = figure.subplots()
    for number, result in enumerate(results):
        axes.plot(result.measured, result.value, **_style(number))
    refined = [result.refinement is not None for result in results]
    meaning = (
        "Expected true value"
        if all(refined)
        else "Promised value" + "\n(if refined, expected true value)" * any(refined)
    )
    _finish(axes, _STOCK, meaning + _first_year(results))
    _legend(figure, axes, labels, 7)


def convergence(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    axes = figure.subplots()
    for number, result in enumerate(results):
        residuals = np.where(result.residuals > 0, result.residuals, np.nan)
        axes.plot(np.arange(1, result.iterations + 1), residuals, marker="o", ms=4, clip_on=False, **_style(number))
    if any(result.residuals.max() > 0 for result in results):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _finish(axes, "Iteration", "Residual (largest change in value)")
    _legend(figure, axes, labels, 7)


def fan(figure: Figure, simulation: Simulation) -> None:
    figure.set_size_inches(10, 4.3)
    replicates, years = simulation.stock.shape
    year = np.arange(1, years + 1)
    panels = figure.subplots(1, 2)
    for axes, values, name in zip(panels, (simulation.stock, simulation.catch), ("True stock", "Catch"), strict=True):
        lowest, low, median, high, highest = np.percentile(values, [5, 25, 50, 75, 95], axis=0)
        axes.fill_between(year, lowest, highest, color="#cfe5f3", label=f"90% of {replicates:,} replicates")
        axes.fill_between(year, low, high, color="#7db8de", label="50%")
        axes.plot(year, median, color="#003f63", marker="o" if years == 1 else "", label="median")
        axes.plot(year, values[0], color=_COLOURS[1], linewidth=0.9, linestyle="--", label="the first replicate")
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _finish(axes, "Year", name)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def information(figure: Figure, keys: Sequence[str], cases: Sequence[str], earned: np.ndarray, start: float) -> None:
    """A cell for each policy (row) in each world (column), coloured by its shortfall from that world's best."""
    count, side = len(cases), min(4 + 0.5 * len(cases), 16)
    figure.set_size_inches(side + 1.6, side)
    best = earned.max(axis=0)
    shortfall = 100 * (best - earned) / np.where(best != 0, np.abs(best), 1.0)
    axes = figure.subplots()
    image = axes.imshow(shortfall, cmap="cividis_r", vmin=0, vmax=max(shortfall.max(), 1e-6))
    if count <= 20:
        for (row, column), cell in np.ndenumerate(earned):
            dark = shortfall[row, column] > 0.45 * max(shortfall.max(), 1e-6)
            axes.text(
                column,
                row,
                f"{cell:.4g}",
                ha="center",
                va="center",
                color="white" if dark else "black",
                size=9,
            )
    named = ", ".join(map(short_key, keys))
    axes.set_xticks(range(count), cases, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    axes.set_yticks(range(count), cases, parse_math=False)
    axes.set(xlabel=f"True world\n({named})", ylabel=f"Policy solved for\n({named})")
    axes.set_title(f"True value from a stock of {start:g}")
    figure.colorbar(image, label="Shortfall from the best policy in that world (%)", shrink=0.8)
