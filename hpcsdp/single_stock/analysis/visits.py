"""States that a policy visits, so that a figure can grey out the rest."""

import numpy as np

from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.estimates import reference_start
from hpcsdp.single_stock.results.result import Result, policy_of, sketch_of
from hpcsdp.single_stock.solve_warnings import trial_years

RARE = 0.005
"""Share of the years beyond each end of the usual range."""
_YEARS = 50
"""Most years that are simulated."""
_REPLICATES = 1000
"""Replicates that are simulated."""


def visited_states(result: Result) -> tuple[Floats, Floats]:
    """Return the last quota and the measurement in each year of a seeded simulation.

    It begins at the start that the policy was refined for, or else at K.
    """
    scenario, refinement = sketch_of(result), result.refinement
    start = Start(refinement.start, refinement.last_quota) if refinement else reference_start(scenario)
    years = min(scenario.objective.years or _YEARS, _YEARS)
    drawn = trial_years(scenario, policy_of(result), start, years, _REPLICATES)
    return drawn.last_quota.ravel(), drawn.measured.ravel()


def usual_range(measured: Floats) -> tuple[float, float]:
    """Return the range of measurements that leaves out the share `RARE` at each end."""
    low, high = np.quantile(measured, [RARE, 1 - RARE])
    return float(low), float(high)
