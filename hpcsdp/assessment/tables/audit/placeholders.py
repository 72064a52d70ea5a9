"""Detection of values at the end of a series that may only stand in for data that are not yet in."""

from itertools import pairwise

from hpcsdp.assessment.tables.catches import seasons_a_year
from hpcsdp.assessment.tables.columns import Column
from hpcsdp.assessment.tables.roles import Roles

_COLLAPSE = 0.1
"""Fraction of the earlier values under which a last one is suspect, as 0.01 is. Its inverse catches 9999."""
_LEAST_PART = 0.05
"""Smallest share of a year's catch for which a fleet or a season is checked."""
_LEAST_SEEN = 5
"""Fewest earlier values that set the range outside which a last value is suspect."""
_CONFIRMING_YEARS = 2
"""Years after a suspect catch at which a further index value shows it to be real, as in a closure."""


def placeholder_warnings(roles: Roles, unused: list[Column]) -> list[str]:
    """Warn of each index, and each fleet or season of the catch, whose last values may be placeholders."""
    warnings = {}
    for series in (*roles.catch, *roles.indices, *(part for part in roles.parts if part.readable)):
        is_seasonal, seasons = seasons_a_year(series) > 1, dict[str, dict[int, float]]()
        for entry, value in zip(series.entries, series.values, strict=True):
            if value >= 0:
                seasons.setdefault(entry.time.season * is_seasonal, {})[entry.time.year] = value
        for values in seasons.values():
            if sign := _sign(dict(sorted(values.items())), series not in roles.indices, roles, unused):
                warnings[series] = (
                    f'"{series.name}" in {series.table.name} {sign}, and is fitted as it stands. If that is a '
                    "placeholder for data that are not yet in, leave it blank or delete its row."
                )
    return list(warnings.values())


def _sign(values: dict[int, float], is_catch: bool, roles: Roles, unused: list[Column]) -> str:
    """Describe how the last of the `values` by year looks like a placeholder, or return "" if it does not.

    A catch may fall to almost nothing, or equal an `unused` column such as the TAC for the first time. Any series may
    repeat the year before for the first time, or end far outside its earlier range.
    """
    end, last = max(values.items())
    if not (earlier := [year for year, value in values.items() if value != last]):
        return ""
    before, run = earlier[-1], [year for year in values if year > earlier[-1]]
    if is_catch and values[before] < _LEAST_PART * sum(part.readable.get(before, 0) for part in roles.catch):
        return ""
    surveyed = max(y for c in (*roles.indices, roles.effort) if c for y, value in c.readable.items() if value)
    if is_catch and last < _COLLAPSE * values[before] and surveyed < run[0] + _CONFIRMING_YEARS:
        return f"falls from {values[before]:g} to {last:g} in {run[0]}"
    seen = [values[year] for year in earlier if values[year]]
    if last and len(seen) >= _LEAST_SEEN and not run[1:] and not _COLLAPSE * min(seen) <= last <= max(seen) / _COLLAPSE:
        return f"jumps from {values[before]:g} to {last:g} in {end}"
    is_new = run[1:] and not any(values[a] == values[b] > 0 for a, b in pairwise([*earlier, run[0]]))
    if last and is_new and not (is_catch and surveyed >= run[1] + _CONFIRMING_YEARS):
        return f"repeats its value of {run[0]} until {end}"
    for other in (column for column in unused if is_catch and last and column.role == "other"):
        if {year for year, _ in other.readable.items() & values.items()} in ({end}, set(run)):
            return f'equals "{other.name}" in {end}'
    return ""
