"""The advice in words."""

from hpcsdp.advice.record import Advice
from hpcsdp.cli.text import table
from hpcsdp.numerals import figure_text
from hpcsdp.trials.titles import SCORE_TITLES, score_text


def advice_text(advice: Advice) -> str:
    """Alerts come first."""
    after, similar = advice.year + advice.years, advice.trial["similar"]
    span = f"each year from {advice.year} to {after - 1}" if advice.years > 1 else advice.year
    scores = ("catch", "variability", "closed_share", "risk")
    tried = [[name, *(score_text(own, score) for score in scores)] for name, own in similar["procedures"].items()]
    return "\n".join(
        [
            *(f"NOTE: {alert}" for alert in advice.alerts),
            f"Advised quota for {advice.fit.data.name} in {span}: {advice.published}",
            f"The last quota was {figure_text(advice.last_quota)}. {advice.reasons[0]}",
            "",
            table(advice._glance().rows),
            "",
            f"In the stored trial, on {similar['stocks']:,} stocks with ages that were also put "
            f"{similar['estimated_status']}"
            + " (with the default settings, not these)" * (not advice.trial["as_tried"])
            + ":",
            table([["", *(SCORE_TITLES[score] for score in scores)], *tried]),
        ]
    )
