"""Growth, observation, harvest and profit of one stock, independent of any grid or policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcsdp.fishery.config.schema import Config, Growth, Profit
from hpcsdp.fishery.distributions.noise import Noise, make_noise
from hpcsdp.fishery.model.growth import built_in_growth
from hpcsdp.runtime.arrays import Floats

Functions = Mapping[str, Callable[..., Floats]]
"""The user's own functions, by the keys `growth.function` and `profit.function`."""


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """One year of a fishery.

    A stock x is measured as y, which is x with observation error (`measurement_noise`). A quota q leads to an attempted
    harvest h, which is q with implementation error. The catch is min(h, x), and next year's stock is f(x − catch) with
    process error (`growth_noise`).
    """

    growth: Growth
    prices: Profit
    growth_noise: Noise
    measurement_noise: Noise
    implementation_noise: Noise
    user_growth: Callable[[Floats], Floats] | None = None
    user_profit: Callable[[Floats, Floats], Floats] | None = None

    @classmethod
    def from_config(cls, config: Config, functions: Functions) -> "Dynamics":
        """Build the dynamics that a configuration states, with the user's functions already loaded."""
        noise = config.noise
        return cls(
            growth=config.growth,
            prices=config.profit,
            growth_noise=make_noise(noise.growth.distribution, noise.growth.sigma),
            measurement_noise=make_noise(noise.measurement.distribution, noise.measurement.sigma),
            implementation_noise=make_noise(noise.implementation.distribution, noise.implementation.sigma),
            user_growth=functions.get("growth.function"),
            user_profit=functions.get("profit.function"),
        )

    def grow(self, escapement: Floats) -> Floats:
        """Return f(escapement), floored at 0, which is next year's stock before noise."""
        return np.maximum((self.user_growth or built_in_growth(self.growth))(escapement), 0.0)

    def profit(self, stock: Floats, harvest: Floats) -> Floats:
        """Return price·c − (c0 + c1·c/x)·c/x for the catch c = min(harvest, x), and 0 at x = 0.

        The arguments broadcast. A user's function replaces the formula, except that x = 0 earns `profit.extinct`.
        """
        alive = stock > 0
        if self.user_profit and alive.all():
            return self.user_profit(stock, harvest)
        if self.user_profit:
            stock, harvest, alive = np.broadcast_arrays(stock, harvest, alive)
            profit = np.full(stock.shape, self.prices.extinct or 0.0)
            if alive.any():
                profit[alive] = self.user_profit(stock[alive], harvest[alive])
            return profit
        catch = np.minimum(stock, harvest)
        effort = catch / np.where(alive, stock, 1.0)
        return self.prices.price * catch - (self.prices.c0 + self.prices.c1 * effort) * effort
