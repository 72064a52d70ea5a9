"""Figures of one stock's results: the policy, the value and the convergence."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsdp.fishery.config.keys import differing, value_of
from hpcsdp.output.plots.style import COLOURS, GREY, Axes, Figure, finish, legend_below, line_style, whole_numbers
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError
from hpcsdp.single_stock.analysis.visits import RARE, usual_range, visited_states
from hpcsdp.single_stock.results.result import Result, sketch_of

_SURVEY = "Measured stock"
_RARELY = "grey: almost never visited (about 1% of years in all)"
_QUANTILES_SHOWN = (0.02, 0.2, 0.5, 0.8, 0.98)
"""Quantiles of the visited last quotas that each get a line."""
_MAP_CELLS = 400
"""Most cells along a side of the map of quotas."""
_COUNT_CELLS = 40
"""Cells along a side of the coarser map in which visits are counted."""


def _first_year(results: Sequence[Result]) -> str:
    return ", first year" if any(result.quota_by_year is not None for result in results) else ""


def _curve(axes: Axes, measured: Floats, values: Floats, usual: tuple[float, float], number: int) -> Any:
    """Draw a curve in colour over the usual range, and grey beyond.

    The top point stands for all above it, so it is left out.
    """
    x, y, step = measured[:-1], values[:-1], measured[1]
    axes.plot(x, y, color=GREY, linestyle=line_style(number)["linestyle"], linewidth=1, zorder=1)
    inside = (x > usual[0] - 1.5 * step) & (x < usual[1] + 1.5 * step)
    return axes.plot(x[inside], y[inside], linewidth=2, **line_style(number))[0]


def policy(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    """Draw each result's policy against the measured stock."""
    if any(result.last_quota is not None for result in results):
        _policy_by_last_quota(figure, results, labels)
        return
    left, right = figure.subplots(1, 2)
    lines = []
    for number, result in enumerate(results):
        usual = usual_range(visited_states(result)[1])
        lines.append(_curve(left, result.measured, result.escapement, usual, number))
        _curve(right, result.measured, result.quota, usual, number)
    finish(left, _SURVEY, "Escapement (measured stock − quota)" + _first_year(results))
    finish(right, _SURVEY, "Quota" + _first_year(results))
    right.set_title(_RARELY, loc="right", size=9, color="#666666")
    legend_below(figure, lines, labels, 10)


