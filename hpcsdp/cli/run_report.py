"""What `run` reports, for one stock and for several states alike."""

from typing import Any

from hpcsdp.mdp.memory import warn_if_no_room
from hpcsdp.mdp.problem import Problem
from hpcsdp.runtime.parallel.machine import INTERPRETER_BYTES

Report = tuple[dict[str, Any], str]
"""The figures that `--json` prints, and the text that is printed without it."""


def sizing(problem: Problem, ranks: int, seconds: float, warnings: list[str]) -> dict[str, Any]:
    """Return the figures of a dry run, in bytes and seconds, and warn if the problem would not fit on this machine."""
    need = problem.memory(ranks)
    return {
        "status": "dry-run",
        "states": problem.states,
        "ranks": ranks,
        "memory": round(INTERPRETER_BYTES + need.each_rank),
        "memory_on_rank_0": round(INTERPRETER_BYTES + need.each_rank + need.root),
        "seconds": seconds,
        "warnings": warnings + warn_if_no_room(problem),
    }
