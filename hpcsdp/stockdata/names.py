"""What the name of a column, or of a file, says about what it holds."""

import re
import unicodedata
from typing import Literal

Role = Literal["year", "stock", "catch", "index", "error", "other", "unknown"]

_YEAR = "year years yr yrs yy yyyy time season date annee an ano anio anno jahr jaar ar aar rok"
_STOCK = "stock stocks stockid stockname stocklong stockkeylabel fishstock species assessid"
_CATCH = """catch catches ct landings landing landed yield harvest removals obsc capture captures captura capturas
    fang fangst catture debarquements desembarques"""
_INDEX = "index indices indexes idx cpue lpue survey surveys bt abundance biomass obsi indice"
_ERROR = "se sd cv stderr stdev std logse logsd error"
_OTHER = """effort vessel vessels boat boats day days hour hours trip trips hook hooks sets hauls tows traps pots
    fishers crew licences licenses price prices cost costs revenue tac quota advice temperature temp sst depth
    latitude longitude lat lon month quarter id row unnamed note notes comment comments source unit units area region
    discards bycatch recruitment mortality lower upper low high lo hi lci uci ci samples stations esfuerzo"""
_LISTS = {"year": _YEAR, "stock": _STOCK, "catch": _CATCH, "index": _INDEX, "error": _ERROR, "other": _OTHER}
_WORDS = {role: set(words.split()) for role, words in _LISTS.items()}
_ABOUT_AN_INDEX = {"lower", "upper", "low", "high", "lo", "hi", "lci", "uci", "ci", "samples", "stations", "month"}
_LETTERS: dict[str, Role] = {"c": "catch", "i": "index", "it": "index", "e": "other", "f": "other", "n": "other"}


def words_of(name: str) -> list[str]:
    """In lower case and without accents. "seSWO_SA" is se, swo and sa. Units in brackets are left out."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[](?!(?i:se|sd|cv)[)\]]).*?[)\]]", " ", name))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain.encode("ascii", "ignore").decode())
    return re.findall(r"[a-z]+|\d+", plain.lower())


def role_of(name: str) -> Role:
    words = words_of(name)
    joined, present = "".join(words), set(words) | {"".join(words)}

    def has(role: str) -> bool:
        return bool(present & _WORDS[role])

    if not name:
        return "other"
    if has("error") or "standarddeviation" in joined:
        return "error"
    if present & _ABOUT_AN_INDEX or joined in ("timec", "timei"):
        return "year" if joined == "timec" else "other"
    if has("catch") and "year" not in present and present & {"per", "rate"}:
        return "index"
    if has("other"):
        return "stock" if joined in _WORDS["stock"] else "other"
    if has("year") and "per" not in present:
        return "year"
    roles: tuple[Role, ...] = ("index", "catch", "stock")
    return next((role for role in roles if has(role)), _LETTERS.get(joined, "unknown"))


def without_error(name: str) -> list[str]:
    """The words that name the index whose standard error this is."""
    return [word for word in words_of(name) if word not in _WORDS["error"] | {"log", "standard", "deviation", "of"}]


def is_coefficient_of_variation(name: str) -> bool:
    return "cv" in words_of(name)
