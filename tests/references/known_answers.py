"""Known answers, each with its source. tools/validation/known_answers.py prints them beside hpcsdp's."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

NOISES = ("growth", "measurement", "implementation")


def noisy(distribution, sigma, points=201):
    """Settings with these noises on growth, measurement and implementation. One value serves all three."""
    distributions = [distribution] * 3 if isinstance(distribution, str) else distribution
    settings = {"grid.points": points}
    for name, law, size in zip(NOISES, distributions, np.broadcast_to(sigma, 3), strict=True):
        settings |= {f"noise.{name}.distribution": law, f"noise.{name}.sigma": float(size)}
    return settings


def at_100(result, name="value"):
    return float(np.interp(100, result.measured, getattr(result, name)))


class Scenario(NamedTuple):
    distribution: str
    sigmas: tuple
    value: float
    quota: float
    true_value: float
    constant_escapement: float
    constant_value: float
    refined_at_least: float | None = None

    @property
    def settings(self):
        return noisy(self.distribution, self.sigmas)

    def __str__(self):
        return f"{self.distribution} {', '.join(map(str, self.sigmas))}"


# From a separate dense implementation at 201 points, all at a stock of 100.
# The uniform rows are the scenarios of Sethi et al. (2005).
SCENARIOS = [
    Scenario("uniform", (0.1, 0.1, 0.1), 557.29735, 53, 547.0108, 47, 547.0108),
    Scenario("uniform", (0.5, 0.1, 0.1), 554.71633, 52, 544.8901, 48, 544.8901),
    Scenario("uniform", (0.1, 0.5, 0.1), 651.79739, 60, 465.9308, 57, 454.7197, 523),
    Scenario("uniform", (0.1, 0.1, 0.5), 544.02242, 50, 534.8407, 48, 533.7440),
    Scenario("uniform", (0.5, 0.5, 0.5), 559.40036, 46, 459.3488, 71, 323.1732, 476),
    Scenario("lognormal", (0.0577, 0.0577, 0.0577), 557.25146, 53, 547.0080, 47, 547.0080),
    Scenario("lognormal", (0.0577, 0.2887, 0.0577), 620.18128, 51, 429.8094, 58, 332.3579, 524),
    Scenario("gamma", (0.2887, 0.2887, 0.2887), 529.07693, 44, 418.0911, 64, 311.8730),
]

# Reed (1979), in closed form for r = 1, K = 100 and a rate of 0.05.
REED_ESCAPEMENT = 47.5


def reed_value(stock):
    return stock - REED_ESCAPEMENT + 498.75


# Carl Boettiger's R package multiple_uncertainty (CC0).
R_PACKAGE = noisy("lognormal-median", 0.2887) | {"grid.scheme": "midpoint", "noise.measurement.belief": "centered"}


def r_package_table():
    """Measured stock, escapement and value, over the range in which the two programs are the same model."""
    table = np.loadtxt(Path(__file__).parents[1] / "data" / "r-lognormal-large.csv", delimiter=",", skiprows=1)
    return table[5:101].T


# His pdg_control (CC0), which does not discount. The figures at a rate of 0.05 are the dense implementation's.
PDG = {"grid.points": 100, "grid.max": 150, "grid.scheme": "midpoint", "time.horizon": 25, "noise.growth.sigma": 0.1}
PDG_MEAN_GROWTH = (
    noisy(("uniform", "additive-uniform", "additive-uniform"), (0.1, 1, 1))
    | PDG
    | {"noise.measurement.belief": "centered", "solver.approximation": "mean-growth"}
)
PDG_CASES = {  # settings, V(100), and half a unit of its last digit
    "pdg_control": (PDG | {"time.discount_rate": 0}, 700.0, 0.05),
    "pdg_control, mean-growth": (PDG_MEAN_GROWTH | {"time.discount_rate": 0}, 700.0, 0.05),
    "its settings at rate 0.05": (PDG, 413.6055, 5e-5),
    "the same, mean-growth": (PDG_MEAN_GROWTH, 412.560, 5e-4),
}

# Logistic growth under additive-uniform errors: the error, the measured stock, the quota and μ.
MEAN_GROWTHS = [(10, 50, 4, 67.01333), (10, 10, 8, 7.02967), (0.01, 50, 4, 70.84)]


SLOW_STOCK = noisy("lognormal", (0.07, 0.3, 0.1), 301) | {"growth.r": 0.3, "grid.max": 150, "risk.limit": 20}
SLOW_STOCK |= {"grid.harvest.max": 45, "grid.harvest.points": 91, "grid.quota.max": 30, "grid.quota.points": 61}
LIMITS = {"quota_change.max_increase": 0.15, "quota_change.max_decrease": 0.15, "quota_change.allowance": 0.5}


class Managed(NamedTuple):
    settings: dict
    value: float
    quota: float
    figures: tuple
    """True value, true profit, variability, closed share and worst year's risk."""
    refined: float | None = None
    remembering: float | None = None

    def __str__(self):
        return ", ".join(f"{key.partition('.')[2]} {value}" for key, value in self.settings.items())


# The slow stock, from a separate dense implementation, at a stock of 50 and a last quota of 7.5, over 50 years.
MANAGED = [
    Managed(
        {"quota_change.linear_cost": 0}, 270.72035, 14.5, (141.0662, 141.0662, 1.5388, 0.5340, 0.0895), 151.2, 151.5
    ),
    Managed(LIMITS, 140.44253, 8, (146.1460, 146.1460, 0.1014, 0.0125, 0.0695)),
    Managed(
        LIMITS | {"quota_change.trigger": 25},
        185.09750,
        8.5,
        (130.1611, 130.1611, 0.1695, 0.0015, 0.3749),
        149.3,
        150.0,
    ),
    Managed(
        {"quota_change.quadratic_cost": 0.05}, 220.92157, 11, (125.2054, 140.5467, 0.4758, 0.0415, 0.0407), 149.2, 149.7
    ),
    Managed(
        {"quota_change.linear_cost": 0.1, "quota_change.fixed_cost": 0.2},
        251.54810,
        11.5,
        (123.8643, 142.7704, 1.1624, 0.4374, 0.0606),
    ),
    Managed(
        {"quota_change.linear_cost": 0, "risk.penalty": 20},
        246.55457,
        8.5,
        (137.2112, 146.4238, 1.5013, 0.4900, 0.0274),
    ),
]


class Remembering(NamedTuple):
    distribution: str
    sigmas: tuple
    solved: float
    remembers: float
    ceiling: float
    sarsop: float

    @property
    def settings(self):
        return noisy(self.distribution, self.sigmas, 101)

    def __str__(self):
        return f"{self.distribution} {', '.join(map(str, self.sigmas))}"


# From a stock of 100, by a separate prototype; its remembering values have a standard error of 0.15. The last figure is
# the lower bound of SARSOP (APPL 0.96) after two to seven minutes, for a manager who does not see the catch.
REMEMBERING = [
    Remembering("uniform", (0.1, 0.5, 0.1), 467.0, 538.3, 547.43, 530.8),
    Remembering("uniform", (0.5, 0.5, 0.5), 458.9, 482.9, 488.96, 474.8),
    Remembering("lognormal", (0.2887, 0.2887, 0.2887), 404.4, 459.2, 467.19, 428.3),
]
