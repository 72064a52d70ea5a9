"""Program that reads a workbook from standard input, and writes its filled cells as a pickle.

It runs in a process of its own with a cap on its memory, and imports nothing of hpcsdp. Calamine lays out a whole sheet
up to its farthest cell, and aborts the process if that does not fit. It also gives a failed formula as a blank, so
those cells are looked up in the file itself.
"""

import io
import pickle
import posixpath
import re
import resource
import struct
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

Filled = dict[tuple[int, int], Any]
"""Cells by row and column, both counted from 0."""
_MEMORY = 2 << 30
"""Cap on the process's memory, in bytes."""
_REPEATED_AT_MOST = 1000
"""Most times that a repeated failed cell is listed."""
_FORMULA_RECORD = 0x0006
"""Record of an .xls file that holds a cell's saved value from byte 6, and its formula from byte 22."""
_SHARED_FORMULA_RECORD = 0x04BC
"""Record of a formula that was filled down, which only a real spreadsheet program writes."""
_EMPTY_TEXT = b"\x17\x00"
"""Bytes that start the text "" within a formula."""


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    """Return the attributes without namespaces. Of two with one name the later wins: LibreOffice's own cell type."""
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _failures_in_xlsx(archive: zipfile.ZipFile, unsaved: str) -> Iterator[tuple[str, int, int, str]]:
    """Return the sheet, row, column and text of each cell whose formula failed, or was never calculated.

    A program that cannot calculate saves 0 or nothing as each formula's value, and asks for a calculation on loading.
    """
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    book = list(fromstring(archive.read("xl/workbook.xml")).iter())
    is_uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book)
    placeholders = []
    for sheet in (_attributes(each) for each in book if _tag(each) == "sheet"):
        member, row = posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]]))[1:], -1
        for _, element in iterparse(archive.open(member)):
            if _tag(element) != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters = re.sub(r"[^A-Z]", "", cell.get("r", ""))[::-1]
                column = sum((ord(c) - 64) * 26**n for n, c in enumerate(letters)) - 1 if letters else column + 1
                inside = {_tag(child): child.text for child in cell}
                if cell.get("t") == "e":
                    yield sheet["name"], row, column, inside.get("v") or "#ERROR!"
                elif "f" in inside and not inside.get("v") and not (cell.get("t") == "str" and "v" in inside):
                    yield sheet["name"], row, column, unsaved
                elif "f" in inside:
                    placeholders.append((sheet["name"], row, column, unsaved))
                    is_uncalculated &= inside["v"] in (None, "0", "0.0")
            element.clear()
    yield from placeholders * is_uncalculated


def _failures_in_ods(archive: zipfile.ZipFile, unsaved: str) -> Iterator[tuple[str, int, int, str]]:
    for table in (each for each in fromstring(archive.read("content.xml")).iter() if _tag(each) == "table"):
        row = 0
        for line in (each for each in table.iter() if _tag(each) == "table-row"):
            column, rows = 0, int(_attributes(line).get("number-rows-repeated", 1))
            for cell in line:
                found, shown = _attributes(cell), "".join(cell.itertext()).strip()
                columns = int(found.get("number-columns-repeated", 1))
                failed = found.get("value-type") == "error" or ("formula" in found and shown.startswith(("#", "Err:")))
                if failed or ("formula" in found and "value-type" not in found and not len(cell)):
                    for n in range(min(rows * columns, _REPEATED_AT_MOST)):
                        yield _attributes(table)["name"], row + n // columns, column + n % columns, shown or unsaved
                column += columns
            row += rows


def _is_uncalculated(stream: bytes) -> bool:
    """Return whether every formula of an .xls workbook has the value "", though none has that text in it."""
    at, formulas = 0, []
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind in (_FORMULA_RECORD, _SHARED_FORMULA_RECORD):
            formulas.append((kind, stream[at + 4 : at + 4 + length]))
        at += 4 + length
    return bool(formulas) and all(
        kind == _FORMULA_RECORD and record[6] == 3 and record[12:14] == b"\xff\xff" and _EMPTY_TEXT not in record[22:]
        for kind, record in formulas
    )


def _failures_in_xls(data: bytes, unsaved: str) -> Iterator[tuple[str, int, int, str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=sys.stderr, on_demand=True)
    is_uncalculated = _is_uncalculated(bytes(book.mem[book.base : book.base + book.stream_len]))
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if is_uncalculated and kind == xlrd.XL_CELL_TEXT and not sheet.cell_value(row, column):
                    yield sheet.name, row, column, unsaved
                elif kind == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR!")
                    yield sheet.name, row, column, text


def _failures(data: bytes, unsaved: str) -> list[tuple[str, int, int, str]] | None:
    """Return the cells whose formulas failed, or None for Excel's binary format, in which they cannot be found."""
    if not data.startswith(b"PK"):
        return list(_failures_in_xls(data, unsaved))
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        return list(_failures_in_ods(archive, unsaved))
    return list(_failures_in_xlsx(archive, unsaved)) if "xl/workbook.xml" in archive.namelist() else None


def _read(data: bytes, most_cells: int, unsaved: str) -> tuple[dict[str, tuple[bool, Filled]], bool]:
    """Return whether each sheet is hidden, and its cells; and whether failed formulas could be looked for."""
    import python_calamine

    book, sheets, spanned = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)), {}, 0
    for about in book.sheets_metadata:
        if about.typ != python_calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        (top, left), spanned = sheet.start or (0, 0), spanned + sheet.height * sheet.width
        if spanned > most_cells:
            raise OverflowError(about.name, *(sheet.end or (0, 0)))
        rows = enumerate(sheet.to_python(skip_empty_area=True), top)
        filled = {(r, c): cell for r, row in rows if row.count("") < len(row) for c, cell in enumerate(row, left)}
        hidden = about.visible != python_calamine.SheetVisibleEnum.Visible
        sheets[about.name] = hidden, {place: cell for place, cell in filled.items() if cell != ""}
    failures = _failures(data, unsaved)
    for name, row, column, text in failures or ():
        sheets[name][1][row, column] = text
    return sheets, failures is not None


def main() -> None:
    """Cap the memory, read the pickled request, and write the outcome."""
    limits = [limit for limit in resource.getrlimit(resource.RLIMIT_AS) if limit != resource.RLIM_INFINITY]
    with suppress(ValueError, OSError):  # macOS has no such cap
        resource.setrlimit(resource.RLIMIT_AS, (min([_MEMORY, *limits]),) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    path, data, most_cells, unsaved = pickle.load(sys.stdin.buffer)
    sys.path[:] = path
    try:
        answer: tuple[str, Any] = "read", _read(data, most_cells, unsaved)
    except OverflowError as error:
        answer = "too large", error.args
    except Exception as error:  # a panic or a lack of memory is no `Exception`, or ends the process at once
        if isinstance(error, MemoryError):
            raise
        answer = "unreadable", str(error)
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    main()
