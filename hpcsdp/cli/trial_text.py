"""A trial in words."""

from hpcsdp.cli.text import count, table
from hpcsdp.stocks.stresses import STRESSES
from hpcsdp.trials.record import Trial
from hpcsdp.trials.titles import SCORE_TITLES, score_text


def trial_text(trial: Trial) -> str:
    """Failures come first."""
    lines = [f"NOTE: {warning}" for warning in trial.warnings]
    lines.append(
        f"{count(trial.design.stocks, 'stock')} for {count(trial.design.years, 'year')}: {trial.truth}. Catches are "
        "over the true MSY, and ± is one standard error."
    )
    for stress in trial.stresses:
        found = trial.scores(stress)
        rows = [
            [name, *(score_text(own, s) for s in SCORE_TITLES), f"{own['failures']:,}"]
            for name, own in found["procedures"].items()
        ]
        rows += [
            [f"{name} less {trial.reference}", *(score_text(own, score, signed=True) for score in SCORE_TITLES), ""]
            for name, own in found["differences"].items()
        ]
        lines += [
            "",
            f"Stress: {stress} ({STRESSES[stress].about})",
            table([["", *SCORE_TITLES.values(), "failures"], *rows]),
        ]
    return "\n".join(lines)
