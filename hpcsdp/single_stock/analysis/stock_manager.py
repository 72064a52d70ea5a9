"""This module holds the manager of one real stock, who is asked one year at a time."""

import numpy as np

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.single_stock.analysis.remembering import remembering_policy
from hpcsdp.single_stock.results.result import Result, as_result, off_the_grid


class StockManager:
    """This manager carries the distribution of the true stock, by Bayes' rule."""

    def __init__(
        self, result: Result | PathLike, start: float, *, last_quota: float | None = None, config: Source | None = None
    ) -> None:
        given = as_result(result)
        policy = remembering_policy(given, Start(start, last_quota), config)
        self._managers = policy.managers(np.array([last_quota or 0.0], float))
        self._horizon = given.config.time.horizon
        self._quota: float | None = None
        self._top = float(given.measured[-1])
        self.stock: Floats = policy.stock.values

    @property
    def belief(self) -> Floats:
        return self._managers.belief[0].copy()

    def decide(self, measured: float | None) -> float:
        """Return this year's quota, given its survey, or None if there was none."""
        if self._quota is not None:
            raise InputError("this year's quota is set already: call learn(catch) to end the year.")
        if self._managers.year == self._horizon:
            raise InputError(f"this policy's horizon ended after {self._horizon} years.")
        if measured is not None:
            check_number("measured", measured, 0, np.inf)
            warn(Communicator(), off_the_grid(measured, self._top))
            self._managers.observe(np.array([float(measured)]))
        scores = self._managers.scores(np.array([np.inf if measured is None else measured]))
        self._quota = float(self._managers.best_quota(scores)[0])
        return self._quota

    def learn(self, catch: float, quota: float | None = None) -> None:
        """End the year with its catch. Give `quota` if the one that was set differs from the one advised."""
        quota = self._quota if quota is None else quota
        if quota is None:
            raise InputError("no quota is set for this year: call decide(measured) first, or give the quota.")
        check_number("catch", catch, 0, self.stock[-1], ", the top of the stock grid")
        check_number("quota", quota, 0, self._managers.policy.quotas.top, ", the top of the quota grid")
        self._managers.learn(np.array([float(quota)]), np.array([float(catch)]))
        self._quota = None
