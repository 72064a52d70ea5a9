"""From a stock's data to its fit. Every rank gets the same one, and it does not depend on their number."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats, pieces
from hpcsdp.errors import InputError
from hpcsdp.fitting.checklist import checklist
from hpcsdp.fitting.diagnostics import diagnose
from hpcsdp.fitting.filtering import CELLS_AN_SD, run_filter, sample_paths
from hpcsdp.fitting.mode import (
    DRAWS_A_BATCH,
    STARTING_RATES,
    Mode,
    climb,
    laplace_spread,
    starting_point,
    typical_spread,
)
from hpcsdp.fitting.model import Model, Parameters, Units
from hpcsdp.fitting.priors import make_priors
from hpcsdp.fitting.record import Fit
from hpcsdp.fitting.sampling import Proposal, importance_sample, resample
from hpcsdp.model.checks import check_count
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.stockdata.series import StockData
from hpcsdp.version import __version__

DRAWS = 2000
"""Kept, with equal weights. They repeat, since fewer are effective, but each has a path of its own."""
_RIVAL = (0.1, 5.0)
"""Another mode gets a proposal of its own if its log posterior is lower than the best by between these."""


def fit_stock(data: StockData, given_priors: Mapping[str, Any] | None, seed: int, team: Team) -> Fit:
    check_count("--seed", seed, 0, 2**63 - 1)
    priors = make_priors(float(data.catch.mean()), given_priors)
    model, units = team.bcast(lambda: (Model.of(data, priors), Units.of(data)))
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
    diagnostics = diagnose(model, units, best, first[0].spread, team)

    def record() -> Fit:
        mode = Parameters.from_logs(best.logs)
        finer = float(run_filter(model, mode, 2 * CELLS_AN_SD).log_likelihood[0])
        found = Fit(
            data=data,
            priors=priors,
            seed=int(seed),
            draws=units.for_the_user(Parameters.from_logs(logs)),
            depletion=depletion,
            mode=units.for_the_user(mode),
            diagnostics=diagnostics,
            checklist=(),
            effective_draws=sample.effective,
            version=__version__,
        )
        return replace(found, checklist=checklist(found, starts, abs(finer - diagnostics.log_likelihood)))

    return team.bcast(record)


def _paths(model: Model, logs: Floats, uniform: Floats, team: Team) -> Floats:
    def some(batch: tuple[int, int]) -> Floats:
        report(team, f"drawing the stock's history: {batch[0]:,} of {len(logs):,}")
        parameters = Parameters.from_logs(logs[slice(*batch)])
        return sample_paths(run_filter(model, parameters), parameters.sigma, uniform[slice(*batch)])

    return np.vstack(team.map(some, list(pieces(0, len(logs), DRAWS_A_BATCH))))
