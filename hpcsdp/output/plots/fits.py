"""Figures of a fit: the stock's status, the fit to each index, the priors, and the retrospective peels."""

import math
import textwrap

import numpy as np

from hpcsdp.assessment.fitting.estimates import INTERVAL
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.priors import OF_ONE_INDEX, Prior, log_density, meaning_of
from hpcsdp.fishery.performance import RISK_LIMIT
from hpcsdp.output.plots.style import COLOURS, DARK, LIGHT, MEDIUM, Axes, Figure, finish, whole_numbers
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.numerals import figure_text

WIDTH = 9.0
"""Width of a picture in a report, in inches."""
STOCK = "Stock (B/B_MSY)"
FISHING = "Fishing (F/F_MSY)"
_BANDS = (0.025, 0.25, 0.5, 0.75, 0.975)
"""Quantiles for the median and the 50% and 95% intervals."""
_KOBE = {(0, 0): "#fbeeb8", (0, 1): "#f6c9c4", (1, 0): "#cfe8cf", (1, 1): "#fbdcb8"}
"""Usual colours of the Kobe plot, by whether the stock is above B_MSY and whether fishing is above F_MSY."""
_CLOUD = 400
"""Rough number of draws that the Kobe plot shows."""
_MOST_RESIDUAL = 6.0
"""Size at which a residual is clipped, so that it does not flatten the others."""


def band(axes: Axes, years: Floats, quantiles: Floats) -> None:
    """Draw five quantiles as two bands and a line."""
    axes.fill_between(years, quantiles[0], quantiles[4], color=LIGHT, linewidth=0)
    axes.fill_between(years, quantiles[1], quantiles[3], color=MEDIUM, linewidth=0)
    axes.plot(years, quantiles[2], color=DARK)
    axes.set_ylim(bottom=0)
    whole_numbers(axes)


def mark(axes: Axes, level: float, label: str, colour: str = COLOURS[-1]) -> None:
    """Draw a labelled horizontal line, and keep it in view."""
    axes.axhline(level, color=colour, linewidth=1, linestyle="--")
    axes.annotate(label, (0, level), (3, 2), axes.get_yaxis_transform(), "offset points", size=8, color=colour)
    axes.set_ylim(top=max(axes.get_ylim()[1], 1.1 * level))


def _name(name: str) -> str:
    return textwrap.shorten(name, 40, placeholder="…") if " " in name[:39] else name[:40]


def status(figure: Figure, fit: Fit) -> None:
    """Draw the stock, the fishing and the catch by year, and the Kobe plot."""
    (stock, fishing), (catch, kobe) = figure.subplots(2, 2)
    figure.set_size_inches(WIDTH, 6.6)
    band(stock, fit.years, np.quantile(fit.b_over_bmsy, _BANDS, axis=0))
    mark(stock, 1, "B_MSY")
    mark(stock, RISK_LIMIT, "limit", COLOURS[1])
    finish(stock, "Year", STOCK)
    band(fishing, fit.years[:-1], np.quantile(fit.f_over_fmsy, _BANDS, axis=0))
    mark(fishing, 1, "F_MSY")
    finish(fishing, "Year", FISHING)
    fishing.set_title("median, with 50% and 95% intervals", loc="right", size=9, color="#666666")
    median, low, high = np.quantile(fit.draws.msy, list(INTERVAL.values()))
    catch.bar(fit.years[:-1], fit.data.catch, color="#8a8a8a", zorder=2, alpha=0.75)
    catch.set_ylim(top=1.1 * max(np.nanmax(fit.data.catch), min(high, 2 * median)))
    catch.axhspan(low, high, color=LIGHT, linewidth=0)
    mark(catch, median, "MSY")
    whole_numbers(catch)
    finish(catch, "Year", "Catch")
    _kobe(kobe, fit)


