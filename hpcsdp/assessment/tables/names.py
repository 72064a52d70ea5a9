"""Interpretation of the names of columns, sheets and files."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from hpcsdp.assessment.tables import vocabulary as known

Role = Literal["time", "stock", "catch", "discards", "index", "error", "effort", "other", "unknown"]
ErrorKind = Literal["sd", "cv", "variance", "lower", "upper", "half-width"]

_LETTERS: dict[str, Role] = {"c": "catch", "i": "index", "it": "index", "e": "other", "f": "other"}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_SHARE_CAUGHT = re.compile(r"harvest[ _]*rat(e|io)|(/|[ _]over[ _]) *(index|biomass|survey|cpue|ssb)$", re.IGNORECASE)
"""Pattern of a catch divided by the stock or its index, which measures fishing and not abundance."""
_SPELLINGS = {
    r"\b([sc])\. ?([edv])\b\.?": r"\1\2",
    r"\bst(?:d|and(?:ard)?)?[ ._]*(?:dev(?:iation)?|err(?:or)?)s?\b|ecart.type|desviacion|standardabweichung|σ": " sd ",
    r"\bcoef\w*[ ._]*(?:of|de)?[ ._]*varia\w*|\brelative[ ._]*(?:se|sd)\b": " cv ",
    r"±|\+/?-": " sd ",
    r"%": " percent ",
    r"\b(?:catch|landings?|harvest)[ .](?:limit|cap)s?\b|(?:allowable|acceptable biological)[ .]catch": " quota ",
}
_UNSPACED = [word for words in vars(known).values() if isinstance(words, frozenset) for word in words if word >= "一"]
"""Chinese and Japanese words, which are sought inside a name since no spaces set them apart."""
_QUANTILES: dict[str, ErrorKind] = dict.fromkeys(["2 5", "025", "0 025", "05", "0 05", "5"], "lower")
_QUANTILES |= dict.fromkeys(["97 5", "975", "0 975", "0 95", "95"], "upper")


@lru_cache(1 << 14)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name into words, in lower case and without accents. "seSWO_SA" is se, swo and sa.

    Brackets count only if they are about errors.
    """

    def kept(found: re.Match[str]) -> str:
        words = set(words_of(found[1]))
        return f" {found[1]} " if words & (known.ABOUT_ERRORS - {"of", "the"}) and not words & known.UNITS else " "

    plain = "".join(c for c in unicodedata.normalize("NFKD", _BRACKETS.sub(kept, name)) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", plain).lower()
    for spelling, word in _SPELLINGS.items():
        plain = re.sub(spelling, word, plain)
    return (*re.findall(r"[^\W\d]+|\d+", plain), *(word for word in _UNSPACED if word in plain and word != plain))


def has(name: str, words: frozenset[str]) -> bool:
    """Return whether one of a name's words, or all of them run together, is among `words`."""
    return not words.isdisjoint([*words_of(name), "".join(words_of(name))])


def unit_of(name: str) -> str:
    """Return what the name's brackets hold, or else the units among its words."""
    words = [word for inside in _BRACKETS.findall(name) for word in re.findall(r"\w+", inside.lower())]
    return " ".join(word for word in words or words_of(name) if word in known.UNITS or word.startswith(("000", "1000")))


def is_unit(text: str) -> bool:
    """Return whether a text holds only units, such as "1000 t"."""
    words = [word for word in words_of(text) if not word.isdigit()]
    return all(word in known.UNITS | {"percent", "yyyy", "x"} for word in words) and not text.isdigit()


def names_a_time(name: str) -> bool:
    """Return whether a name is that of a time. "Catch per year" is not."""
    return has(name, known.TIME) and "per" not in words_of(name)


def error_kind(name: str) -> ErrorKind | None:
    """Return which kind of error of another column the name promises, if any."""
    kinds: dict[ErrorKind, frozenset[str]] = {"cv": known.CV, "variance": known.VARIANCE}
    kinds |= {"lower": known.LOWER, "upper": known.UPPER}
    words = words_of(name)
    if kind := next((kind for kind, spellings in kinds.items() if has(name, spellings)), None):
        return kind
    digits = " ".join(word for word in words if word.isdigit())
    if has(name, known.INTERVAL) and not {"quantile", "percentile"} & set(words):
        return _QUANTILES[digits] if digits in _QUANTILES and digits != "95" else "half-width"
    if digits in _QUANTILES and {"percent", "q", "p", "quantile", "percentile"} & set(words):
        return _QUANTILES[digits]
    if {"l", "u"} & set(words) and digits in ("90", "95"):
        return "lower" if "l" in words else "upper"
    return "sd" if has(name, known.SD) else None


def subject_of(name: str) -> tuple[str, ...]:
    """Return the words that name the series whose error this is."""
    ends = error_kind(name) in ("lower", "upper", "half-width")
    levels = {"0", "2", "5", "05", "025", "97", "975", "80", "90", "95", "99", "q", "p", "l", "u"} if ends else set()
    return tuple(word for word in words_of(name) if word not in known.ABOUT_ERRORS and word not in levels)


@lru_cache(1 << 14)
def role_of(name: str) -> Role:
    """Return what a column of this name holds, as far as its words show."""
    words = words_of(name)
    if error_kind(name):
        return "error"
    if "".join(words) in known.STOCK:
        return "stock"
    if has(name, known.OTHER | known.LOG) or (words and words[-1] in known.DESCRIPTIVE and "per" not in words):
        return "other"
    if _SHARE_CAUGHT.search(name):
        return "other"
    is_rate = has(name, known.PER) or "/" in _BRACKETS.sub("", name)
    if is_rate and not has(name, known.TIME) and has(name, known.CATCH | {"kg", "tonnes", "fish", "numbers"}):
        return "index"
    if has(name, known.EFFORT):
        return "unknown" if has(name, known.CATCH) else "effort"
    if has(name, known.FISHING) and not has(name, known.CATCH | {"cpue", "lpue", "index"}):
        return "other"
    if names_a_time(name):
        return "time"
    if has(name, known.DISCARDS) and not (has(name, known.CATCH) and (has(name, known.TOTAL) or _joins(name))):
        return "catch" if {"excl", "excluding", "without"} & set(words) else "discards"
    roles: dict[Role, frozenset[str]] = {"index": known.INDEX, "catch": known.CATCH, "stock": known.STOCK}
    return next((role for role, named in roles.items() if has(name, named)), _LETTERS.get("".join(words), "unknown"))


def _joins(name: str) -> bool:
    return "+" in name or bool({"and", "plus", "with"} & set(words_of(name)))


def role_of_group(name: str) -> Role:
    """Return the role that a shared heading or a sheet's name gives its columns. "Catch and CPUE" gives none."""
    mixed = sum(has(name, words) for words in (known.CATCH, known.INDEX, known.EFFORT)) > 1
    role = role_of(name)
    if role == "other" and not has(name, known.OTHER | known.FISHING | known.LOG):
        return "catch" if has(name, known.CATCH) and not mixed else "index" if has(name, known.INDEX) else "unknown"
    if role == "time" and not mixed:
        return role_of_group(" ".join(word for word in words_of(name) if word not in known.TIME and word != "per"))
    return "unknown" if role in ("time", "stock") or (mixed and "per" not in words_of(name)) else role


def role_under(groups: Sequence[str], name: str) -> Role:
    """Return the role of a column under these headings.

    A column's own name decides, unless it says nothing or a heading above it says that it is no catch or index.
    """
    own, above = role_of(name), [role_of_group(group) for group in reversed(groups)]
    if own in ("error", "time") or (own == "other" and not has(name, known.PART)):
        return own
    if "error" in above:
        return "error"
    if not has(name, known.CATCH | {"cpue", "lpue", "index"}) or own == "unknown":
        above = [role for role in above if role != "unknown"]
        if above and (own in ("unknown", "other") or above[0] in ("effort", "other")):
            return above[0]
    return own
