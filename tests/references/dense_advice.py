"""The advised quota by the formulas of docs/advice-method.md, with dense matrices and none of the package's code."""

import json
from functools import cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

from references.dense_last_quota import DenseLastQuota
from support import ROOT

TUNED = json.loads((ROOT / "hpcsdp" / "management" / "procedures" / "constants.json").read_text())["advice"]
RATES, NOISES = np.geomspace(0.03, 0.48, 7), np.array([0.05, 0.1, 0.2])


@cache
def quota_values(rate, noise):
    """The true value of each quota, in MSYs, at each stock, in B_MSYs."""
    r, n, power = 1.4 * rate / (1 - rate), 1.4, 1 - TUNED["aversion"]

    def reward(stock, harvest):
        utility = 1.1 ** TUNED["aversion"] * ((np.minimum(stock, harvest) + 0.1) ** power - 0.1**power) / power
        return utility + TUNED["penalty"] * norm.cdf(np.log(stock * rate / TUNED["limit"]) / 0.3)

    settings = {"growth.model": "pella-tomlinson", "growth.r": r, "growth.K": n ** (n / (n - 1)) / r, "growth.shape": n}
    settings |= {"noise.growth.distribution": "lognormal", "noise.growth.sigma": noise}
    settings |= {"noise.measurement.distribution": "lognormal-median", "noise.measurement.sigma": TUNED["measurement"]}
    settings |= {"grid.max": 3.2 / rate, "grid.points": 65, "profit.function": reward}
    settings |= {
        f"grid.{name}.{key}": value for name in ("quota", "harvest") for key, value in (("max", 3), ("points", 41))
    }
    settings |= {f"quota_change.{name}": TUNED[name] for name in ("linear_cost", "quadratic_cost")}
    model = DenseLastQuota(settings | {"time.discount_rate": TUNED["discount_rate"]})
    value = true_value = np.zeros((41, 65))
    for _ in range(80):
        value = model.scores(value).max(axis=2)
    choice = model.choice(model.q[model.scores(value).argmax(axis=2)])
    costs = np.einsum("pxq,pq->px", choice, model.cost)
    for _ in range(150):
        true_value = np.einsum("pxq,qx->px", choice, model.H(true_value)) - costs
    return RegularGridInterpolator((model.q, model.x * rate), model.H(true_value))


def advised_quotas(fit, last_quotas):
    """Where the limit on risk does not bind."""
    draws, status = fit.draws, fit.b_over_bmsy[:, -1]
    unit = draws.msy * TUNED["msy_share"] * np.exp(-TUNED["caution"] * np.log(status * draws.msy).std())
    quotas = np.linspace(0, np.median(status * draws.msy), 301)
    rates, noises = (
        levels[np.abs(np.log(own[:, None] / levels)).argmin(axis=1)]
        for levels, own in ((RATES, draws.f_msy), (NOISES, draws.sigma))
    )
    total = 0
    for rate, noise in set(zip(rates, noises, strict=True)):
        own = (rates == rate) & (noises == noise)
        points = np.minimum(quotas[:, None] / unit[own], 3), np.minimum(status[own], 3.199999)
        total = total + quota_values(rate, noise)(points).sum(axis=1)
    changes = np.abs(quotas - np.array(last_quotas)[:, None])[..., None] / unit
    costs = (TUNED["linear_cost"] * changes + TUNED["quadratic_cost"] * changes**2).sum(axis=2)
    return quotas[(total - costs).argmax(axis=1)]
