"""The basic model's posterior: its modes, importance sampling around them, and a path for each draw."""

import numpy as np

from hpcsdp.arrays import Floats, pieces
from hpcsdp.errors import InputError
from hpcsdp.fitting.basic.filtering import CELLS_AN_SD, run_filter, sample_paths
from hpcsdp.fitting.basic.model import DRAWS_A_BATCH, BasicModel
from hpcsdp.fitting.basic.sampling import Proposal, importance_sample
from hpcsdp.fitting.basic.search import STARTING_RATES, laplace_spread, starting_point, typical_spread
from hpcsdp.fitting.found import DRAWS, Found
from hpcsdp.fitting.mode import Mode, climb
from hpcsdp.fitting.record import Check
from hpcsdp.fitting.weights import resample
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team

_RIVAL = (0.1, 5.0)
"""Another mode gets a proposal of its own if its log posterior is lower than the best by between these."""
_GRID_ERROR = 0.05
"""In the log-likelihood. Less than this moves no interval visibly."""


def find_posterior(model: BasicModel, seed: int, team: Team) -> Found:
    random = np.random.default_rng(seed)

    def search(r: float) -> Mode:
        report(team, f"searching for the best fit from r = {r}")
        return climb(model, starting_point(model, r), typical_spread(model), team.solo())

    starts = team.map(search, STARTING_RATES)
    best = max(starts, key=lambda mode: mode.log_posterior)
    if not np.isfinite(best.log_posterior):
        raise InputError("no stock within the priors' bounds survives these catches. Check the catches and the priors.")
    modes = [best, *(mode for mode in starts if _RIVAL[0] < best.log_posterior - mode.log_posterior < _RIVAL[1])]
    spreads = [laplace_spread(model, mode.logs, team) for mode in modes]
    first = team.bcast(lambda: [Proposal(mode.logs, spread) for mode, spread in zip(modes, spreads, strict=True)])
    sample = importance_sample(model, first, random, team)
    logs = team.bcast(lambda: sample.logs[resample(sample.weights, DRAWS, random)])
    depletion = _paths(model, logs, team.bcast(lambda: random.random((DRAWS, len(model.catch) + 1))), team)
    mode = model.parameters(best.logs)
    coarse, fine = (float(run_filter(model, mode, n * CELLS_AN_SD).log_likelihood[0]) for n in (1, 2))
    moved = abs(fine - coarse)
    finding = f"Halving the filter's step moves the log-likelihood by {moved:.3f}, where {_GRID_ERROR} is allowed."
    return Found(
        logs=logs,
        depletion=depletion,
        rate=None,
        wild=np.zeros(model.log_index.shape),
        effective_draws=sample.effective,
        starts=starts,
        spread=first[0].spread,
        another_start=lambda variant: starting_point(variant, STARTING_RATES[0]),
        checks=(Check("grid_is_fine", abs(fine - coarse) <= _GRID_ERROR, finding),),
    )


def _paths(model: BasicModel, logs: Floats, uniform: Floats, team: Team) -> Floats:
    def some(batch: tuple[int, int]) -> Floats:
        report(team, f"drawing the stock's history: {batch[0]:,} of {len(logs):,}")
        parameters = model.parameters(logs[slice(*batch)])
        return sample_paths(run_filter(model, parameters), parameters.sigma, uniform[slice(*batch)])

    return np.vstack(team.map(some, list(pieces(0, len(logs), DRAWS_A_BATCH))))
