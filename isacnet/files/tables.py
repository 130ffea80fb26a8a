"""Rows of cells from delimited text and from Excel workbooks."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from isacnet import limits
from isacnet.errors import InputError, suggestion
from isacnet.files.guards import damage
from isacnet.storage import check_file, read_text

# The line or row number as the user sees it, and the cells: stripped text, or numbers from a workbook.
Row = tuple[int, list[Any]]

_DELIMITERS = ("\t", ";", ",", "|", " ")
HEAD_ROWS = 50


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    """Without the empty ones."""
    row_word: str = "row"
    delimiter: str | None = None
    ends_abruptly: bool = False


def _split(text: str, delimiter: str, skipped: int, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 0
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if line >= skipped and cells:
                yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(
                f"line {line + 1}: a quote is misplaced or never closed, or the file is truncated ({error})"
            ) from None


def _filled(rows: Iterator[Row], keep_blank_cells: bool = False) -> Iterator[Row]:
    return (row for row in rows if any(cell != "" for cell in row[1]) or (keep_blank_cells and len(row[1]) > 1))


def text_table(text: str, fit: Callable[[list[Row]], float], keep_blank_cells: bool = False) -> Table:
    """Split by the delimiter whose first rows `fit` scores highest, unless Excel's `sep=` line names one."""
    named = re.match(r'"?sep=(.)"?[^\S\r\n]*[\r\n]', text, re.IGNORECASE)
    if named and named[1] in _DELIMITERS:
        delimiter = named[1]
    else:
        delimiter = max(
            _DELIMITERS, key=lambda d: fit(list(islice(_filled(_split(text[: 2**20], d, 0, False)), HEAD_ROWS)))
        )
    limits.check("cells in the table", text.count(delimiter) + text.count("\n"), limits.TABLE_CELLS)
    rows = list(_filled(_split(text, delimiter, bool(named), True), keep_blank_cells))
    return Table(rows, "line", delimiter, ends_abruptly=not text.endswith(("\n", "\r")))


def _cell(value: Any) -> Any:
    return value if type(value) in (int, float) else "" if value is None else str(value).strip()


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        limits.check("cells in the sheet", cells, limits.TABLE_CELLS)
        yield number, [_cell(value) for value in row]


def _workbook_table(path: Path, fit: Callable[[list[Row]], float], sheet: str | None) -> Table:
    import openpyxl

    with damage(".xlsx"), path.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            limits.check("unpacked size in bytes", sum(m.file_size for m in archive.infolist()), limits.TABLE_BYTES)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        if sheet is None:
            fitting = [
                name for name, page in sheets.items() if fit(list(islice(_filled(_sheet_rows(page)), HEAD_ROWS))) >= 1
            ]
            if len(fitting) > 1:
                raise InputError(
                    f"the sheets {', '.join(map(repr, fitting))} all hold a table; choose one with --sheet"
                )
            sheet = (fitting or list(sheets))[0]
        elif sheet not in sheets:
            raise InputError(f"there is no sheet '{sheet}'; {suggestion(sheet, sheets)}")
        return Table(list(_filled(_sheet_rows(sheets[sheet]))))


def read_table(
    path: Path,
    fit: Callable[[list[Row]], float],
    encoding: str | None = None,
    sheet: str | None = None,
    keep_blank_cells: bool = False,
) -> Table | str:
    """A workbook or delimited text; or the text itself if it is JSON. `fit` gives 1 or more to rows that will do."""
    check_file(path, limits.TABLE_BYTES)
    with path.open("rb") as stream:
        head = stream.read(4)
    if head == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or encrypted Excel file; save it as .xlsx or CSV")
    if head == b"PK\x03\x04" or path.suffix.lower() == ".xlsx":
        return _workbook_table(path, fit, sheet)
    text = read_text(path, limits.TABLE_BYTES, encoding, "; --encoding names another, such as cp1251")
    if text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson"):
        return text
    return text_table(text, fit, keep_blank_cells)
