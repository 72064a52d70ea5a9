"""This module holds the manager who remembers, one year at a time."""

from typing import Any

from hpcsdp.api.evaluating import AnyResult
from hpcsdp.fishery.config.read import Source
from hpcsdp.multistate.analysis.multistate_manager import MultistateManager
from hpcsdp.multistate.analysis.worlds import make_case
from hpcsdp.multistate.recognising import has_several_states, refuse_unused
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import InputError
from hpcsdp.single_stock.analysis.stock_manager import StockManager

_UNSET: Any = object()
"""This stands for an argument that was not given, where None has a meaning of its own."""


class Manager:
    """This manager uses every past survey and catch. Call `decide` and then `learn`, once each a year.

    The manager carries `belief`, the distribution of the true stock over the grid `stock`, by Bayes' rule. Each quota
    is the allowed one with the highest belief·H[q] − cost, where H is the true value of a refined table.

    With several states, `decide` takes each state's survey by name and gives the controls by name. The manager then
    carries particles, and takes the choice with the best mean of profit + βW, where W is that of the problem in which
    all is seen. `belief` has each state's mean. With a hidden state, it has the probability of each of its values.

    Args:
        result: A result, or the path of one.
        start: The true stock in the first year, or with several states, a dict of them by name.
        last_quota: The quota of the year before, where that matters.
        config: The result's own configuration, if a loaded result was solved with a user's function.
        seed: With several states, the seed of the particles.

    >>> import hpcsdp
    >>> manager = hpcsdp.Manager(hpcsdp.solve("sethi-measurement", {"grid.points": 101}), start=100)
    >>> quota = manager.decide(140)  # a high survey does not fool a manager who knows the stock
    >>> 48 <= quota <= 56
    True
    >>> manager.learn(catch=50)
    >>> round(float(manager.belief @ manager.stock))
    75
    """

    def __init__(
        self,
        result: AnyResult,
        start: Any,
        *,
        last_quota: float | None = None,
        config: Source | None = None,
        seed: int = 0,
    ) -> None:
        self._manager: Any
        if has_several_states(result):
            refuse_unused(last_quota=last_quota)
            self._manager = MultistateManager(make_case(result, config), start, seed)
        else:
            self._manager = StockManager(result, start, last_quota=last_quota, config=config)  # type: ignore[arg-type]
            self.stock: Floats = self._manager.stock

    @property
    def belief(self) -> Any:
        return self._manager.belief

    def decide(self, measured: float | None = _UNSET, **surveys: float | None) -> Any:
        """Return this year's quota given its survey `measured`, or the controls by name given the `surveys` by name.

        A survey is None if there was none.
        """
        given = {} if measured is _UNSET else {"measured": measured}
        if isinstance(self._manager, MultistateManager):
            return self._manager.decide(given | surveys)
        if surveys or not given:
            raise InputError("this manager has one stock, so give decide just its survey, or None.")
        return self._manager.decide(measured)

    def learn(self, catch: float = _UNSET, quota: float | None = None, **controls: float) -> None:
        """End the year, for one stock with its catch.

        Give `quota`, or any of the `controls`, if it was not as advised.
        """
        given = ({} if catch is _UNSET else {"catch": catch}) | ({} if quota is None else {"quota": quota})
        if isinstance(self._manager, MultistateManager):
            self._manager.learn(given | controls)
        elif controls or catch is _UNSET:
            raise InputError("this manager has one stock, so give learn the year's catch, and any quota.")
        else:
            self._manager.learn(catch, quota)
