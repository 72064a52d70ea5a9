"""This module infers in which years a survey will be made from the years in which it has been."""

from typing import NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Flags, Indices

_LONGEST_CYCLE = 6
"""A pattern of years with and without a survey is looked for up to this length."""
_CYCLES = 3
"""A pattern counts as a schedule once it has been kept this many times in a row."""
_RECENT_GAPS = 5
"""Where there is no pattern, the survey goes on at the median of this many of its last intervals."""
_MOST_MISSED = 1
"""A survey that has missed more of its turns than this has ended."""


class Schedule(NamedTuple):
    """This class represents a survey's years, which count from the first year of the data."""

    last: int
    """This is the year of the survey's latest value."""
    cycle: tuple[bool, ...]
    """This says whether the survey is made in each of the years after that, over and over."""
    has_ended: bool

    @classmethod
    def of(cls, years: Indices, latest: int) -> "Schedule":
        """Infer the schedule from the `years` that have a value.

        `latest` is the last year with a catch or with any index.
        """
        made = np.isin(np.arange(years[0], years[-1] + 1), years)
        for length in range(1, _LONGEST_CYCLE + 1):
            recent = made[-max(_CYCLES * length, _LONGEST_CYCLE) :]
            if len(recent) >= _CYCLES * length and (recent[length:] == recent[:-length]).all():
                cycle = tuple(recent[-length:].tolist())
                break
        else:
            gaps = np.diff(years[-_RECENT_GAPS - 1 :])
            cycle = (False,) * (int(np.median(gaps)) - 1 if len(gaps) else 0) + (True,)
        going = cls(int(years[-1]), cycle, has_ended=False)
        return going._replace(has_ended=bool(going.is_made(np.arange(years[-1] + 1, latest + 1)).sum() > _MOST_MISSED))

    def is_made(self, years: Indices) -> Flags:
        return np.array(self.cycle)[(years - self.last - 1) % len(self.cycle)] & (not self.has_ended)

    def in_words(self, first_year: int) -> str:
        if self.has_ended:
            return f"ended in {first_year + self.last}"
        if sum(self.cycle) > 1:
            return f"is made in {sum(self.cycle)} of every {len(self.cycle)} years"
        return "is made every year" if len(self.cycle) == 1 else f"is made once in {len(self.cycle)} years"
