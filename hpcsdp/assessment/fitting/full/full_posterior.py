"""Posterior of the default model, from several independent populations of draws.

The differences between the populations give the Monte Carlo error.
"""

import numpy as np

from hpcsdp.assessment.fitting.estimates import INTERVAL, Check
from hpcsdp.assessment.fitting.found import DRAWS, Found
from hpcsdp.assessment.fitting.full import kalman_filter as filtering
from hpcsdp.assessment.fitting.full import smoothing
from hpcsdp.assessment.fitting.full.full_model import FullModel
from hpcsdp.assessment.fitting.full.population import Population
from hpcsdp.assessment.fitting.mode import find_mode
from hpcsdp.runtime.arrays import Floats, pieces
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

_POPULATIONS = 6
"""Number of independent populations."""
_SIZE = 640
"""Number of draws in each population."""
_MIXING = 2.5
"""Each population's `mixing`."""
_MOST_ROUNDS = 5
"""Largest number of rounds. They go on while the effective draws are too few or the intervals' ends unsteady."""
_SNAPSHOTS = 3
"""Number of snapshots of each population that a round adds."""
_AMPLE_EFFECTIVE = 1000
"""Effective sample size at which sampling may stop."""
_STARTS = 3
"""Number of populations from which the mode is searched for."""
_BURN_IN_MOVES = 70
"""Number of burn-in moves that a new population makes before any of its draws is kept."""
_MOST_INTERVAL_ERROR = 0.06
"""Largest standard error of the log of an interval's end. Two seeds then nearly always agree within a fifth."""
_VALUES_AT_ONCE = 64
"""Number of the indices' values that are compared with all the draws at a time. Each takes about 0.5 MB."""
_FILTER_ERROR = 1.5
"""Largest error of the filter's log-likelihood that passes the check.

Most of such an error is the same for all parameters, and so changes no estimate.
"""


def find_posterior(model: FullModel, seed: int, comm: Communicator) -> Found:
    """Sample the posterior and find its mode. The ranks share the populations and the searches."""
    samples = _sample(model, seed, comm)
    pool, random = _pooled(samples)[:, :-1], np.random.default_rng([seed, 2])
    # Evenly spaced in MSY, the kept draws have the whole pool's intervals for it.
    spaced = np.argsort(pool[:, 1], kind="stable")[((np.arange(DRAWS) + 0.5) * len(pool) / DRAWS).astype(np.intp)]
    logs, spread = pool[random.permutation(spaced)], comm.bcast(lambda: np.linalg.cholesky(np.cov(pool.T)))

    def likeliest(variant: FullModel, among: Floats) -> Floats:
        return among[variant.log_posterior(among, comm.solo()).argmax()]

    starts = comm.map(
        lambda own: find_mode(model, likeliest(model, own[-_SIZE:, :-1]), spread, comm.solo()), list(samples[:_STARTS])
    )
    best = max(starts, key=lambda mode: mode.log_posterior)
    depletion, rate, outlier = comm.bcast(lambda: _paths(model, logs, random))
    return Found(
        logs=logs,
        depletion=depletion,
        rate=rate,
        outlier_probability=outlier,
        effective_draws=_effective_draws(samples),
        starts=starts,
        spread=spread,
        another_start=lambda variant: likeliest(variant, logs),  # type: ignore[arg-type]
        checks=comm.bcast(
            lambda: (_filter_is_fine(model, best.logs, random), _stable_intervals(_interval_error(model, samples)))
        ),
    )


