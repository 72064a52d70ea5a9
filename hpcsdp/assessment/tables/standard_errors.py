"""Conversion of errors in any form to the standard error of a log."""

import math
import re

import numpy as np
from scipy.special import ndtri

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import listed
from hpcsdp.assessment.tables.choices import LARGEST_ERROR
from hpcsdp.assessment.tables.columns import Column, Ledger, names_of
from hpcsdp.assessment.tables.names import error_kind, has, is_unit
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError

_USUAL_LOG = (0.01, 0.9)
"""Plausible range of an index's median error, on the log scale."""
_USUAL_SHARE = (0.02, 1.5)
"""Plausible range of a median error in the index's units, as a fraction of the index."""
_TRACKING_SLOPE = 0.5
"""Least slope of log error on log index for errors in the index's units, which rise with the index."""
_TRACKING_CORRELATION = 0.3
"""Least correlation of those logs."""
_LEAST_PERCENT = 1.0
"""Median under which errors that are headed as percentages are more likely fractions."""
_NEGLIGIBLE = 0.02
"""Difference under which two readings of an error give the same fit."""
_CONVENTIONAL = frozenset(["se", "sd", "stderr", "stdev", "std", "error"])
"""Words that mark the error of the log, by the manual's convention."""
_AGREEMENT = 1.25
"""Factor within which an interval must agree with a standard error to confirm its scale."""
_AS_TAKEN = {
    "log": "",
    "cv": " as a share of the value",
    "percent": " as a percentage of the value",
    "units": " in the value's own units",
}


def log_errors(
    series: Column, values: dict[int, float], columns: list[Column], scale: str | None, ledger: Ledger
) -> tuple[dict[int, float], str]:
    """Return the standard errors of the logs of `values`, and a note of their source. `scale` is from --errors."""
    by_kind = {} if scale == "none" else _one_of_each_kind(series, columns)
    ends = [by_kind[end] for end in ("lower", "upper") if end in by_kind]
    implied = _from_interval(series, values, *ends) if len(ends) == 2 else {}
    kind = next((kind for kind in ("sd", "cv", "variance", "half-width") if kind in by_kind), None)
    if kind == "sd" and "cv" in by_kind and not has(_label(by_kind["sd"]), known.LOG):
        kind = "cv"
    used = [by_kind[kind]] if kind else ends * bool(implied)
    spare = [column for column in columns if column not in used]
    ledger.leave_out(spare, f'a further account of the error of "{series.name}"')
    if len(ends) == 1 and not used:
        ledger.warnings.append(
            f'"{ends[0].name}" is only one end of an interval, so "{series.name}" is fitted with no stated error. Name '
            f'both ends with --error-column, or give --ignore "{ends[0].unique_name}".'
        )
    if not used or not kind:
        return implied, f", with standard errors from the interval {names_of(ends)}" * bool(used)
    column = used[0]
    column.check_range("a standard error")
    given = {year: error for year, error in column.by_year.items() if year in values}
    if len(whole := column.readable) == 1 and min(whole) == min(entry.time.year for entry in column.entries):
        given = dict.fromkeys(values, *whole.values())  # DLMtool's tables give one CV for all years in this way
        if not column.table.is_wide:
            ledger.warnings.append(f'"{column.name}" has only its first value, which is taken for every year.')
    if gaps := sorted(values.keys() - given.keys()):
        ledger.warnings.append(
            f'"{column.name}" has no value in {listed(gaps, 6, "")}, so "{series.name}" is fitted there with no stated '
            "error, which gives those years the most weight."
        )
    if not given:
        return {}, ""
    errors, sizes = np.array(list(given.values())), np.array([values[year] for year in given])
    errors = np.sqrt(errors) if kind == "variance" else errors / (_normal_point(column) if kind == "half-width" else 1)
    from_interval = np.array([implied.get(year, np.nan) for year in given])
    scale = scale or _scale(series, column, kind, errors, sizes, from_interval, ledger)
    if scale != "log":
        errors = _of_the_log(errors / {"cv": 1.0, "percent": 100.0, "units": sizes}[scale])
    if errors.max() > LARGEST_ERROR:
        raise InputError(
            f"{column.place(list(given)[errors.argmax()])}: {errors.max():g} is too large for the standard error of a "
            f"log index, where 0.2 means about 20%. If it is in the index's own units, give {ARG.errors} units."
        )
    source = f'"{column.name}"' + f" in {column.table.name}" * (column.table is not series.table)
    what = {"variance": "the variance ", "half-width": "the interval "}.get(kind, "")
    note = f", with standard errors from {what}{source}{_AS_TAKEN[scale]}"
    return dict(zip(given, errors.tolist(), strict=True)), note


def _one_of_each_kind(series: Column, columns: list[Column]) -> dict[str, Column]:
    """Choose one error of each kind, preferring that of the log, an se to an sd, and the widest interval."""

    def rank(column: Column) -> tuple[bool, bool, float]:
        return not has(_label(column), known.LOG), not has(column.own_name, frozenset(["se"])), -_normal_point(column)

    by_kind: dict[str, Column] = {}
    for column in sorted(columns, key=rank):
        first = by_kind.setdefault(error_kind(column.full_name) or error_kind(_label(column)) or "sd", column)
        same_name = (first.table, first.full_name, first.unit) == (column.table, column.full_name, column.unit)
        if same_name and first.readable != column.readable:
            raise InputError(
                f'{column.table.name} has two columns "{column.own_name}", and either could be the error of '
                f'"{series.name}". Choose with {ARG.error_columns}, or leave them out with {ARG.errors} none.'
            )
    return by_kind


