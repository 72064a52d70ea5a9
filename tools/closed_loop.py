"""The whole chain against a known truth, for docs/validation.md: `python tools/closed_loop.py`.

Each simulated stock is fitted once. Then it is managed for 20 years, many times over, by the advice and by the ICES
rule on that same fit. The advice takes the advised quota first and then reads its table. The ICES rule takes each new
survey into the fit's draws with a particle filter.
"""

from collections.abc import Callable

import numpy as np

import hpcsdp
from hpcsdp.advice.options import ICES_PERCENTILE, ices_catches
from hpcsdp.fitting.model import grow
from hpcsdp.fitting.record import RISK_LIMIT
from hpcsdp.fitting.sampling import resample
from pages import replace_section, table
from stocks import Stock, random_stock

STOCKS, YEARS, REPLICATES = 30, 20, 200
Manager = Callable[[int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the year, this year's survey, and last year's quota and catch, to this year's quota in each replicate."""


def by_the_advice(advice: hpcsdp.Advice) -> Manager:
    def decide(year: int, survey: np.ndarray, last_quota: np.ndarray, last_catch: np.ndarray) -> np.ndarray:
        rows = np.abs(last_quota[:, None] - advice.last_quotas).argmin(axis=1)
        columns = np.abs(survey[:, None] - advice.surveys).argmin(axis=1)
        return advice.table[rows, columns] if year else np.full(len(survey), advice.quota)

    return decide


def by_the_ices_rule(advice: hpcsdp.Advice) -> Manager:
    draws, random = advice.fit.draws, np.random.default_rng(0)
    which = np.tile(np.arange(len(draws.r)), (REPLICATES, 1))
    depletion = advice.fit.depletion[which, -1]

    def decide(year: int, survey: np.ndarray, last_quota: np.ndarray, last_catch: np.ndarray) -> np.ndarray:
        if year:
            sigma = draws.sigma[which]
            noise = np.exp(sigma * random.standard_normal(which.shape) - sigma**2 / 2)
            depletion[:] = noise * grow(depletion - last_catch[:, None] / draws.K[which], draws.r[which])
        misfit = np.log(np.maximum(survey[:, None], 1e-9) / (draws.qK[which, 0] * np.maximum(depletion, 1e-9)))
        log_weights = -0.5 * (misfit / draws.tau[which, 0]) ** 2 - np.log(draws.tau[which, 0])
        for replicate, row in enumerate(log_weights):
            kept = resample(np.exp(row - row.max()), len(row), random)
            which[replicate], depletion[replicate] = which[replicate, kept], depletion[replicate, kept]
        catches = ices_catches(depletion * draws.K[which], draws.msy[which], draws.b_msy[which])
        return np.quantile(catches, ICES_PERCENTILE, axis=1) if year else np.full(len(survey), advice.options["ices"])

    return decide


def follow(stock: Stock, now: float, last_catch: float, manager: Manager, seed: int) -> list[float]:
    """The discounted catch over that of MSY, the variability, the worst year's risk, and the last B/B_MSY."""
    random, size = np.random.default_rng(seed), np.full(REPLICATES, now)
    quotas, catches, risks = [np.full(REPLICATES, last_catch)], [np.full(REPLICATES, last_catch)], []
    for year in range(YEARS):
        quotas.append(manager(year, stock.survey(size, random), quotas[-1], catches[-1]))
        catches.append(np.minimum(quotas[-1], size))
        size = stock.grown(size - catches[-1], random)
        risks.append(np.mean(size < RISK_LIMIT * stock.b_msy))
    profit = np.average(np.mean(catches[1:], axis=1), weights=1.01 ** -np.arange(YEARS)) / stock.msy
    return [profit, np.abs(np.diff(quotas, axis=0)).sum() / np.sum(quotas[1:]), max(risks), size.mean() / stock.b_msy]


def main() -> None:
    outcomes = []
    for seed in range(STOCKS):
        stock, data, now = random_stock(seed)
        advice = hpcsdp.advise(data)
        outcomes.append(
            [follow(stock, now, data["catch"][-1], make(advice), seed) for make in (by_the_advice, by_the_ices_rule)]
        )
        print(seed, np.round(outcomes[-1], 3).tolist(), advice.gain, advice.policies["this"], advice.alerts, flush=True)
    ours, theirs = np.transpose(outcomes, (1, 2, 0))
    rows = [
        [
            name,
            f"{own[0].mean():.3f}",
            f"{(own[0] > other[0]).sum()}",
            f"{own[1].mean():.1%}",
            f"{own[2].mean():.1%}",
            f"{(own[2] > 0.05).sum()}",
            f"{own[3].mean():.2f}",
        ]
        for name, own, other in (("the advice", ours, theirs), ("the ICES rule", theirs, ours))
    ]
    header = ["", "profit over MSY's", f"stocks of {STOCKS} with more profit", "variability", "worst year's risk"]
    header += ["stocks with a risk over 5%", f"B/B_MSY after {YEARS} years"]
    replace_section("validation.md", "closed loop", table(header, rows))


if __name__ == "__main__":
    main()
