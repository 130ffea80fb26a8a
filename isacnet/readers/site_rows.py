"""Where a site table's header is, and which of its rows are sites."""

import re
from typing import Any

from isacnet.readers.columns import POSITION, is_header, numbered
from isacnet.readers.maps import point_column
from isacnet.readers.numbers import is_blank
from isacnet.readers.table import HEAD_ROWS, Row, Table, TableOptions
from isacnet.readers.units import SPELLINGS
from isacnet.readers.workbook import Unstated, stated
from isacnet.support.errors import InputError

# Where the header is, if there is one, and where the sites begin.
Start = tuple[int | None, int]


def _start_of_columns(rows: list[Row], options: TableOptions) -> Start | None:
    for index, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        numbers = numbered(options, cells)
        position = [cells[numbers[role]] for role in POSITION if role in numbers]
        if len(position) >= 2 and all(re.match(r"[NSEW]? *[-+−]?[.,]?\d", str(cell)) for cell in position):
            return None, index
        if is_header(cells, options) and (len(position) < 2 or all(position)):
            return index, index + 1
    return None


def _start_of_points(rows: list[Row]) -> Start | None:
    for index, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        for earlier in [*(row[1] for row in reversed(rows[:index])), []]:
            if (column := point_column(cells, earlier)) is not None:
                above = [i for i in range(index) if len(rows[i][1]) > column and not is_blank(rows[i][1][column])]
                return (above[-1], above[-1] + 1) if above else (None, index)
    return None


def fit(options: TableOptions, rows: list[Row]) -> float:
    """Two columns of coordinates are a better sign than one of points, which a wrong delimiter can make up."""
    return 2 if _start_of_columns(rows, options) else 1 if _start_of_points(rows) else 0


def _start(rows: list[Row], options: TableOptions) -> Start | None:
    return _start_of_columns(rows, options) or _start_of_points(rows)


def _is_of_units(cells: list[Any]) -> bool:
    words = [re.sub(r"[\W_]", "", str(cell).lower().replace("°", "deg")) for cell in cells if not is_blank(cell)]
    return sum(word in SPELLINGS for word in words) > 1 and not any(re.search(r"^\d", word) for word in words)


def header_and_sites(table: Table, options: TableOptions) -> tuple[list[Any], list[Row]]:
    found = (0, 1) if table.crs is not None or not table.headed else _start(table.rows, options)
    if found is None:
        first = ", ".join(str(cell) for cell in table.rows[0][1])[:80] if table.rows else ""
        raise InputError(
            f"no header with latitude and longitude, or with x and y, was found (the first row is {first!r}); add "
            "one, or name the columns, by heading or by number, with --lat-column and --lon-column, or --x-column "
            "and --y-column"
        )
    start, first_site = found[0] or 0, found[1]
    if found[0] is None:
        header = [f"column {i + 1}" for i in range(max(len(cells) for _, cells in table.rows))]
    else:
        header = table.rows[start][1]
        for cell in header:
            if isinstance(cell, Unstated) and cell.merged is None:
                stated(cell)
    rows = []
    for number, cells in table.rows[first_site:]:
        if cells == header or (len(cells) == 1 and str(cells[0]).startswith("#")):
            continue
        if table.delimiter and any(cell != "" for cell in cells[len(header) :]):
            raise InputError(
                f"line {number}: {len(cells)} cells under {len(header)} headings; quote any cell that "
                f"holds '{table.delimiter}'"
            )
        rows.append((number, cells + [""] * (len(header) - len(cells))))
    if not rows:
        raise InputError("there are no sites under the header")
    if table.crs is None and _is_of_units(rows[0][1]):
        raise InputError(f"{table.row_word} {rows[0][0]} holds units; put them in the headings, as in 'x (m)'")
    last = table.rows[-1]
    if (
        table.ends_abruptly
        and last[0] == rows[-1][0]
        and len(last[1]) < min((len(cells) for _, cells in table.rows[start:-1]), default=0)
    ):
        raise InputError(f"line {last[0]}: the file is truncated in the middle of this row")
    return header, rows
