"""Posterior draws by adaptive importance sampling.

Each round draws from Student-t proposals fitted to all the weighted draws so far, and every draw is weighted against
the mixture of all proposals. The posterior is curved, most of all along r, so once there are enough effective draws
each round has several proposals, one for each part of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from hpcsdp.assessment.fitting.belief import ENOUGH_EFFECTIVE, effective_draws
from hpcsdp.assessment.fitting.production_model import Model
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

_AMPLE_EFFECTIVE = 1200
"""Effective sample size to which sampling goes on while draws are cheap, which steadies the intervals' ends."""
_CHEAP_DRAWS = 4000
"""Number of draws up to which they count as cheap."""
_DRAWS_A_ROUND = 500
"""Number of draws in each round."""
_MOST_ROUNDS = 60
"""Number of rounds after which sampling gives up. A check of the fit then reports how few draws are effective."""
_DF = 5
"""Degrees of freedom of a Student-t proposal, so that its tails are heavier than the posterior's."""
_MOST_PARTS = 4
"""Largest number of components in a round's mixture of proposals."""
_EFFECTIVE_A_PARAMETER = 4
"""Least effective sample size, for each parameter, to which a proposal is fitted."""
_FITTING_STEPS = 8
"""Number of expectation-maximisation steps that fit a mixture."""
_FITTED_DRAWS = 3000
"""Number of the heaviest draws to which a mixture is fitted."""


class Proposal(NamedTuple):
    """Student-t distribution over the logs of the parameters, from which `draws` are made."""

    centre: Floats
    spread: Floats
    """Cholesky factor of the scale matrix."""
    draws: int = _DRAWS_A_ROUND

    def sample(self, random: np.random.Generator) -> Floats:
        """Return the proposal's draws, (draws, parameters)."""
        normal = random.standard_normal((self.draws, len(self.centre))) @ self.spread.T
        return self.centre + normal / np.sqrt(random.chisquare(_DF, (self.draws, 1)) / _DF)

    def log_density(self, logs: Floats) -> Floats:
        """Return the log of the density times the number of draws, up to a constant that all proposals share."""
        distance = np.square(solve_triangular(self.spread, (logs - self.centre).T, lower=True)).sum(axis=0)
        height = np.log(self.draws) - np.log(np.diag(self.spread)).sum()
        return height - (_DF + len(self.centre)) / 2 * np.log1p(distance / _DF)


class Sample(NamedTuple):
    """Draws of the logs of the parameters, with their importance weights."""

    logs: Floats
    weights: Floats


def importance_sample(model: Model, first: list[Proposal], random: np.random.Generator, comm: Communicator) -> Sample:
    """Draw from the model's posterior, starting with the proposals in `first`.

    Rank 0 makes every choice and every random number, and the ranks share the likelihoods.
    """
    logs, target, mixture = np.zeros((0, len(first[0].centre))), np.zeros(0), np.zeros(0)
    proposals, latest = list[Proposal](), first
    for _ in range(_MOST_ROUNDS):
        new = comm.bcast(lambda: np.vstack([proposal.sample(random) for proposal in latest]))  # noqa: B023
        proposals += latest
        mixture = np.concatenate([np.logaddexp(mixture, _log_mixture(latest, logs)), _log_mixture(proposals, new)])
        logs, target = np.vstack([logs, new]), np.concatenate([target, model.log_posterior(new, comm)])
        log_weights = comm.bcast(lambda: np.maximum(target - mixture, -1e300))  # noqa: B023
        effective = comm.bcast(lambda: effective_draws(softmax(log_weights)))  # noqa: B023
        report(comm, f"drawing from the posterior: {effective:.0f} of {len(logs):,} draws are effective")
        if effective >= (_AMPLE_EFFECTIVE if len(logs) < _CHEAP_DRAWS else ENOUGH_EFFECTIVE):
            break
        latest = comm.bcast(lambda: _fit_proposals(logs, log_weights, first[0]))  # noqa: B023
    return comm.bcast(lambda: Sample(logs, softmax(log_weights)))


def _log_mixture(proposals: list[Proposal], logs: Floats) -> Floats:
    return logsumexp([proposal.log_density(logs) for proposal in proposals], axis=0) if len(logs) else np.zeros(0)


def _fit_proposals(logs: Floats, log_weights: Floats, laplace: Proposal) -> list[Proposal]:
    """Return a mixture fitted by expectation-maximisation, starting from slices along r.

    While a few draws hold all the weight, the largest weights are cut down until enough draws count.
    """
    size = logs.shape[1]
    least = _EFFECTIVE_A_PARAMETER * size
    heaviest = np.argsort(-log_weights, kind="stable")[:_FITTED_DRAWS]
    logs, log_weights = logs[heaviest], log_weights[heaviest]
    for cap in log_weights[: 2 * least]:
        if effective_draws(weights := softmax(np.minimum(log_weights, cap))) >= least:
            break
    parts = int(np.clip(effective_draws(weights) // least, 1, _MOST_PARTS))
    order = np.argsort(logs[:, 0], kind="stable")
    slices = np.empty(len(logs), np.intp)
    slices[order] = np.minimum(np.cumsum(weights[order]) * parts, parts - 1)
    membership = 1.0 * (slices == np.arange(parts)[:, None])
    whole = np.cov(logs.T, aweights=weights, ddof=0) + 0.01 * laplace.spread @ laplace.spread.T
    for _ in range(_FITTING_STEPS if parts > 1 else 1):
        proposals = [_one_proposal(logs, weights * share + 1e-300, whole) for share in membership]
        membership = softmax([proposal.log_density(logs) for proposal in proposals], axis=0)
    return proposals


def _one_proposal(logs: Floats, weights: Floats, whole: Floats) -> Proposal:
    """Fit one proposal to weighted draws.

    Its scale is shrunk towards that of the `whole` posterior, the more so the fewer effective draws it rests on.
    """
    trust = 1 / (1 + logs.shape[1] / effective_draws(weights / weights.max()))
    scale = trust * np.cov(logs.T, aweights=weights / weights.max(), ddof=0) + (1 - trust) * whole
    draws = max(round(_DRAWS_A_ROUND * weights.sum()), 1)
    return Proposal(np.average(logs, axis=0, weights=weights), np.linalg.cholesky(scale), draws)
