"""Built-in examples of one stock: a line about each, and the keys that differ from the defaults."""

from typing import Any


def _sethi(growth: float, measurement: float, implementation: float) -> dict[str, Any]:
    return {
        "grid.points": 2001,
        "noise.growth.sigma": growth,
        "noise.measurement.sigma": measurement,
        "noise.implementation.sigma": implementation,
    }


DEFAULT_EXAMPLE = "sethi-large"
EXAMPLES: dict[str, tuple[str, dict[str, Any]]] = {
    "reed": ("Reed (1979): growth noise alone, so a constant escapement of 47.5", _sethi(0.1, 0.0, 0.0)),
    "sethi-small": ("Sethi et al. (2005): all three noises small", _sethi(0.1, 0.1, 0.1)),
    "sethi-growth": ("Sethi et al. (2005): large growth noise", _sethi(0.5, 0.1, 0.1)),
    "sethi-measurement": ("Sethi et al. (2005): large measurement noise", _sethi(0.1, 0.5, 0.1)),
    "sethi-implementation": ("Sethi et al. (2005): large implementation noise", _sethi(0.1, 0.1, 0.5)),
    "sethi-large": ("Sethi et al. (2005): all three noises large", _sethi(0.5, 0.5, 0.5)),
    "slow-stock": (
        "a slow-growing stock with a noisy survey, like most real ones",
        {
            "growth.r": 0.3,
            "noise.growth.distribution": "lognormal",
            "noise.growth.sigma": 0.07,
            "noise.measurement.distribution": "lognormal",
            "noise.measurement.sigma": 0.3,
            "noise.implementation.distribution": "lognormal",
            "noise.implementation.sigma": 0.1,
            "grid.max": 150.0,
            "grid.points": 301,
            "grid.harvest.max": 45.0,
            "grid.harvest.points": 91,
            "grid.quota.max": 30.0,
            "grid.quota.points": 61,
            "risk.limit": 20.0,
        },
    ),
    "mean-growth": (
        "the mean-growth approximation over 25 years, on the grid of pdg_control",
        {
            "grid.max": 150.0,
            "grid.points": 100,
            "grid.scheme": "midpoint",
            "noise.growth.sigma": 0.1,
            "noise.measurement.distribution": "additive-uniform",
            "noise.measurement.sigma": 1.0,
            "noise.measurement.belief": "centered",
            "noise.implementation.distribution": "additive-uniform",
            "noise.implementation.sigma": 1.0,
            "time.horizon": 25,
            "solver.approximation": "mean-growth",
        },
    ),
}
