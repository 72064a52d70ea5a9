"""Future years of a survey, inferred from the years in which it has been made."""

from typing import NamedTuple

import numpy as np

from hpcsdp.runtime.arrays import Flags, Indices

_LONGEST_CYCLE = 6
"""Longest cycle of years with and without a survey that is looked for."""
_CYCLES = 3
"""Number of times in a row that a cycle must have been kept to count as a schedule."""
_RECENT_GAPS = 5
"""Number of latest intervals at whose median a survey with no cycle continues."""
_MOST_MISSED = 1
"""Largest number of turns that a survey may have missed without counting as ended."""


class Schedule(NamedTuple):
    """The years in which a survey is made, counted from the first year of the data."""

    last: int
    """Year of the survey's latest value."""
    cycle: tuple[bool, ...]
    """Whether the survey is made in each year after `last`, as a repeating pattern."""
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
        """Return whether the survey is made in each of these future `years`."""
        return np.array(self.cycle)[(years - self.last - 1) % len(self.cycle)] & (not self.has_ended)

    def in_words(self, first_year: int) -> str:
        """Describe the schedule in a phrase that follows the survey's name, such as "is made every year"."""
        if self.has_ended:
            return f"ended in {first_year + self.last}"
        if sum(self.cycle) > 1:
            return f"is made in {sum(self.cycle)} of every {len(self.cycle)} years"
        return "is made every year" if len(self.cycle) == 1 else f"is made once in {len(self.cycle)} years"
