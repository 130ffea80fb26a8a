"""Site tables: positions, with optional heights, names and budgets."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.errors import InputError, IsacnetWarning, located
from isacnet.files.columns import METRES, POWER_UNITS, Column, TableOptions, choose, is_header
from isacnet.files.geojson import geojson_table
from isacnet.files.numbers import BLANK, NumberReader
from isacnet.files.tables import HEAD_ROWS, Row, Table, read_table

_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "x": (-1e8, 1e8),
    "y": (-1e8, 1e8),
    "height": (0, 1e5),
    "power": (0, 1e6),
}
_MEANINGS = {
    "lat": "latitude",
    "lon": "longitude",
    "x": "x in metres",
    "y": "y in metres",
    "height": "height in metres",
    "power": "budget in watts",
}
_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "kw": 1e3, "dbm": 1e-3, "dbw": 1.0}
_SUFFIXES = {"lat": ("", "n", "s"), "lon": ("", "e", "w"), "power": POWER_UNITS}
_TOTALS = ("total", "totals", "grand total", "sum", "average", "mean")
# No AP's budget is 10 dBm or less, so a column without a unit that stays this low is in watts.
_SURELY_WATTS = 10


@dataclass(frozen=True)
class SiteTable:
    path: Path
    ground: np.ndarray
    """[n, 2]: (longitude, latitude) if `geographic`, else (x, y) in metres."""
    geographic: bool
    height_m: np.ndarray
    """NaN where none is given; the same for `power_w`."""
    name: np.ndarray | None
    power_w: np.ndarray | None
    flags_used: set[str]


def _split_unit(cell: Any, role: str) -> tuple[Any, str | None]:
    """`33 dBm` and `43.7° N` carry their own unit or sign."""
    if isinstance(cell, str) and cell and not cell[-1].isdigit() and len(cell) < 100:
        match = re.fullmatch(r"(.*\d)\s*°?\s*([a-zA-Z]*)", cell)
        if match and match[2].lower() in _SUFFIXES.get(role, METRES):
            return match[1], match[2].lower()
    return cell, None


def _value(cell: Any, role: str, column: Column, options: TableOptions, read: NumberReader) -> float:
    if role in ("height", "power") and str(cell).lower() in BLANK:
        return np.nan
    text, unit = _split_unit(cell, role)
    value = read(text, below_thousand=role in ("lat", "lon"))
    if role == "power":
        unit = unit or options.power_unit or column.unit
        if unit is None and not 0 <= value <= _SURELY_WATTS:
            raise InputError(f"{cell} could be in W or in dBm; put the unit in the heading, or pass --power-unit")
        unit = unit or "w"
        value = _WATTS[unit] * (10 ** (min(value, 300) / 10) if unit.startswith("db") else value)
    elif role in ("lat", "lon"):
        value = -abs(value) if unit in ("s", "w") else value
    else:
        value *= METRES.get(unit or column.unit or "m", 1)
    low, high = _RANGES[role]
    if not low <= value <= high:
        raise InputError(f"{cell} is not a possible {_MEANINGS[role]} ({low:g} to {high:g})")
    return value


def _header(rows: list[Row], options: TableOptions) -> int | None:
    return next((i for i, (_, cells) in enumerate(rows[:HEAD_ROWS]) if is_header(cells, options)), None)


def _body(table: Table, options: TableOptions) -> tuple[list[Any], list[Row]]:
    start = _header(table.rows, options)
    if start is None:
        first = ", ".join(str(cell) for cell in table.rows[0][1])[:80] if table.rows else ""
        raise InputError(
            f"no header with latitude and longitude, or with x and y, was found (the first row is {first!r}); "
            "add one, or name the columns with --lat-column and --lon-column, or --x-column and --y-column"
        )
    header = table.rows[start][1]
    rows = []
    for number, cells in table.rows[start + 1 :]:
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
    last = table.rows[-1]
    if (
        table.ends_abruptly
        and last[0] == rows[-1][0]
        and len(last[1]) < min(len(cells) for _, cells in table.rows[start:-1])
    ):
        raise InputError(f"line {last[0]}: the file is truncated in the middle of this row")
    return header, rows


def read_sites(path: Path, options: TableOptions | None = None, budgets: bool = False) -> SiteTable:
    """Read CSV, TSV, xlsx or GeoJSON. `budgets` says whether a power column counts, as it does for APs."""
    options = options or TableOptions()
    with located(path):
        table = read_table(path, lambda rows: _header(rows, options) is not None, options.encoding, options.sheet)
        if isinstance(table, str):
            table = geojson_table(table, options)
        header, rows = _body(table, options)
        columns, notes = choose(header, options, budgets)
        if (
            "name" in columns
            and len(rows) > 1
            and str(rows[-1][1][columns["name"].index]).lower().rstrip(":") in _TOTALS
        ):
            notes.append(f"{table.row_word} {rows.pop()[0]} is a total, not a site, and is left out")
        numeric = {role: column for role, column in columns.items() if role != "name"}
        read = NumberReader(
            (_split_unit(cells[c.index], role)[0] for _, cells in rows for role, c in numeric.items()), table.delimiter
        )
        values = {role: np.empty(len(rows)) for role in numeric}
        for index, (number, cells) in enumerate(rows):
            for role, column in numeric.items():
                try:
                    values[role][index] = _value(cells[column.index], role, column, options, read)
                except InputError as error:
                    raise InputError(f"{table.row_word} {number}, column '{column.heading}': {error}") from None

        geographic = "lat" in values
        ground = np.column_stack([values[role] for role in (("lon", "lat") if geographic else ("x", "y"))])
        unmarked = not geographic and not (columns["x"].unit or columns["x"].named)
        if unmarked and 0 < np.ptp(ground, axis=0).max() < 0.5 and np.abs(ground).max() <= 180:
            raise InputError(
                "x and y span under half a metre, so they look like degrees; "
                f"if so, pass --lon-column {columns['x'].heading} --lat-column {columns['y'].heading}"
            )
    if (
        "power" in columns
        and not (columns["power"].unit or options.power_unit)
        and any(str(cells[columns["power"].index])[-1:].isdigit() for _, cells in rows)
    ):
        notes.append(
            f"column '{columns['power'].heading}' has no unit and is read as watts; --power-unit says otherwise"
        )
    for note in notes:
        warnings.warn(f"{path}: {note}", IsacnetWarning, stacklevel=2)
    names = np.array([str(cells[columns["name"].index])[:200] for _, cells in rows]) if "name" in columns else None
    flags = {role for role, column in columns.items() if column.named}
    return SiteTable(
        path, ground, geographic, values.get("height", np.full(len(rows), np.nan)), names, values.get("power"), flags
    )
