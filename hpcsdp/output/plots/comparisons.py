"""Figure of a one-stock comparison: each policy's profit against its variability and its risk."""

from hpcsdp.fishery.policy.standard_rules import TITLES
from hpcsdp.output.plots.style import COLOURS, Figure, finish, legend_below
from hpcsdp.output.plots.trials import mark_allowed_risk
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.single_stock.analysis.stock_comparison import Comparison

_MARKERS = {"this": "o", "history": "*", "constant-escapement": "s", "constant-rate": "^", "hockey-stick": "D"}
_FAR_BELOW = 0.12
"""Shortfall from the best profit, as a share, beyond which a policy is drawn at the foot with its figure.

Otherwise it would squash the rest.
"""


def comparison(figure: Figure, found: Comparison) -> None:
    """Draw a point for each policy in each of two panels. Up and to the left is better."""
    panels, policies = figure.subplots(1, 2, sharey=True), found.policies
    risk_label = f"Worst year's risk of a stock under {found.risk_limit:.4g}, years 1–{found.years} (%)"
    profits = [figures["true_profit"] for figures in policies.values()]
    near = [profit for profit in profits if profit >= max(profits) - _FAR_BELOW * abs(max(profits))]
    lowest = min(near) - max(0.25 * (max(near) - min(near)), 0.005 * abs(max(near)))
    across = {"variability": "Yearly change of quota (%)", "worst_year_risk": risk_label}
    mark_allowed_risk(panels[1])
    for axes, (name, label) in zip(panels, across.items(), strict=True):
        points = []
        for number, (policy, figures) in enumerate(policies.items()):
            colour, ours = COLOURS[number % (len(COLOURS) - 1)], policy in ("this", "history")
            points += axes.plot(
                100 * figures[name],
                max(figures["true_profit"], lowest),
                marker=_MARKERS.get(policy, "vPX<>h"[number % 6]),
                ms=15 if policy == "history" else 9,
                color=colour,
                markerfacecolor=colour if ours else "none",
                markeredgewidth=1 if ours else 2,
                linestyle="",
                clip_on=False,
            )
            if figures["true_profit"] < min(near):
                place, text = (100 * figures[name], lowest), f"↓ {figure_text(figures['true_profit'])}"
                axes.annotate(text, place, (0, 9), textcoords="offset points", ha="center", size=8, color=colour)
        # With costs or penalties the ceiling bounds the value, and a policy's profit alone can be higher.
        axes.axhline(found.ceiling, color=COLOURS[-1], linewidth=1, linestyle="--")
        corner = (1, found.ceiling), (-2, -3), axes.get_yaxis_transform(), "offset points"
        axes.annotate("ceiling on the true value", *corner, ha="right", va="top", size=9)
        finish(axes, label, "True profit" if axes is panels[0] else "")
        axes.margins(x=0.08, y=0.1)
        axes.set_xlim(left=0)
    panels[0].set_title("Up and to the left is better", loc="left", size=9, color="#666666")
    legend_below(figure, points, [TITLES.get(policy, policy) for policy in policies], 10)
