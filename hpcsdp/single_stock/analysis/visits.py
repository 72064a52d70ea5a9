"""This module says where a policy takes the fishery, so that a picture can grey out the states that it almost never
visits.
"""

import numpy as np

from hpcsdp.fishery.policy.policy_paths import Start, draw_years
from hpcsdp.fishery.simulation.loop import stacked
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.estimates import reference_start
from hpcsdp.single_stock.results.result import Result, policy_of, sketch_of

RARE = 0.005
"""This share of the years lies beyond each end of the usual range."""
_YEARS = 50
"""The states that a policy meets are simulated over at most this many years."""
_REPLICATES = 1000
"""They are simulated in this many replicates."""


def visited_states(result: Result) -> tuple[Floats, Floats]:
    """Return the last quota and the measurement in each of many seeded years, from where the policy was refined, or
    from K.
    """
    scenario, refinement = sketch_of(result), result.refinement
    start = Start(refinement.start, refinement.last_quota) if refinement else reference_start(scenario)
    years, top = min(scenario.objective.years or _YEARS, _YEARS), scenario.world.stock.top
    drawn = stacked(
        draw_years(
            scenario.world.dynamics, policy_of(result), start, years=years, replicates=_REPLICATES, seed=0, top=top
        )
    )
    return drawn.last_quota.ravel(), drawn.measured.ravel()


def usual_range(measured: Floats) -> tuple[float, float]:
    low, high = np.quantile(measured, [RARE, 1 - RARE])
    return float(low), float(high)