def _sample(model: FullModel, seed: int, comm: Communicator) -> Floats:
    """Return samples, (populations, draws, parameters + 1): the logs of the parameters, then the last year's log p."""
    populations: dict[int, tuple[Population, np.random.Generator]] = {}

    def snapshots(number: int) -> Floats:
        report(comm, f"drawing from the posterior: round {len(rounds) + 1}, population {number + 1} of {_POPULATIONS}")
        if number not in populations:
            random = np.random.default_rng([seed, 1, number])
            populations[number] = Population(model, _SIZE, random, mixing=_MIXING, poll=comm.poll), random
            populations[number][0].burn_in(_BURN_IN_MOVES)
        (population, random), taken = populations[number], []
        for _ in range(_SNAPSHOTS):
            population.renew()
            _, mean, variance = population.filtered
            taken.append(np.column_stack([population.logs, mean + np.sqrt(variance) * random.standard_normal(_SIZE)]))
        return np.vstack(taken)

    def is_enough() -> bool:
        is_ample = _effective_draws(samples) >= _AMPLE_EFFECTIVE
        return is_ample and _interval_error(model, samples) <= _MOST_INTERVAL_ERROR / 1.5

    rounds: list[Floats] = []
    while True:
        rounds.append(np.array(comm.map(snapshots, range(_POPULATIONS))))
        samples = np.hstack(rounds[len(rounds) // 3 :])  # a slow posterior's first rounds may not have settled
        if len(rounds) == _MOST_ROUNDS or comm.bcast(is_enough):
            return samples


def _pooled(samples: Floats) -> Floats:
    return samples.reshape(-1, samples.shape[-1])


def _effective_draws(samples: Floats) -> float:
    """Return the number of independent draws whose means would vary as much as the populations' pooled ones do."""
    errors = samples.mean(axis=1).var(axis=0, ddof=1) / _POPULATIONS / _pooled(samples).var(axis=0)
    return float(1 / max(errors.mean(), 1 / DRAWS))


def _paths(model: FullModel, logs: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return each draw's p and u, and the probability that each value is an outlier given those paths."""
    table, data = model.table(logs), model.observations
    with np.errstate(all="ignore"):
        found = filtering.trace(table, data)
    depletion, rate = smoothing.paths(found, table, random.standard_normal((len(data.fished), 2, len(logs))))
    years, outlier = np.searchsorted(data.ends, np.arange(len(data.value)), side="right"), np.empty(len(data.value))
    for some in (slice(*piece) for piece in pieces(0, len(outlier), _VALUES_AT_ONCE)):
        year = years[some]
        state = np.log(depletion.T[year]), np.log(rate.T[year]), 0.0, 0.0, 0.0
        growth = filtering.grown(state, data.fished[year, None], table[filtering.R], table[filtering.EXPONENT])
        mean = filtering.expected(state, growth, data.timing[some, None], data.is_effort[some, None])[0]
        log_q, tau2 = (table[filtering.FIRST_SERIES + 2 * data.series[some] + row] for row in (0, 1))
        variance = data.given_variance[some, None] + data.weight[some, None] * tau2
        error = data.value[some, None] - log_q - mean
        outlier[some] = filtering.see_value(state, error, 0, 0, variance)[2].mean(axis=1)
    return depletion, (rate * data.fished)[:, :-1], np.nan_to_num(model.by_series(outlier))


def _filter_is_fine(model: FullModel, mode: Floats, random: np.random.Generator) -> Check:
    simulated = smoothing.simulated_log_likelihood(model.table(mode)[:, 0], model.observations, random)
    error = abs(simulated - model.filtered(mode)[0, 0])
    finding = f"The log-likelihood is {error:.2f} from a particle filter's, where {_FILTER_ERROR} is allowed."
    return Check("grid_is_fine", bool(error <= _FILTER_ERROR), finding)


def _interval_error(model: FullModel, samples: Floats) -> float:
    """Return the largest standard error of the log of an interval's end, by the jackknife over the populations."""
    parameters = model.parameters(_pooled(samples)[:, :-1])
    status = samples[..., -1].ravel() + np.log(parameters.K / parameters.b_msy)
    figures = np.reshape([np.log(parameters.msy), status], (2, _POPULATIONS, -1))
    ends = [
        np.quantile(np.delete(figures, left_out, axis=1).reshape(2, -1), list(INTERVAL.values()), axis=1)
        for left_out in range(_POPULATIONS)
    ]
    return float(np.sqrt((_POPULATIONS - 1) * np.var(ends, axis=0)).max())


def _stable_intervals(error: float) -> Check:
    finding = (
        f"Another seed would move the ends of the intervals of MSY and the status by about {error:.0%}, where "
        f"{_MOST_INTERVAL_ERROR:.0%} is allowed."
    )
    return Check("stable_intervals", error <= _MOST_INTERVAL_ERROR, finding)