def _kobe(axes: Axes, fit: Fit) -> None:
    stock, fishing = fit.b_over_bmsy[:, :-1], fit.f_over_fmsy
    x, y = np.median(stock, axis=0), np.median(fishing, axis=0)
    right, top = max(2.0, 1.1 * x.max()), max(2.0, 1.1 * y.max(), np.quantile(fishing[:, -1], 0.9))
    for (above, over), colour in _KOBE.items():
        axes.fill_between((above, right if above else 1), over, top if over else 1, color=colour, linewidth=0)
    some = slice(None, None, -(-len(stock) // _CLOUD))
    axes.plot(stock[some, -1], fishing[some, -1], ".", color="#555555", ms=2.5, alpha=0.4)
    axes.plot(x, y, color=DARK, linewidth=1, marker=".", ms=3)
    for end, marker in ((0, "s"), (-1, "o")):
        axes.plot(x[end], y[end], marker, color="white", markeredgecolor=DARK, ms=8, label=str(fit.years[:-1][end]))
    axes.legend(frameon=False, loc="upper right", fontsize=9)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel=STOCK, ylabel=FISHING)
    axes.set_title("Kobe plot; dots are draws of the last year", loc="right", size=9, color="#666666")


def indices(figure: Figure, fit: Fit, shown: range | None = None) -> None:
    """Draw a row for each index, and for the effort if it was fitted."""
    shown = shown or range(len(fit.series_names))
    figure.set_size_inches(WIDTH, 0.5 + 2.2 * len(shown))
    for (left, right), series in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
        times, values, years, expected = _series(fit, series)
        seen, wild = np.flatnonzero(np.isfinite(values)), fit.is_wild[series]
        span = slice(max(seen[0] - 1, 0), seen[-1] + 2)
        band(left, years[span], np.quantile(expected[:, span], _BANDS, axis=0))
        left.plot(times[~wild], values[~wild], "o", color=COLOURS[1], ms=4, clip_on=False, in_layout=False)
        top = max(left.get_ylim()[1], 1.05 * np.max(values, where=np.isfinite(values) & ~wild, initial=0))
        outliers = np.minimum(values[wild], top)
        left.plot(times[wild], outliers, "x", color=COLOURS[-1], ms=7, clip_on=False, in_layout=False)
        left.set_ylim(top=top)
        left.set_title(_name(fit.series_names[series]), loc="left", size=10)
        residuals = np.clip(fit.diagnostics.residuals[series, seen], -_MOST_RESIDUAL, _MOST_RESIDUAL)
        right.axhspan(-2, 2, color="#eeeeee", linewidth=0)
        right.bar(fit.years[seen], residuals, color=np.where(np.abs(residuals) > 2, COLOURS[1], COLOURS[0]), zorder=2)
        right.set_ylim(*np.array([-1, 1]) * min(1.1 * max(2.7, np.abs(residuals).max()), _MOST_RESIDUAL))
        whole_numbers(right)
        finish(left, "Year" * (series == shown[-1]), "Index" if series < len(fit.data.index) else "Effort")
        finish(right, "Year" * (series == shown[-1]), "Residual")


def _series(fit: Fit, series: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a series' times and values; and the years and the draws of what the model expects of it."""
    data = fit.data
    if series < len(data.index):
        expected = fit.draws.qK[:, series, None] * fit.depletion
        return fit.years + data.timing[series], data.index[series], 1.0 * fit.years, expected
    expected = fit.draws.q_effort[:, None] * fit.draws.f_msy[:, None] * fit.f_over_fmsy
    return 1.0 * fit.years, np.append(data.effort, np.nan), 1.0 * fit.years[:-1], expected


def priors(figure: Figure, fit: Fit) -> None:
    """Draw each estimated parameter's prior beside its posterior."""
    draws, own = fit.draws, [f"{OF_ONE_INDEX}{name}" for name in fit.data.index_names]
    sampled = {name: getattr(draws, name)[:, None] for name in fit.priors if name in draws._fields and name != "tau"}
    sampled |= {"tau": draws.tau[:, [name not in fit.priors for name in own]], "initial": fit.depletion[:, :1]}
    sampled |= {name: draws.tau[:, [index]] for index, name in enumerate(own) if name in fit.priors}
    sampled = {name: values for name, values in sampled.items() if values.size and fit.priors[name].sd}
    rows = len(sampled) // 3 + 1
    panels = [figure.add_subplot(rows, 3, place + 1) for place in range(len(sampled))]
    key = figure.add_subplot(rows, 3, len(sampled) + 1)
    figure.set_size_inches(WIDTH, 1.9 * rows)
    for axes, (name, values) in zip(panels, sampled.items(), strict=True):
        _prior_and_posterior(axes, fit.priors[name], values)
        axes.set_xlabel(textwrap.fill(f"{_name(name)}: {meaning_of(name)}", 36), size=9)
    key.axis("off")
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)


def _prior_and_posterior(axes: Axes, prior: Prior, draws: Floats) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    logs = np.log(draws)
    low, high = math.log(prior.median) + 2.7 * prior.sd * np.array([-1, 1])
    points = np.linspace(min(low, np.quantile(logs, 0.002)), max(high, np.quantile(logs, 0.998)), 200)
    axes.plot(np.exp(points), np.exp(log_density(prior, points)), "--", color="#555555", label="prior: assumed before")
    for column in logs.T:
        width = max(0.25 * column.std(), points[1] - points[0])
        kernels = np.exp(-0.5 * ((points[:, None] - column) / width) ** 2)
        density = kernels.mean(axis=1) / (width * math.sqrt(2 * math.pi))
        axes.fill_between(np.exp(points), density, color=COLOURS[0], alpha=0.45 / len(logs.T) ** 0.5, linewidth=0)
        axes.plot(np.exp(points), density, color=COLOURS[0], linewidth=1, label="posterior: given the data")
    axes.set(xscale="log", yticks=[], ylim=(0, None))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if points[-1] - points[0] < 7 and prior.median < 100 else (1,)))
    axes.xaxis.set_major_formatter(lambda value, _: figure_text(value, 1))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right", "left"]].set_visible(False)


def retrospective(figure: Figure, fit: Fit) -> None:
    """Draw the stock's history from the whole fit and from each peel."""
    axes = figure.subplots()
    figure.set_size_inches(WIDTH, 3.0)
    for peel, path in enumerate(fit.diagnostics.peels):
        colour, last = COLOURS[peel - 1], len(path) - 1 - peel
        axes.plot(fit.years, path, color=colour, linewidth=1 + (not peel), label=f"to {fit.years[last] - 1}")
        axes.plot(fit.years[last], path[last], "o", color=colour, ms=4, clip_on=False)
    axes.set_ylim(bottom=0)
    whole_numbers(axes)
    finish(axes, "Year", STOCK)
    figure.legend(*axes.get_legend_handles_labels(), title="Catches", loc="outside right center", frameon=False)
