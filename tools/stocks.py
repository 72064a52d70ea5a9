"""Simulated stocks whose truth is known. Run by itself, it writes the one that ships with the package."""

from dataclasses import dataclass

import numpy as np

from hpcsdp.stockdata.example import EXAMPLE_FILE

FIRST_YEAR, YEARS = 1995, 30


@dataclass(frozen=True)
class Stock:
    r: float
    K: float
    sigma: float
    tau: float
    q: float

    @property
    def msy(self) -> float:
        return self.r * self.K / 4

    @property
    def b_msy(self) -> float:
        return self.K / 2 + self.msy

    def survey(self, stock: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return self.q * stock * np.exp(self.tau * random.standard_normal(np.shape(stock)))

    def grown(self, escapement: np.ndarray, random: np.random.Generator) -> np.ndarray:
        noise = np.exp(self.sigma * random.standard_normal(np.shape(escapement)) - self.sigma**2 / 2)
        return noise * np.maximum(escapement + self.r * escapement * (1 - escapement / self.K), 0.0)

    def history(self, first: float, rates: np.ndarray, random: np.random.Generator) -> tuple[dict, float]:
        """The table that an assessor would have, and the true stock after its last year. `rates` are over F_MSY."""
        stock, catches, surveys = np.array(first * self.K), [], []
        for rate in rates * np.exp(0.1 * random.standard_normal(len(rates))):
            surveys.append(float(self.survey(stock, random)))
            catches.append(float(min(rate * self.msy / self.b_msy, 0.8) * stock))
            stock = self.grown(stock - catches[-1], random)
        return {"year": FIRST_YEAR + np.arange(len(rates)), "catch": catches, "index": surveys}, float(stock)


def random_stock(seed: int) -> tuple[Stock, dict, float]:
    """Fishing rises for 12 to 20 years to 1.2 to 2 times F_MSY, and then moves to 0.5 to 1.3 times it."""
    random = np.random.default_rng([seed, 1979])
    r, sigma, tau = np.exp(random.uniform(np.log([0.15, 0.04, 0.08]), np.log([0.7, 0.15, 0.3])))
    stock = Stock(r, 1000.0, sigma, tau, 0.01)
    knots = [0.3, random.uniform(1.2, 2.0), random.uniform(0.5, 1.3)]
    rates = np.interp(np.arange(YEARS), [0, random.integers(12, 21), YEARS - 1], knots)
    return stock, *stock.history(random.uniform(0.6, 1.0), rates, random)


def write_example() -> None:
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
