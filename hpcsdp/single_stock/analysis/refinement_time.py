"""Forecast of the time that `refine` will take, from a few rounds on a small grid."""

import time

from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.parallel.reporting import duration, log
from hpcsdp.single_stock.analysis.improving import improve, on_the_grids_of
from hpcsdp.single_stock.analysis.preparation import coarser
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_TIMED_ROUNDS = 3
"""Rounds of improvement that are timed."""
_BY_MEASUREMENT = 2001, 1.0, 60
"""Points of the timed grid; the exponent of a round's time in the points; and the whole work, in rounds."""
_BY_LAST_QUOTA = 101, 2.3, 35
"""The same three, where the last quota is a second state."""
_WITH_TARGETS = 2.5
"""Factor by which the search for a cost and a penalty lengthens the work."""
_LEAST_GROWTH = 1.4
"""Least ratio of a grid's points to the timed grid's for which a forecast is worth its own time."""
_QUICK_SECONDS = 15.0
"""Time that the suggested grid takes."""


def announce_time(problem: StockProblem, policy: QuotaTable, start: Start, *, has_targets: bool) -> None:
    """Log how long refining the `policy` will take, and which grid would be quick. All ranks must call this."""
    timed, power, rounds = _BY_LAST_QUOTA if problem.objective.change else _BY_MEASUREMENT
    points, comm = problem.most_points, problem.comm
    if points < _LEAST_GROWTH * timed:
        return
    each = comm.bcast(lambda: _seconds_a_round(coarser(problem, timed), policy, start))
    seconds = each * rounds * (_WITH_TARGETS if has_targets else 1) * (points / timed) ** power / comm.size
    words = f"refining on {points:,} points will take roughly {duration(seconds)}."
    if seconds > 2 * _QUICK_SECONDS:
        quick = max(int(points * (_QUICK_SECONDS / seconds) ** (1 / power)) // 10, 2) * 10 + 1
        words += (
            f" A result solved with grid.points = {quick} would take roughly "
            f"{duration(seconds * (quick / points) ** power)}."
        )
    if comm.speaks:
        log.info("%s", words)


def _seconds_a_round(small: StockProblem, policy: QuotaTable, start: Start) -> float:
    evaluator = make_problem(small.scenario, small.comm.quiet()).evaluator(start)
    found = evaluator.value(on_the_grids_of(evaluator, policy))
    began = time.perf_counter()
    done = len(improve(evaluator, found, rounds=_TIMED_ROUNDS).gains)
    return (time.perf_counter() - began) / done
