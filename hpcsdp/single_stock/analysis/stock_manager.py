"""Manager of one real stock, who is asked one year at a time."""

import numpy as np

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.single_stock.analysis.belief_value import belief_policy_of
from hpcsdp.single_stock.results.result import Result, off_the_grid


class StockManager:
    """The belief-state policy on one path, with checks of what it is told."""

    def __init__(self, result: Result, start: Start, config: Source | None) -> None:
        self._policy, self.year = belief_policy_of(result, start, config), 0
        self._memory = self._policy.start(start.batch(1), None)
        self._horizon, self._top = result.config.time.horizon, float(result.measured[-1])
        self._quota: float | None = None
        self.stock: Floats = self._policy.stock.values

    @property
    def belief(self) -> Floats:
        """Probability of each point of the grid `stock`."""
        return self._memory.belief[0].copy()

    def decide(self, measured: float | None) -> float:
        """Return this year's quota, given its survey, or None if there was none."""
        if self._quota is not None:
            raise InputError("this year's quota is set already: call learn(catch) to end the year.")
        if self.year == self._horizon:
            raise InputError(f"this policy's horizon ended after {self._horizon} years.")
        if measured is not None:
            check_number("measured", measured, 0, np.inf)
            warn(Communicator(), off_the_grid(measured, self._top))
            self._memory = self._policy.observed(self._memory, np.array([float(measured)]))
        scores = self._policy.scores(self._memory, np.array([np.inf if measured is None else measured]), self.year)
        self._quota = float(self._policy.best_quota(scores)[0])
        return self._quota

    def learn(self, catch: float, quota: float | None = None) -> None:
        """End the year with its catch. Give `quota` if the one that was set differs from the one advised."""
        quota = self._quota if quota is None else quota
        if quota is None:
            raise InputError("no quota is set for this year: call decide(measured) first, or give the quota.")
        check_number("catch", catch, 0, self.stock[-1], ", the top of the stock grid")
        check_number("quota", quota, 0, self._policy.quotas.top, ", the top of the quota grid")
        action, report = {"quota": np.array([float(quota)])}, np.array([float(catch)])
        self._memory, self._quota = self._policy.learn(self._memory, action, report, self.year), None
        self.year += 1
