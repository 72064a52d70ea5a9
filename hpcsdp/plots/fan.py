"""The spread of a simulation, year by year."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpcsdp.plots.style import COLOURS, DARK, LIGHT, MEDIUM, finish, whole_numbers
from hpcsdp.results.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fan(figure: Figure, simulation: Simulation, below: float | None) -> None:
    """`below` is the limit to mark on the stock, by default the simulation's `risk.limit`."""
    figure.set_size_inches(10, 4.3)
    replicates, years = simulation.stock.shape
    year, marker = np.arange(1, years + 1), "o" if years == 1 else ""
    panels = figure.subplots(1, 2)
    for axes, values, name in zip(panels, (simulation.stock, simulation.catch), ("True stock", "Catch"), strict=True):
        lowest, low, median, high, highest = np.percentile(values, [5, 25, 50, 75, 95], axis=0)
        axes.fill_between(year, lowest, highest, color=LIGHT, label=f"90% of {replicates:,} replicates")
        axes.fill_between(year, low, high, color=MEDIUM, label="50%")
        axes.plot(year, median, color=DARK, marker=marker, label="median")
        axes.plot(year, values.mean(axis=0), color=COLOURS[-1], linestyle="--", marker=marker, label="mean")
        axes.set_ylim(bottom=0)
        whole_numbers(axes)
        finish(axes, "Year", name)
    limit = simulation.config.risk.limit if below is None else below
    if limit is not None:
        panels[0].axhline(limit, color=COLOURS[1], linestyle=":", linewidth=2, label=f"limit ({limit:g})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
