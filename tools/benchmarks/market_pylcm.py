"""pylcm on the example `market`, which prints its times and one value as JSON.

It needs Python 3.12 with pylcm==0.0.1, jax==0.5.3 and dags==0.3.0, and does not need hpcsdp.
"""

import json
from dataclasses import dataclass

import jax

jax.config.update("jax_enable_x64", True)

import jax.numpy as jnp  # noqa: E402
import lcm  # noqa: E402
from lcm.entry_point import get_lcm_function  # noqa: E402

from tools.benchmarks.clock import time_solver  # noqa: E402


@dataclass
class Regime:
    """Regimes of the cod's growth."""

    poor: int = 0
    usual: int = 1
    good: int = 2


def utility(cod, hake, regime, cod_share, hake_share):
    """Return the year's profit. pylcm needs it to read every state."""
    return jnp.sqrt(cod * cod_share + hake * hake_share) + 0 * regime


def next_cod(cod, hake, regime, cod_share, hake_share):
    """Return next year's cod."""
    cod, hake = cod * (1 - cod_share), hake * (1 - hake_share)
    return jnp.clip(cod + (0.4 + 0.3 * regime) * cod * (1 - cod) - 0.1 * cod * hake, 0, 1)


def next_hake(cod, hake, cod_share, hake_share):
    """Return next year's hake."""
    cod, hake = cod * (1 - cod_share), hake * (1 - hake_share)
    return jnp.clip(hake + 0.5 * hake * (1 - hake) - 0.1 * cod * hake, 0, 1)


@lcm.mark.stochastic
def next_regime(regime):
    """Mark the regime as random. pylcm takes its probabilities from the parameters."""


def share_constraint(cod_share):
    """Allow every choice. pylcm needs at least one constraint."""
    return cod_share <= 1


def main():
    """Time the solve. The model is built once, so that its compiled code is kept between the rounds."""
    stock, share = lcm.LinspaceGrid(start=0, stop=1, n_points=101), lcm.LinspaceGrid(start=0, stop=0.9, n_points=31)
    model = lcm.Model(
        n_periods=20,
        functions={each.__name__: each for each in (utility, next_cod, next_hake, next_regime, share_constraint)},
        actions={"cod_share": share, "hake_share": share},
        states={"regime": lcm.DiscreteGrid(Regime), "cod": stock, "hake": stock},
    )
    solve, parameters = get_lcm_function(model, targets="solve", debug_mode=False)
    parameters |= {"beta": 1 / 1.05, "shocks": {"regime": jnp.array([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])}}
    print(json.dumps(time_solver(lambda: {"": lambda: solve(parameters)[0][1, 50, 50].block_until_ready()})))


if __name__ == "__main__":
    main()
