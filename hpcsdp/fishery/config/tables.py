"""Conversion of one table of a user's keys to its class, with messages that name the key and the cause."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, inspect

from hpcsdp.fishery.config.schema import HUGE
from hpcsdp.fishery.config.validate import nearest
from hpcsdp.runtime.errors import InputError

Number = Annotated[float, Meta(ge=-HUGE, le=HUGE)]
NonNegative = Annotated[float, Meta(ge=0, le=HUGE)]
Positive = Annotated[float, Meta(gt=0, le=HUGE)]

T = TypeVar("T")

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "under"}
_NOUNS = {
    inspect.BoolType: "true or false",
    inspect.StrType: "text in quotes",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a finite number",
}


def converted(key: str, given: Any, kind: type[T], whole: str) -> T:
    """Return what was `given` as a `kind`, which is a `Table` or any other type that msgspec knows.

    `key` is its dotted name, which is empty at the top. `whole` says what it is a part of, such as "a model".
    """
    try:
        return msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        _refuse(key, given, inspect.type_info(kind), whole)
        raise InputError(f"{key or whole} is not valid: {re.sub(r'`[$][.]?', '`', str(error))}.") from None


def refuse_unknown(key: str, given: Any, known: Sequence[str], whole: str) -> None:
    """Refuse a table that has a key beyond the `known` ones, and name the nearest of those."""
    for name in given if isinstance(given, Mapping) else ():
        if name not in known:
            raise InputError(
                f"{f'{key}.{name}'.lstrip('.')} is no key of {whole}.{nearest(str(name), known)} The keys there are "
                f"{', '.join(known)}."
            )


def _refuse(key: str, given: Any, kind: inspect.Type, whole: str) -> None:
    """Refuse the innermost part of `given` that is no `kind`, and say what it may be."""
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    for option in options:
        if isinstance(given, Mapping) and isinstance(option, inspect.StructType):
            fields = {field.encode_name: field for field in option.fields}
            refuse_unknown(key, given, list(fields), whole)
            if missing := [name for name, field in fields.items() if field.required and name not in given]:
                raise InputError(f"{f'{key}.{missing[0]}'.lstrip('.')} is missing.")
            parts = [(f"{key}.{name}".lstrip("."), own, fields[name].type) for name, own in given.items()]
        elif isinstance(given, Mapping) and isinstance(option, inspect.DictType):
            parts = [(f"{key}.{name}", own, option.value_type) for name, own in given.items()]
        elif isinstance(given, list | tuple) and isinstance(option, inspect.CollectionType) and given:
            parts = [(f"{key}[{number}]", own, option.item_type) for number, own in enumerate(given)]
        elif _fits(given, option):
            parts = []
        else:
            continue
        for part in parts:
            _refuse(*part, whole)
        return
    wanted = ", or ".join(_wanted(option) for option in options if not isinstance(option, inspect.NoneType))
    words = [word for option in options if isinstance(option, inspect.LiteralType) for word in option.values]
    shown = f'"{given}"' if isinstance(given, str) else reprlib.repr(given)
    raise InputError(f"{key} must be {wanted}, and not {shown}.{nearest(str(given), list(map(str, words)))}")


def _fits(given: Any, kind: inspect.Type) -> bool:
    """Say whether a single value is of this kind."""
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        number = Annotated[int if isinstance(kind, inspect.IntType) else float, Meta(**_bounds(kind))]  # type: ignore[valid-type]
        try:
            return msgspec.convert(given, number) is not None
        except msgspec.ValidationError:
            return False
    if isinstance(kind, inspect.LiteralType):
        return isinstance(given, str | int) and given in kind.values
    if isinstance(kind, inspect.CollectionType):
        return isinstance(given, list | tuple) and not kind.min_length
    plain = {inspect.BoolType: bool, inspect.StrType: str, inspect.NoneType: type(None), inspect.TupleType: list}
    return isinstance(kind, inspect.AnyType) or isinstance(given, plain.get(type(kind), ()))


def _bounds(kind: inspect.Type) -> dict[str, Any]:
    return {name: own for name in _BOUNDS if (own := getattr(kind, name, None)) is not None}


def _wanted(kind: inspect.Type) -> str:
    """Describe the values of a kind."""
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(f'"{word}"' for word in kind.values)
    if isinstance(kind, inspect.CollectionType | inspect.TupleType):
        return "a list" + " that is not empty" * bool(getattr(kind, "min_length", 0))
    bounds = " and ".join(f"{_BOUNDS[name]} {own:,.15g}" for name, own in _bounds(kind).items() if abs(own) < HUGE)
    return _NOUNS.get(type(kind), "a table") + f" that is {bounds}" * bool(bounds)
