"""Rows of cells from Excel workbooks. What a workbook does not really state is marked, not read as blank."""

import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from isacnet.readers.guards import damage
from isacnet.readers.table import HEAD_ROWS, Row, Table, TableOptions, chosen_part, filled, other_parts
from isacnet.support import limits
from isacnet.support.errors import InputError


@dataclass(frozen=True)
class Unstated:
    """A cell that is an error to use, and harmless in a column that is not used."""

    cause: str
    merged: Any = None
    """The value at the top of the merged cells that it is one of."""

    def __str__(self) -> str:
        return ""


def stated(cell: Any) -> Any:
    if isinstance(cell, Unstated):
        raise InputError(cell.cause)
    return cell


def _plain(value: Any) -> Any:
    return value if type(value) in (int, float) else "" if value is None else str(value).strip()


def _merges(sheet: Any) -> dict[int, list[tuple[int, int, int]]]:
    """By first row: the first and last column, and the last row. openpyxl's quick reader does not tell them."""
    from openpyxl.utils import range_boundaries

    merges: dict[int, list[tuple[int, int, int]]] = {}
    with sheet._get_source() as source:
        for reference in re.findall(rb'mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"', source.read()):
            left, top, right, bottom = range_boundaries(reference.decode())
            merges.setdefault(top, []).append((left, right, bottom))
    return merges


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    """The same sheet twice: with the stored values, and with the formulas."""
    from openpyxl.utils import get_column_letter

    values.reset_dimensions()
    formulas.reset_dimensions()
    merges, open_merges, count = _merges(values), list[tuple[int, int, int, Any]](), 0
    for number, (row, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = [_plain(cell.value) for cell in row]
        for index, (cell, source) in enumerate(zip(row, sources, strict=True)):
            # A formula that gives empty text is stored with the type "str".
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                cells[index] = Unstated(
                    f"cell {source.coordinate} is a formula with no stored value; open the workbook in a spreadsheet "
                    "program and save it, or paste the values"
                )
        open_merges = [merge for merge in open_merges if merge[2] >= number]
        for left, right, bottom in merges.get(number, ()):
            value = cells[left - 1] if left <= len(cells) else ""
            # Text across one row is a title or a note.
            if value != "" and (bottom > number or not isinstance(value, str)):
                open_merges.append((left, right, bottom, value))
        for left, right, _, value in open_merges if any(cell != "" for cell in cells) else ():
            cells += [""] * (right - len(cells))
            for index in (index for index in range(left - 1, right) if cells[index] == ""):
                place = f"{get_column_letter(index + 1)}{number}"
                cells[index] = Unstated(f"cell {place} is merged with others; unmerge them and fill in each", value)
        count += len(cells) + 1
        limits.check("cells in the sheet", count, limits.TABLE_CELLS)
        yield number, cells


def workbook_table(path: Path, fit: Callable[[list[Row]], float], options: TableOptions, keep_empty: bool) -> Table:
    import openpyxl

    with damage(".xlsx"), path.open("rb") as stream, path.open("rb") as again:
        with zipfile.ZipFile(stream) as archive:
            limits.check("unpacked size in bytes", sum(m.file_size for m in archive.infolist()), limits.TABLE_BYTES)
        values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(again, read_only=True)

        def rows(name: str) -> Iterator[Row]:
            return _sheet_rows(values[name], formulas[name])

        def fits(name: str) -> bool:
            return fit(list(islice(filled(rows(name)), HEAD_ROWS))) >= 1

        titles = [page.title for page in values.worksheets]
        sheet = chosen_part("sheet", titles, options, fits)
        kept = list(rows(sheet) if keep_empty else filled(rows(sheet)))
        return Table(kept, part=sheet, others=other_parts("sheet", titles, sheet))