def _label(column: Column) -> str:
    """Return the column's name and unit; and its table's name, if only that says that it is an error."""
    table = column.table.caption * (not error_kind(column.full_name))
    return f"{column.full_name} {column.unit} {table}"


def _of_the_log(share: Floats) -> Floats:
    """Return the sd of the log of a lognormal variable whose coefficient of variation is `share`."""
    return np.sqrt(np.log1p(share**2))


def _normal_point(*columns: Column) -> float:
    """Return the half-width of the columns' interval in standard errors. It is 95% unless their names say otherwise."""
    numbers = {number for column in columns for number in re.findall(r"\d+(?:\.\d+)?", column.own_name)}
    level = 90 if numbers & {"5", "05", "0.05"} else next((n for n in (80, 90, 99) if str(n) in numbers), 95)
    return float(ndtri(0.5 + level / 200))


def _from_interval(series: Column, values: dict[int, float], lower: Column, upper: Column) -> dict[int, float]:
    """Return the standard errors of the log implied by an interval, which is symmetric about the value or its log."""
    lows, highs = lower.by_year, upper.by_year
    years = [year for year in values if year in lows and year in highs]
    low, value, high = (np.array([each[year] for year in years]) for each in (lows, values, highs))
    if (outside := (low > value) | (high < value)).any():
        raise InputError(
            f"{lower.place(years[outside.argmax()])}: {names_of([lower, upper])} are not an interval around "
            f'"{series.name}". Correct them, or leave them out with {ARG.errors} none.'
        )
    width = 2 * _normal_point(lower, upper)
    if (low > 0).all() and np.abs(np.sqrt(low * high) - value).sum() < np.abs((low + high) / 2 - value).sum():
        return dict(zip(years, (np.log(high / low) / width).tolist(), strict=True))
    return dict(zip(years, _of_the_log(2 * (high - value) / width / value).tolist(), strict=True))


def _scale(
    series: Column, column: Column, kind: str, errors: Floats, sizes: Floats, implied: Floats, ledger: Ledger
) -> str:
    """Infer the scale of the errors. A plain standard error is of the log, unless its size or trend says otherwise."""
    label, given = _label(column), errors > 0
    first = column.place(next((year for year, error in column.readable.items() if error), 0))
    if kind != "half-width" and (has(label, known.PERCENT) or column.in_percent):
        if not column.in_percent and given.any() and np.median(errors[given]) < _LEAST_PERCENT:
            raise InputError(
                f"{first}: is {errors[given][0]:g} that many per cent, or a share, as a spreadsheet "
                f"stores a cell that shows a percentage? Say which, with {ARG.errors} percent or {ARG.errors} cv."
            )
        return "percent"
    if not given.any() or (has(label, known.LOG) and kind != "cv"):
        return "log"
    errors, sizes, implied = errors[given], sizes[given], implied[given]
    size, share = np.median(errors), np.median(errors / sizes)
    if kind == "cv":
        return "percent" if size > LARGEST_ERROR else "cv"
    if np.isfinite(implied).any():
        readings = {"log": errors, "units": _of_the_log(errors / sizes)}
        misfits = {k: np.nanmedian(np.abs(np.log(each / np.maximum(implied, 1e-9)))) for k, each in readings.items()}
        if misfits[best := min(misfits, key=misfits.__getitem__)] < math.log(_AGREEMENT):
            return best
    if not _USUAL_SHARE[0] <= share <= _USUAL_SHARE[1]:
        return "log"
    logs = np.log([sizes, errors])
    tracks = len(errors) > 3 and logs.std(axis=1).min() > 1e-9 and np.corrcoef(logs)[0, 1] > _TRACKING_CORRELATION
    tracks = tracks and np.polyfit(logs[0], logs[1], 1)[0] > _TRACKING_SLOPE
    tracks = tracks and np.abs(errors - errors / sizes).mean() > _NEGLIGIBLE
    has_units = bool(column.unit) and is_unit(column.unit) and column.unit == series.unit
    if has_units or kind == "half-width" or (size > _USUAL_LOG[1] and (tracks or size > LARGEST_ERROR)):
        return "units"
    spelt = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()))
    is_conventional = kind == "sd" and bool(spelt & _CONVENTIONAL)
    is_passed = column.table.sheet.kind == "memory"  # a program cannot answer a question
    if is_conventional and (is_passed or (_USUAL_LOG[0] <= size <= _USUAL_LOG[1] and not tracks)):
        ledger.warnings.append(
            f'"{column.name}" is taken as the error of the log of "{series.name}". If it is in that series\' own '
            "units, give --errors units. --errors log confirms it."
        )
        return "log"
    raise InputError(
        f'{first}: this could be the error of the log of "{series.name}", about {size:.2g}, or be in its '
        f"own units, about {share:.0%} of it. Say which, with {ARG.errors} log or {ARG.errors} units."
    )
