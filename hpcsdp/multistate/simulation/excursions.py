"""Count of the simulated years in which a state is beyond its grid, where the solver takes it to be at the end."""

from collections import defaultdict

import numpy as np

from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.simulation.paths import SimulatedYear
from hpcsdp.runtime.numerals import figure_text

_NOTABLE = 0.01
"""Share of the years, plain or discounted, that gets a warning."""


class Excursions:
    """Excursions of each state, both after the controls have acted and in the next year."""

    def __init__(self, model: Model) -> None:
        self._model, self._years = model, np.zeros(2)
        self._off = dict.fromkeys(model.states, 0)
        self._counts: dict[tuple[str, str, str], np.ndarray] = defaultdict(lambda: np.zeros(2))
        self._farthest: dict[tuple[str, str, str], float] = {}

    def add(self, year: int, drawn: SimulatedYear) -> None:
        """Count a year. An end to the fishery is no excursion."""
        goes_on, weights = drawn.going & ~drawn.moved.ends, np.array([1, self._model.discount**year])
        self._years += goes_on.sum() * weights
        for name, axis in self._model.true_axes.items():
            is_off = np.zeros(len(goes_on), bool)
            for stage, states in (("after", drawn.moved.post_decision), ("next", drawn.moved.states)):
                for side, flag, farthest in (("below", axis.is_below, min), ("above", axis.is_above, max)):
                    if name in states and (beyond := goes_on & flag(states[name])).any():
                        key, is_off = (name, side, stage), is_off | beyond
                        self._counts[key] += beyond.sum() * weights
                        self._farthest[key] = farthest([*states[name][beyond], self._farthest.get(key, axis.values[0])])
            self._off[name] += int(is_off.sum())

    @property
    def shares(self) -> dict[str, float]:
        """Share of the years in which each state was off its grid in any way."""
        return {name: count / max(self._years[0], 1) for name, count in self._off.items()}

    def warnings(self) -> list[str]:
        """Say which ranges to widen. A floor of 0 at which the user asked for clipping needs no widening."""
        found = []
        for name, keys in self._model.settings.states.items():
            for side, cure in (("below", "Lower min"), ("above", "Raise max")):
                shares = {key: own / self._years for key, own in self._counts.items() if key[:2] == (name, side)}
                key = max(shares, key=lambda each: shares[each].max(), default=None)
                is_floor = side == "below" and self._model.true_axes[name].values[0] == 0
                if key is None or shares[key].max() <= _NOTABLE or (is_floor and keys.below):
                    continue
                what = name if key[2] == "next" else f"the post-decision state of {name} (its after)"
                plain, discounted = shares[key]
                years = (
                    f"{plain:.0%} of the simulated years"
                    if plain > _NOTABLE
                    else f"{discounted:.0%} of the discounted years"
                )
                found.append(
                    f"{what} is {side} its grid in {years}, as far as {figure_text(self._farthest[key])}, where the "
                    f"solver takes it to be at the grid's end. {cure if keys.points else 'Add values'} in states.{name}"
                    + ', or if it truly stops there, set below = "clip"' * (side == "below" and not keys.below)
                    + "."
                )
        return found
