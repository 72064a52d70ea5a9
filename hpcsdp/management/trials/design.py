"""This module holds the design of a trial, which is all of it but its procedures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hpcsdp.fishery.simulation.scores import RISK_LIMIT
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES, Stress
from hpcsdp.runtime.checks import check_count, check_seed
from hpcsdp.runtime.errors import ARG, InputError

ALL_STRESSES = "all"
DEFAULT_PROCEDURES = ("advice", "ices")
STOCKS = 290
"""By default a trial has ten stocks of each life history."""
YEARS = 25
"""By default they are managed for this many years."""
TIMEOUT = 10.0
"""By default one answer may take this many seconds."""
MOST_STOCKS = 1_000_000
"""A trial may have this many stocks."""
_MOST_YEARS = 200
"""It may run for this many years."""
_MOST_LAG = 5
"""Its data may be late by this many further years."""


class Design(NamedTuple):
    """The design says how many stocks are managed, for how long, and under which stresses."""

    stocks: int = STOCKS
    years: int = YEARS
    seed: int = 0
    stresses: Sequence[str] = (NO_STRESS,)
    every: int = 1
    """A new quota is set after this many years."""
    lag: int = 0
    """The data are late by this many further years."""

    def checked(self, known: Mapping[str, Stress] = STRESSES) -> "Design":
        """Return the checked design, with "all" spelt out, and in plain Python types."""
        check_count(ARG.stocks, self.stocks, 1, MOST_STOCKS)
        check_count(ARG.years, self.years, 1, _MOST_YEARS)
        check_count(ARG.every, self.every, 1, _MOST_YEARS)
        check_count(ARG.lag, self.lag, 0, _MOST_LAG)
        check_seed(self.seed)
        for name in self.stresses:
            if not isinstance(name, str) or name not in (*known, ALL_STRESSES):
                raise InputError(
                    f'{ARG.stress} "{name}" is not allowed: it must be one of {", ".join(STRESSES)} or all.'
                )
        names = [each for name in self.stresses for each in (STRESSES if name == ALL_STRESSES else [name])]
        stresses = list(dict.fromkeys(names or [NO_STRESS]))
        return Design(int(self.stocks), int(self.years), int(self.seed), stresses, int(self.every), int(self.lag))


class Tuning(NamedTuple):
    """This says how to choose a procedure's settings, each within its range in `vary`.

    The measure `aim` is to meet the `target`, or with none to be as large as it can, or as small if `sign` is −1. Each
    measure in `limits` must then stay within its range. All are over the `period`, under the first stress.
    """

    vary: dict[str, tuple[float, float]]
    aim: str
    target: float | None
    sign: float
    limits: dict[str, tuple[float, float]]
    period: str | None
    stocks: int


class Terms(NamedTuple):
    """These are the parts of a trial that only a plan can set."""

    plan: str = ""
    """This is the plan as TOML, with all that it left to a default filled in."""
    last_quota: float | None = None
    interim_catch: tuple[float, ...] = ()
    stresses: Mapping[str, Stress] = STRESSES
    limit: float = RISK_LIMIT
    periods: Mapping[str, tuple[int, int]] = {}
    """Each period has its first and its last year of management, counted from 1."""
    tunings: Mapping[str, Tuning] = {}
    same_lag: bool = False
    """Whether the first decision sees the simulated surveys of the interim years, as every later one does."""
    doubts: tuple[str, ...] = ()
    """Sentences on interim catches or a last quota that may be mistakes."""


NO_PLAN = Terms()
