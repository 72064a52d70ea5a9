"""One timed task with observation error, which prints its seconds.

python -m tools.benchmarks.observation_error table|manager
"""

import sys

import numpy as np

import hpcsdp
from tools.benchmarks.clock import timed


def two_stocks() -> dict[str, object]:
    """Return a model of two competing stocks, with observation and implementation error."""

    def noise(sigma: float) -> dict[str, object]:
        return {"distribution": "lognormal", "sigma": sigma}

    stock = {"max": 200, "points": 101, "noise": noise(0.1), "measurement": noise(0.3)}
    return {
        "states.a": stock
        | {"after": lambda a, qa: np.maximum(a - qa, 0), "next": lambda a, b: a * (1.6 - 0.006 * a - 0.001 * b)},
        "states.b": stock
        | {"after": lambda b, qb: np.maximum(b - qb, 0), "next": lambda a, b: b * (1.4 - 0.004 * b - 0.001 * a)},
        "controls": dict.fromkeys(["qa", "qb"], {"max": 60, "points": 31, "implementation": noise(0.1)}),  # noqa: RUF024
        "profit.function": [lambda a, qa: np.minimum(a, qa), lambda b, qb: np.minimum(b, qb)],
    }


def main(case: str) -> None:
    """Time the solve of a policy table, or a simulation of the particle-filter policy."""
    if case == "table":
        seconds, _ = timed(lambda: hpcsdp.solve(two_stocks()))
    else:
        result = hpcsdp.solve("surveyed", {"solver.estimate_errors": False})
        start = {"prey": 0.5, "rival": 0.5, "predator": 0.7}
        hpcsdp.simulate(result, start, history=True, years=1, replicates=300)  # compilation is not timed
        seconds, _ = timed(lambda: hpcsdp.simulate(result, start, history=True, years=199, replicates=300))
    print(seconds)


if __name__ == "__main__":
    main(sys.argv[1])
