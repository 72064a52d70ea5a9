"""The advice in words."""

from typing import Any

from hpcsdp.advice.options import OPTION_TITLES
from hpcsdp.advice.record import Advice
from hpcsdp.cli.text import table
from hpcsdp.numerals import figure_text
from hpcsdp.trials.titles import SCORE_TITLES, score_text


def advice_text(advice: Advice) -> str:
    """Alerts come first."""
    after, similar = advice.year + advice.years, advice.trial["similar"]
    span = f"each year from {advice.year} to {after - 1}" if advice.years > 1 else advice.year
    options: list[list[Any]] = [["", "catch", "F/F_MSY", f"B/B_MSY in {after}", f"risk in {after}"]]
    for name, outcome in advice.consequences.items():
        ratios = [f"{outcome[key]:.2f}" for key in ("f_over_fmsy", "b_over_bmsy")]
        catch = figure_text(advice.options[name]) if name in advice.options else advice.published
        options.append([OPTION_TITLES[name], catch, *ratios, f"{outcome['risk']:.1%}"])
    scores = ("catch", "variability", "closed_share", "risk")
    tried = [[name, *(score_text(own, score) for score in scores)] for name, own in similar["procedures"].items()]
    return "\n".join(
        [
            *(f"NOTE: {alert}" for alert in advice.alerts),
            f"Advised quota for {advice.fit.data.name} in {span}: {advice.published}",
            f"The last quota was {figure_text(advice.last_quota)}. {advice.reasons[0]}",
            "",
            table(options),
            "",
            f"In the stored trial, on {similar['stocks']:,} stocks with ages that were also put "
            f"{similar['estimated_status']}"
            + " (with the default settings, not these)" * (not advice.trial["as_tried"])
            + ":",
            table([["", *(SCORE_TITLES[score] for score in scores)], *tried]),
        ]
    )
