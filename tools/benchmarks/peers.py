"""The tables of hpcsdp beside other solvers.

Every solver runs in a process of its own, started by `measure.tool` and timed by `clock.time_solver`.
"""

import os
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from tools.benchmarks.measure import Run, Sized, agree, tool
from tools.benchmarks.one_stock import RULED, UNIFORM, size_of
from tools.pages import table

_TURNS = 3
_HEADER = ["solver", "assembly (s)", "solve (s)", "MiB", "solve, over hpcsdp's", "both, over hpcsdp's", "difference"]
_ASSEMBLY = ("assembly (s)", "both, over hpcsdp's")
"""Columns that count the assembly."""
_TOLERANCES = {"pylcm": 1e-3}
"""Looser agreement for pylcm, which interpolates once a year where the others do so twice."""


def _ratio(ratios: list[float]) -> str:
    middle, least, most = (f"{each:,.{1 if each >= 2 else 2}f}" for each in (median(ratios), min(ratios), max(ratios)))
    return f"{middle}× ({least}–{most})"


def _race(case: str, works: dict[str, Callable[[], Run]]) -> list[list[Any]]:
    """Return a row for each solver, of which hpcsdp is the first.

    The machine's speed drifts, so each ratio is taken within a turn. Its median and range over the turns are given.
    """
    turns = [{name: work() for name, work in works.items()} for _ in range(_TURNS)]
    ours, rows = [turn["hpcsdp"].output for turn in turns], []
    for name in works:
        found = [turn[name].output for turn in turns]
        assembly, solve = (median(each[stage] for each in found) for stage in ("assembly", "solve"))
        method = min(found, key=lambda each: each["solve"])["method"]
        row = ["" if rows else case, f"{name}, {method}" if method else name]
        row += [f"{assembly:.3g}" * (assembly > 1e-3), f"{solve:.3g}", f"{turns[0][name].mebibytes:,.0f}"]
        if name == "hpcsdp":
            rows.append([*row, "", "", ""])
            continue
        pairs = list(zip(found, ours, strict=True))
        row.append(_ratio([theirs["solve"] / own["solve"] for theirs, own in pairs]))
        row.append(_ratio([(theirs["assembly"] + theirs["solve"]) / own["solve"] for theirs, own in pairs]))
        error = agree(found[0]["value"], ours[0]["value"], f"{name} on {case}", _TOLERANCES.get(name, 1e-7))
        rows.append([*row, f"{error:.0e}"])
    return rows


def _works(module: str, problem: Any, *peers: str) -> dict[str, Callable[[], Run]]:
    return {name: partial(tool, module, name, problem) for name in ("hpcsdp", *peers)}


def peers(D: float, at: Sized) -> str:
    """Compare the solvers on one stock."""
    cases = [
        (at(201, UNIFORM), ["dense", "quantecon", "mdpsolver"]),
        (at(401, UNIFORM), ["dense", "quantecon"]),
        (at(2001, UNIFORM), ["dense"]),
        (at(151, RULED), ["quantecon"]),
    ]
    rows = [row for keys, names in cases for row in _race(size_of(keys), _works("one_stock_peers", keys, *names))]
    return table(["states", *_HEADER], rows)


def states_peers(D: float, at: Sized) -> str:
    """Compare the solvers on `market`. pylcm is run by the Python that HPCSDP_PYLCM names, or else left out."""
    whole = _works("market_peers", "as it stands")
    if python := os.environ.get("HPCSDP_PYLCM"):
        whole["pylcm"] = partial(tool, "market_pylcm", python=python)
    rows = _race("as it stands", whole) + _race("small", _works("market_peers", "small", "quantecon", "solve_mdp"))
    return table(["`market`", *_HEADER], rows)


def any_mdp(D: float, at: Sized) -> str:
    """Compare `solve_mdp` with QuantEcon on general problems, which each is given in its own format."""
    problems = ("fishery", "random", "maze")
    rows = [["problem", *_HEADER]]
    rows += [row for problem in problems for row in _race(problem, _works("mdp_peers", problem, "quantecon"))]
    header, *rows = ([cell for cell, title in zip(row, rows[0], strict=True) if title not in _ASSEMBLY] for row in rows)
    return table(header, rows)
