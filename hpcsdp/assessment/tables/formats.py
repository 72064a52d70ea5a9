"""Recognition of the input and output files of assessment programs, which can be mistaken for tables."""

import re

_SAMPLE = 100_000
"""Number of leading characters in which a signature is sought."""
_SIGNATURES = {
    # The names in its comments, the head of its report, or the row that ends each of its lists.
    "Stock Synthesis": r"#[ _]*(N_?sexes|N_?genders|N_?subseasons|N_?Growth_?Patterns)\b|^#V3\.\d\d|^-9999( 0){4}$",
    # A title. Then the sex and the kind of data, the years, the ages and a code for the layout; or 100 plus the number
    # of surveys, and the first one's name, years, timing and ages; or 1, and the names of the stock's other files.
    "Lowestoft (VPA, XSA or SAM)": r"^\d \d\d?\b.*\n\d{4} \d{4}\b.*\n-?\d\d? -?\d\d?\b.*\n\d( [^\d\n].*)?$"
    r"|^1\d\d\b.*\n.+\n\d{4} \d{4}\b.*\n\d \d [\d.]+ [\d.]+|\A.+\n1\n(\S+\.(dat|txt)\n){3}",
    "SAM configuration": r"^\$(minAge|keyLogFsta)$",
    "ASPIC": r"\A(#.*\n)*(ASPIC-V\d|(FIT|BOT|IRF)\b.*\n.*\n(LOGISTIC|FOX|GENFIT|GENGRID)\b)",
    "CASAL": r"^@(initiali[sz]ation|annual_cycle|model|(relative_)?abundance|observation)\b",
    # Two single numbers, each with its name in a comment above it or beside it, and no line of plain words.
    "AD Model Builder": r"\A(?!(?s:.*)^[a-z])(?>(?s:.*?)^(#.*\n-?[\d.]+|-?[\d.]+ ?#.*)\n){2}",
}
"""Pattern of each format, in a text without blank lines or quotes and with single spaces for its separators."""


def format_note(text: str, name: str) -> str:
    """Name the assessment program's format that the text is in and say what to do, or return "" if there is none."""
    lines = (" ".join(re.sub(r'[,;"]', " ", line).split()) for line in text[:_SAMPLE].split("\n"))
    plain = "".join(f"{line}\n" for line in lines if line)
    found = next((kind for kind, pattern in _SIGNATURES.items() if re.search(f"(?im){pattern}", plain)), "")
    return bool(found) * (
        f"{name} looks like a file in {found} format, which hpcsdp does not read as such. Save each year's total catch "
        "and biomass indices as a CSV table with a header such as year,catch,index. Multiply any numbers at age by the "
        "weights at age, and add them up over the ages."
    )
