"""The export of ICES's database of stock assessments, known as its standard graphs.

It has over a hundred columns, of which a production model needs the catch and one series with its interval.
"""

from dataclasses import replace

from hpcsdp.assessment.tables.cells import is_number, listed, text_of
from hpcsdp.assessment.tables.headers import Heading
from hpcsdp.assessment.tables.layout import Table

_SIGNATURE = {"stocksize", "low_stocksize", "high_stocksize"}
"""Columns that together identify such an export."""
_WANTED = {*_SIGNATURE, "catches", "landings", "discards", "fishstock", "stockkeylabel"}
_DESCRIPTION = "stocksizedescription"


def pared_down(table: Table) -> Table:
    """Return such an export with only its catches, its stock size and their stock. Any other table is left as it is."""
    numbers = {heading.name.casefold(): number for number, heading in table.headings.items()}
    if not numbers.keys() >= _SIGNATURE:
        return table

    def filled(name: str) -> int:
        return sum(is_number(row.cells.get(numbers.get(name, -1))) for row in table.rows)

    wanted = _WANTED - ({"landings", "discards"} if filled("catches") >= filled("landings") else {"catches"})
    kept = {number: heading for number, heading in table.headings.items() if heading.name.casefold() in wanted}
    for name in _SIGNATURE:
        kept[numbers[name]] = Heading(kept[numbers[name]].name)
    others = [heading.name for number, heading in table.headings.items() if number not in kept]
    described = text_of(table.rows[0].cells.get(numbers.get(_DESCRIPTION, -1)))
    doubt = (
        f'"StockSize" in {table.name} is fitted as an index. If it is an assessment\'s estimate and no survey, the fit '
        "will look surer than the data allow."
    )
    return replace(
        table,
        headings=kept,
        rows=[row._replace(cells={c: cell for c, cell in row.cells.items() if c in kept}) for row in table.rows],
        left_out=table.left_out
        + [f"the other columns of ICES's export {table.name}: {listed(others, 6)}"] * bool(others),
        warnings=table.warnings + [doubt] * ("index" not in described.casefold()),
    )
