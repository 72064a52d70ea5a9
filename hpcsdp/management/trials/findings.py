"""Sentences that say what a tuning found."""

from collections.abc import Mapping
from typing import Any

from hpcsdp.management.trials.titles import MEASURE_TITLES, measure_text, score_text


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {f'{own:.6g}' if isinstance(own, float) else own}" for key, own in settings.items())


def goal_text(record: Mapping[str, Any]) -> str:
    """Say what a tuning aimed at."""
    title = MEASURE_TITLES[record["aim"]]
    if record["target"] is None:
        goal = f"the {'most' if record['sign'] > 0 else 'least'} {title}"
    else:
        goal = f"{title} of {measure_text(record['aim'], record['target'])}"
    limits = [
        f"{MEASURE_TITLES[name]} {side} {measure_text(name, own)}"
        for name, pair in record["limits"].items()
        for side, own in zip(("at least", "at most"), pair, strict=True)
        if own is not None
    ]
    return (
        goal
        + (f", with {' and '.join(limits)}" if limits else "")
        + (f', in the period "{record["period"]}"' if record["period"] else "")
    )


def _measures_text(record: Mapping[str, Any], measures: Mapping[str, Any]) -> str:
    return " and ".join(
        f"{MEASURE_TITLES[name]} {score_text(measures, name)}"
        for name in dict.fromkeys([record["aim"], *record["limits"]])
    )


def tuning_text(name: str, record: Mapping[str, Any]) -> str:
    """Describe a tuning, whose `record` also has the measures that were found on the trial's own stocks."""
    error = (
        ""
        if record["error"] is None
        else f" By chance, that may miss by about {measure_text(record['aim'], record['error'])}."
    )
    return (
        f'"{name}" was tuned to {goal_text(record)}: {settings_text(record["settings"])}. That gave '
        f"{_measures_text(record, record['measures'])} on the {record['stocks']:,} stocks of the tuning, and "
        f"{_measures_text(record, record['fresh'])} on the trial's own.{error}"
    )


def tuning_warnings(name: str, record: Mapping[str, Any]) -> list[str]:
    ranges = " and ".join(f"{key} from {low:g} to {high:g}" for key, (low, high) in record["vary"].items())
    missed = (
        f'for "{name}", {goal_text(record)} is out of reach with {ranges}. The nearest is '
        f"{_measures_text(record, record['measures'])}, at {settings_text(record['settings'])}, which was tried."
    )
    failed = f'"{name}" failed {record["failures"]:,} times on the stocks of its tuning, where the last quota was kept.'
    return ([] if record["reached"] else [missed]) + ([failed] if record["failures"] else [])
