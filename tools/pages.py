"""Generated tables in the manual."""

from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table in Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_section(page: str, name: str, text: str) -> None:
    """Replace what lies between `<!-- name -->` and the next `<!-- end -->`."""
    path = ROOT / "docs" / page
    before, mark, rest = path.read_text().partition(f"<!-- {name} -->\n")
    if not mark:
        raise SystemExit(f"{path} has no section <!-- {name} -->")
    path.write_text(f"{before}{mark}{text}\n{rest[rest.index('<!-- end -->') :]}")
