"""Conversion between the keyword arguments of `read_data` and `Choices`."""

from collections.abc import Mapping
from typing import Any

from hpcsdp.assessment.tables.choices import EVERY, Choices
from hpcsdp.runtime.errors import InputError

READING = tuple({"indices": "index", "sheets": "sheet"}.get(name, name) for name in Choices._fields)
"""Names of the arguments, in the order of the fields of `Choices`."""


def sources_of(data: Any) -> list[Any]:
    """Return a list or a tuple as a list, and anything else as a list of one."""
    return list(data) if isinstance(data, list | tuple) else [data]


def choices_of(arguments: Mapping[str, Any]) -> Choices:
    """Collect the `Choices` from the arguments of a function that takes those of `read_data`."""

    def names(key: str) -> list[str]:
        given = [] if arguments.get(key) is None else sources_of(arguments[key])
        if not all(isinstance(name, str) for name in given):
            raise InputError(
                "catch, index and stock are names. Give arrays as the data: "
                '{"year": years, "catch": catches, "index": cpue}.'
                if key in ("catch", "index", "stock", "effort")
                else f"{key} must be text, not {arguments[key]!r}."
            )
        return given

    def one(key: str) -> str | None:
        if len(given := names(key)) > 1:
            raise InputError(f"{key} takes one name, and {len(given)} were given.")
        return given[0] if given else None

    def by_name(key: str) -> dict[str, Any]:
        given = {} if arguments.get(key) is None else arguments[key]
        return {str(name): value for name, value in given.items()} if isinstance(given, Mapping) else {EVERY: given}

    error_columns = {name: sources_of(columns) for name, columns in by_name("error_columns").items()}
    cells = [] if arguments.get("cells") is None else sources_of(arguments["cells"])
    if not all(isinstance(name, str) for columns in error_columns.values() for name in columns):
        raise InputError('error_columns must map each index to the name of a column, as in {"cpue": "spread"}.')
    if not all(
        isinstance(each, Mapping) and all(isinstance(text, str) for text in (*each, *each.values())) for each in cells
    ):
        raise InputError('cells must map names to ranges, as in {"year": "A2:A31", "catch": "B2:B31"}.')
    fields: dict[str, Any] = {key: names(key) for key in ("catch", "split", "ignore")}
    fields |= {key: one(key) for key in ("stock", "effort", "blanks", "decimal", "encoding", "year")}
    fields |= {key: by_name(key) for key in ("errors", "timing", "catch_errors")}
    return Choices(**fields, indices=names("index"), sheets=names("sheet"), error_columns=error_columns, cells=cells)


def arguments_of(choices: Choices) -> dict[str, Any]:
    """Return the choices that were made, as keyword arguments of `read_data`."""
    return {name: own for name, own in zip(READING, choices, strict=True) if own}
