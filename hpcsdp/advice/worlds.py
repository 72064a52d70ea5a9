"""A few posterior draws as worlds on grids, on which one table can be refined."""

from dataclasses import replace

import numpy as np

from hpcsdp.advice.draws import Draws, Posterior
from hpcsdp.advice.setting import Setting
from hpcsdp.arrays import Floats, Indices
from hpcsdp.config.schema import Growth
from hpcsdp.distributions.table import make_noise
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.objective import Objective
from hpcsdp.model.world import World
from hpcsdp.parallel.team import Team
from hpcsdp.problems.last_quota.judge import LastQuotaJudge
from hpcsdp.problems.last_quota.worlds import Worlds

WORLDS = 24
_STOCK_TOP, _TOP_PER_SIGMA = 1.1, 2.0
"""A world's stock grid reaches K times the first plus the second times its σ."""
_CLUSTERING_STEPS = 25
_TOLERANCE = 5e-3
"""Of true values. They only propose tables, which simulation then scores."""


class PosteriorWorlds:
    """`start` is this year's distribution over the stocks of all the worlds, and `at_risk` marks those under the
    limit."""

    def __init__(self, posterior: Posterior, draws: Draws, setting: Setting, team: Team) -> None:
        chosen, weights = _representatives(draws)
        few, self._setting = draws.take(chosen), setting
        members = [_world(few.take(number), setting) for number in range(len(chosen))]
        self.worlds = Worlds(members, team, measured=setting.measured)
        cells, starts = posterior.filtered(few), []
        for number, world in enumerate(members):
            own = cells.where(cells.draw == number)
            below, share = world.stock.bracket(np.exp(own.log_p) * few.K[number])
            both = np.concatenate([1 - share, share]) * np.tile(own.mass, 2)
            starts.append(weights[number] * np.bincount(np.concatenate([below, below + 1]), both, world.stock.points))
        self.start = np.concatenate(starts)
        limits = zip(members, setting.risk_limit(few), strict=True)
        self.at_risk = np.concatenate([world.stock.values < limit for world, limit in limits])

    def judge(self, objective: Objective) -> LastQuotaJudge:
        last = self._setting.last_quota
        return LastQuotaJudge(self.worlds, objective, self.start, last, at_risk=self.at_risk, tolerance=_TOLERANCE)


def _world(draw: Draws, setting: Setting) -> World:
    """Its measured grid is the shared one, counted in its own stock. So the same point means the same survey in all."""
    dynamics, quotas = setting.dynamics, setting.quotas
    dynamics = replace(
        dynamics,
        growth=Growth(r=float(draw.r), K=float(draw.K)),
        growth_noise=make_noise("lognormal", float(draw.sigma)),
        measurement_noise=make_noise("lognormal-median", float(draw.survey_sd)),
    )
    room = 2 if dynamics.implementation_noise.sigma else 1
    top = float(draw.K * (_STOCK_TOP + _TOP_PER_SIGMA * draw.sigma))
    return World(
        dynamics=dynamics,
        stock=Grid(top, setting.config.grid.stock.points or 0),
        measured=Grid(setting.measured.top / float(draw.bias), setting.measured.points),
        harvest=Grid(room * quotas.top, room * (quotas.points - 1) + 1),
        quota=quotas,
    )


def _representatives(draws: Draws) -> tuple[Indices, Floats]:
    """The draw nearest the centre of each of some clusters, and the share of all draws in its cluster.

    Unlike a random handful, these always cover the unproductive and the depleted stocks, which set the risk.
    """
    traits = np.log([draws.msy, draws.r, draws.bias * draws.b_msy, draws.sigma, draws.survey_sd]).T
    traits = (traits - traits.mean(axis=0)) / np.maximum(traits.std(axis=0), 1e-9) * [1.5, 1.0, 1.5, 0.7, 0.3]
    centres = traits[np.argsort(draws.msy, kind="stable")[(np.arange(WORLDS) * 2 + 1) * len(traits) // (2 * WORLDS)]]
    for _ in range(_CLUSTERING_STEPS):
        distances = np.square(traits[:, None] - centres).sum(axis=2)
        clusters, nearest = np.unique(distances.argmin(axis=1), return_inverse=True)
        centres = np.array([traits[nearest == cluster].mean(axis=0) for cluster in range(len(clusters))])
    return np.square(traits[:, None] - centres).sum(axis=2).argmin(axis=0), np.bincount(nearest) / len(traits)
