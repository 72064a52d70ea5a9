"""Figures of a trial's Kobe quadrants over time, and of how its operating models follow the data."""

import math

import numpy as np

from hpcsdp.management.trials import performance
from hpcsdp.management.trials.trial_record import Trial
from hpcsdp.output.plots.fits import STOCK, WIDTH, mark
from hpcsdp.output.plots.style import COLOURS, DARK, LIGHT, Figure, finish, legend_below, whole_numbers
from hpcsdp.output.plots.trials import year_label
from hpcsdp.runtime.errors import InputError

_QUADRANTS = {
    "green": ("#1a9850", "green: stock and fishing both sound"),
    "yellow": ("#fee08b", "yellow: stock under B_MSY"),
    "orange": ("#fdae61", "orange: fishing over F_MSY"),
    "red": ("#b2182b", "red: both"),
}


def kobe_over_time(figure: Figure, trial: Trial) -> None:
    """Draw each procedure's weighted share of stocks in each quadrant, by year, under the first stress."""
    if trial.f_over_fmsy is None:
        raise InputError("this trial was run by release 0.3.0, which did not keep the rate of fishing. Run it again.")
    columns = min(len(trial.names), 2)
    years = trial.first_year + np.arange(trial.design.years)
    rows, bars = math.ceil(len(trial.names) / columns), []
    for number, name in enumerate(trial.names):
        axes = figure.add_subplot(rows, columns, number + 1)
        below = np.zeros(len(years))
        quadrants = performance.kobe(trial.status[0, number], trial.f_over_fmsy[0, number])
        for quadrant, (colour, _) in _QUADRANTS.items():
            share = 100 * trial.strata.mean(1.0 * quadrants[quadrant])[0] * (name in trial.scored)
            bars.append(axes.bar(years, share, 1.0, below, color=colour, linewidth=0))
            below = below + share
        is_lowest, is_leftmost = number >= len(trial.names) - columns, number % columns == 0
        finish(axes, year_label(trial) if is_lowest else "", "Stocks (%)" if is_leftmost else "")
        whole_numbers(axes)
        axes.set_ylim(0, 100)
        axes.set_title(name if len(name) <= 40 else name[:39] + "…", loc="left", size=10)
    note = f"{trial._stocks_text(trial.stresses[0])}."
    legend_below(figure, bars[:4], [label for _, label in _QUADRANTS.values()], WIDTH, 0.4 + 2.0 * rows, note)


def following(figure: Figure, trial: Trial, name: str) -> None:
    """Draw each index beside an operating model's, as a median and a 90% range, and then that model's past."""
    truth = trial.truths[name]
    panels = [(index, own["year"], own["fitted"], own["value"]) for index, own in truth["indices"].items()]
    panels.append((STOCK, truth["year"], truth["status"], None))
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure.set_size_inches(WIDTH, 0.3 + 2.0 * rows)
    for number, (title, years, (low, median, high), values) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        axes.fill_between(years, low, high, color=LIGHT, linewidth=0)
        axes.plot(years, median, color=DARK)
        if values is None:
            mark(axes, 1, "B_MSY")
        else:
            axes.plot(years, values, "o", color=COLOURS[1], ms=3, clip_on=False)
        finish(axes, "", "")
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", integer=True, nbins=4)
        axes.set_title(title if len(title) <= 30 else title[:29] + "…", loc="left", size=10)
