"""Standard harvest control rules, as tables that obey the same limits as any other policy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.runtime.arrays import Floats


def _hockey_stick(measured: Floats, rate: float, trigger: float) -> Floats:
    return rate * measured * np.minimum(measured / np.maximum(trigger, 1e-300), 1.0)


FORMULAS: dict[str, Callable[..., Floats]] = {
    "constant-escapement": lambda measured, escapement: np.maximum(measured - escapement, 0.0),
    "constant-rate": lambda measured, rate: rate * measured,
    "hockey-stick": _hockey_stick,
}
"""Each rule's quota from the measurement. The hockey stick's rate falls linearly to 0 below its trigger."""
TITLES = {
    "this": "this policy",
    "history": "belief-state policy",
    "constant-escapement": "constant escapement",
    "constant-rate": "constant rate",
    "hockey-stick": "hockey stick",
}
"""Printed names of the policies that are compared."""


class Rule(NamedTuple):
    """Standard harvest control rule, with values for its parameters."""

    name: str
    parameters: dict[str, float]

    def __str__(self) -> str:
        settings = ", ".join(f"{name} {value:.3g}" for name, value in self.parameters.items())
        return TITLES.get(self.name, self.name) + f" ({settings})" * bool(settings)

    def table(
        self, measured: Grid, quotas: Grid, change: ChangeRules | None, last_quotas: Floats | None = None
    ) -> Floats:
        """Return the allowed grid quotas nearest to the formula, of shape (1, last quotas, measured)."""
        wanted = quotas.nearest(FORMULAS[self.name](measured.values, **self.parameters))[None]
        if change is not None:
            rows = quotas.values if last_quotas is None else last_quotas
            wanted = change.clip(wanted, rows[:, None], change.triggered(measured.values, measured))
        return quotas.values[wanted][None]
