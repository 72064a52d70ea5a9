"""Numbers as a reader who is no programmer expects them."""

import math

_PLAIN = (1e-6, 1e15)


def figure_text(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, with commas between thousands and no exponent in any usual range."""
    if value is None or not math.isfinite(value):
        return "–"
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if digits > 4 and "." in text else text
