"""Simulated stocks for the validations. Run by itself, this module writes the one that ships with the package."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcsdp.assessment.tables.series import EXAMPLE_FILE

FIRST_YEAR, YEARS = 1995, 30


@dataclass(frozen=True)
class Stock:
    """Logistic stock, with process error `sigma`, observation error `tau` and catchability `q`."""

    r: float
    K: float
    sigma: float
    tau: float
    q: float

    @property
    def msy(self) -> float:
        """Maximum sustainable yield."""
        return self.r * self.K / 4

    @property
    def b_msy(self) -> float:
        """Stock before the catch at MSY."""
        return self.K / 2 + self.msy

    def survey(self, stock: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw an index of the stock."""
        return self.q * stock * np.exp(self.tau * random.standard_normal(np.shape(stock)))

    def grown(self, escapement: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw next year's stock."""
        noise = np.exp(self.sigma * random.standard_normal(np.shape(escapement)) - self.sigma**2 / 2)
        return noise * np.maximum(escapement + self.r * escapement * (1 - escapement / self.K), 0.0)

    def history(self, first: float, rates: np.ndarray, random: np.random.Generator) -> tuple[dict, float]:
        """Return the table of catches and indices, and the true stock after its last year. `rates` are F/F_MSY."""
        stock, catches, surveys = np.array(first * self.K), [], []
        for rate in rates * np.exp(0.1 * random.standard_normal(len(rates))):
            surveys.append(float(self.survey(stock, random)))
            catches.append(float(min(rate * self.msy / self.b_msy, 0.8) * stock))
            stock = self.grown(stock - catches[-1], random)
        return {"year": FIRST_YEAR + np.arange(len(rates)), "catch": catches, "index": surveys}, float(stock)


def random_stock(seed: int) -> tuple[Stock, dict, float]:
    """Draw a stock, its table and its last biomass.

    Fishing rises for 12 to 20 years to 1.2 to 2 times F_MSY, and then moves to 0.5 to 1.3 times it.
    """
    random = np.random.default_rng([seed, 1979])
    r, sigma, tau = np.exp(random.uniform(np.log([0.15, 0.04, 0.08]), np.log([0.7, 0.15, 0.3])))
    stock = Stock(r, 1000.0, sigma, tau, 0.01)
    knots = [0.3, random.uniform(1.2, 2.0), random.uniform(0.5, 1.3)]
    rates = np.interp(np.arange(YEARS), [0, random.integers(12, 21), YEARS - 1], knots)
    return stock, *stock.history(random.uniform(0.6, 1.0), rates, random)


def own_model_stock(seed: int) -> tuple[dict, dict[str, float]]:
    """Draw a table and its true figures from the default production model.

    All but the first rate of fishing is drawn from the priors.
    """
    random = np.random.default_rng([seed, 1969])
    while True:
        medians, sds = [0.21, 1.4, 0.1, 0.15, 0.6, 0.2, 0.05], np.array([0.8, 0.5, 0.6, 0.7, 0.6, 0.7, 0.7])
        r, shape, sigma, tau, stock, sigma_f, tau_catch = medians * np.exp(sds * random.standard_normal(len(sds)))
        best = shape ** (-1 / (shape - 1))
        msy, stocks = r * best / shape, [stock]
        steps = np.hypot(sigma_f, random.random(YEARS) < 0.05) * random.standard_normal(YEARS)
        rates = msy / (best + msy) * np.exp(random.normal(-0.3, 0.6) + np.cumsum(steps))
        for rate in np.minimum(rates, 0.99):
            left = stocks[-1] * (1 - rate)
            grown = max(left + r * left * (1 - left ** (shape - 1)) / (shape - 1), 1e-9)
            stocks.append(grown * np.exp(sigma * random.standard_normal() - sigma**2 / 2))
        if r < 2 and rates.max() < 0.75 and min(stocks) > 0.01:  # it is a stock that anyone would assess
            break
    catch, index = (
        values * np.exp(sd * random.standard_normal(YEARS))
        for values, sd in (
            (rates * stocks[:-1], tau_catch),
            (stocks[:-1], np.hypot(tau, 2.0 * (random.random(YEARS) < 0.02))),
        )
    )
    truth = {"r": r, "msy": 1000 * msy, "b_over_bmsy": stocks[-1] / (best + msy)}
    return {"year": FIRST_YEAR + np.arange(YEARS), "catch": 1000 * catch, "index": index}, truth


def real_series(name: str) -> Path:
    """Return the path of a real series, in the folder that HPCSDP_STOCKS names."""
    if "HPCSDP_STOCKS" not in os.environ:
        raise SystemExit("set HPCSDP_STOCKS to the folder of real series")
    return Path(os.environ["HPCSDP_STOCKS"], f"{name}.csv")


def write_example() -> None:
    """Write the package's `simulated-stock`."""
    stock = Stock(r=0.4, K=50_000.0, sigma=0.06, tau=0.15, q=0.002)
    rates = np.interp(np.arange(YEARS), [0, 11, 16, 23, YEARS - 1], [0.3, 1.7, 0.6, 0.8, 1.5])
    table, _ = stock.history(0.95, rates, np.random.default_rng(4))  # a series that passes every check
    lines = [
        "# SIMULATED: this is no real stock. It was drawn from the model that hpcsdp fits.",
        f"# The truth: r = {stock.r:g}; K = {stock.K:g}; MSY = {stock.msy:g}; sigma = {stock.sigma:g}; tau = "
        f"{stock.tau:g}.",
        "year,catch,index",
        *(f"{year},{catch:.0f},{index:.1f}" for year, catch, index in zip(*table.values(), strict=True)),
    ]
    EXAMPLE_FILE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_example()
