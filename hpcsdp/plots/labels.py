"""Naming results by what differs between them."""

from collections.abc import Sequence
from typing import Any

from hpcsdp.config.keys import differing, value_of
from hpcsdp.results.result import Result


def short_key(key: str) -> str:
    table, _, name = key.removeprefix("noise.").rpartition(".")
    if name == "sigma":
        return f"{table} σ"
    return f"{table} {name}" if name in ("distribution", "function") or "." in table else name


def short_value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else "unset" if value is None else str(value)


def label_results(results: Sequence[Result], names: Sequence[str]) -> list[str]:
    """The settings that differ; the names as well, where settings cannot tell two results apart."""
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