def _policy_by_last_quota(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    if any(result.last_quota is None for result in results):
        raise InputError("a policy that depends on last year's quota cannot share a picture with one that does not.")
    figure.set_size_inches(11, 4.4 * len(results))
    rows = figure.subplots(len(results), 2, squeeze=False)
    for (left, right), result, label in zip(rows, results, labels, strict=True):
        assert result.last_quota is not None
        last, seen = visited_states(result)
        grid = sketch_of(result).world.quota
        for number, row in enumerate(np.unique(grid.nearest(np.quantile(last, _QUANTILES_SHOWN, method="nearest")))):
            near = np.abs(last - grid.values[row]) <= max(grid.step / 2, grid.top / _COUNT_CELLS)
            line = _curve(left, result.measured, result.quota[row], usual_range(seen[near]), number)
            line.set_label(f"{grid.values[row]:.4g}")
        left.legend(title="Last year's quota", frameon=False, reverse=True, loc="best")
        left.set_title(label, loc="left", size=10)
        finish(left, _SURVEY, "This year's quota" + _first_year([result]))
        _change_map(figure, right, result, last, seen)


def _change_map(figure: Figure, axes: Axes, result: Result, last: Floats, seen: Floats) -> None:
    """Draw the change of quota in every state, with a veil over the states that are almost never visited."""
    from scipy.ndimage import gaussian_filter

    assert result.last_quota is not None
    rows, columns = (slice(None, None, -(-count // _MAP_CELLS)) for count in result.quota.shape)
    quotas, measured = result.last_quota[rows], result.measured[:-1][columns]
    change = result.quota[rows, :-1][:, columns] - quotas[:, None]
    tops = [(0, result.last_quota[-1]), (0, result.measured[-1])]
    counts, *edges = np.histogram2d(last, np.minimum(seen, tops[1][1]), _COUNT_CELLS, tops)
    counts = gaussian_filter(counts, 0.7)
    ordered = np.sort(counts.ravel())
    least = ordered[np.searchsorted(np.cumsum(ordered), 2 * RARE * ordered.sum())]
    met = change[np.abs(quotas - np.median(last)) <= 2 * last.std() + quotas[1]].ravel()
    most = max(np.quantile(np.abs(met), 0.9), quotas[1])
    image = axes.pcolormesh(measured, quotas, change, cmap="RdBu", vmin=-most, vmax=most, rasterized=True)
    y, x = (np.concatenate([edge[:1], (edge[1:] + edge[:-1]) / 2, edge[-1:]]) for edge in edges)
    counts = np.pad(counts, 1, "edge")
    axes.contourf(x, y, counts, [-1, least], colors=[GREY], alpha=0.8)
    axes.contour(x, y, counts, [least], colors=[COLOURS[-1]], linewidths=0.6)
    axes.set_title(_RARELY, loc="right", size=9, color="#666666")
    axes.set(xlabel=_SURVEY, ylabel="Last year's quota")
    figure.colorbar(image, label="Change of quota: red is a cut, blue a rise", extend="both")


def _panels(figure: Figure, results: Sequence[Result]) -> dict[bool, Axes]:
    """Return the axes for solved and for refined results, by whether they are refined.

    The two report different quantities, so they cannot share axes.
    """
    sorts = sorted({result.refinement is not None for result in results})
    return dict(zip(sorts, figure.subplots(1, len(sorts), squeeze=False)[0], strict=True))


def value(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    """Draw each result's value against the measured stock."""
    panels, lines, named = _panels(figure, results), [], []
    for number, (result, label) in enumerate(zip(results, labels, strict=True)):
        last, seen = visited_states(result)
        values = result.value
        if result.last_quota is not None:
            row = int(np.abs(result.last_quota - np.median(last)).argmin())
            values, label = values[row], f"{label}, last quota {result.last_quota[row]:g}"
        lines.append(_curve(panels[result.refinement is not None], result.measured, values, usual_range(seen), number))
        named.append(label)
    for refined, axes in panels.items():
        finish(axes, _SURVEY, ("Expected true value" if refined else "The model's value") + _first_year(results))
        axes.set_title("Refined: what the policy earns" if refined else "Solved: the policy may earn less", size=10)
    legend_below(figure, lines, named, 4 + 3 * len(panels))


def convergence(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    """Draw each result's residual against its iterations."""
    panels, lines = _panels(figure, results), []
    for number, result in enumerate(results):
        axes, steps = panels[result.refinement is not None], np.arange(1, result.iterations + 1)
        sizes = np.where(result.residuals > 0, result.residuals, np.nan)
        lines += axes.plot(steps, sizes, marker="o", ms=4, clip_on=False, **line_style(number))
        if result.residuals.max() > 0:
            axes.set_yscale("log")
    for refined, axes in panels.items():
        whole_numbers(axes)
        if refined:
            finish(axes, "Round of refinement", "Gain in true value")
        else:
            finish(axes, "Iteration", "Residual (largest change in value)")
    legend_below(figure, lines, labels, 4 + 3 * len(panels))


def short_key(key: str) -> str:
    """Shorten a dotted key for a label."""
    table, _, name = key.removeprefix("noise.").rpartition(".")
    if name == "sigma":
        return f"{table} σ"
    return f"{table} {name}" if name in ("distribution", "function") or "." in table else name


def short_value(value: Any) -> str:
    """Write a key's value for a label."""
    return f"{value:g}" if isinstance(value, float) else "unset" if value is None else str(value)


def label_results(results: Sequence[Result], names: Sequence[str]) -> list[str]:
    """Label each result by the settings that differ, and by its name as well where settings cannot tell two apart."""
    keys = differing([result.config for result in results])
    labels = []
    for result in results:
        parts = [f"{short_key(key)} {short_value(value_of(result.config, key))}" for key in keys]
        if result.refinement:
            parts.append(f"refined from {result.refinement.start:g}")
        if result.status != "converged":
            parts.append("not converged")
        labels.append(", ".join(parts))
    return [
        label if label and labels.count(label) == 1 else ": ".join(filter(None, [name, label]))
        for name, label in zip(names, labels, strict=True)
    ]
