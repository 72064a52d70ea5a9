"""Heat map of a sweep's value of information."""

import re
from pathlib import Path

import numpy as np

from hpcsdp.fishery.sweeps import start_text
from hpcsdp.output.plots.policies import short_key
from hpcsdp.output.plots.style import Figure
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.storage.csv_files import read_table

_MOST_LABELLED = 20
"""Most cases for which the cells are large enough to hold their numbers."""


def _setting(cell: str) -> str:
    """Write a whole number without its ".0", and leave any other text as it is."""
    return cell.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", cell) else cell


def information(figure: Figure, table: Path) -> None:
    """Draw a cell for each policy (row) in each operating model (column), with its loss from the best there."""
    rows = read_table(table)
    try:
        keys = [name.removeprefix("policy.") for name in rows[0] if name.startswith("policy.")]
        cases = {row["policy"]: ", ".join(_setting(row[f"policy.{key}"]) for key in keys) for row in rows}
        cells = {(row["policy"], row["world"]): float(row["true_value"]) for row in rows}
        earned = np.array([[cells[policy, world] for world in cases] for policy in cases])
        start = start_text(rows[0]["start"])
    except (LookupError, ValueError):
        raise InputError(
            f"{table} is not a whole value-of-information table from `hpcsdp sweep`. "
            "Results and simulations are plotted from their HDF5 files."
        ) from None
    count, side = len(cases), min(4 + 0.6 * len(cases), 16)
    figure.set_size_inches(side + 1.6, side)
    best = earned.max(axis=0)
    loss = 100 * (best - earned) / np.where(best != 0, np.abs(best), 1.0)
    axes, most = figure.subplots(), max(loss.max(), 1e-6)
    image = axes.imshow(loss, cmap="cividis_r", vmin=0, vmax=most)
    for (row, column), cell in np.ndenumerate(loss) if count <= _MOST_LABELLED else ():
        colour = "white" if cell > 0.45 * most else "black"
        axes.text(column, row, f"{cell:.1f}%", ha="center", va="bottom", color=colour, size=10)
        value = figure_text(float(earned[row, column]), 4)
        axes.text(column, row + 0.03, value, ha="center", va="top", color=colour, size=7)
    named, labels = ", ".join(map(short_key, keys)), list(cases.values())
    axes.set_xticks(range(count), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(count), labels)
    axes.set(xlabel=f"Operating model\n({named})", ylabel=f"Policy solved for\n({named})")
    axes.set_title(f"Loss, above the true value from {start}", size=11, wrap=True)
    figure.colorbar(image, label="Loss from the best policy in that operating model (%)", shrink=0.8)
