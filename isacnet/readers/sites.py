"""Site tables: positions, with optional heights, names and budgets."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.config.schema import PRIORITY_RANGE, WANTED_RANGE_BPS
from isacnet.errors import InputError, IsacnetWarning, located
from isacnet.readers.columns import BITS, METRES, POWER_UNITS, Column, choose, is_header, numbered
from isacnet.readers.maps import to_degrees, wkt_column, wkt_table
from isacnet.readers.numbers import BLANK, NumberReader, degrees, tidy
from isacnet.readers.table import HEAD_ROWS, Row, Table, TableOptions, is_total
from isacnet.readers.tables import read_table
from isacnet.readers.workbook import Unstated, stated
from isacnet.text import counted, shortened

_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "x": (-1e8, 1e8),
    "y": (-1e8, 1e8),
    "height": (0, 1e5),
    "power": (0, 1e6),
    "wanted": WANTED_RANGE_BPS,
    "priority": PRIORITY_RANGE,
}
_MEANINGS = {
    "lat": "latitude",
    "lon": "longitude",
    "x": "x in metres",
    "y": "y in metres",
    "height": "height in metres",
    "power": "budget in watts",
    "wanted": "rate in bit/s",
    "priority": "priority",
}
_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "kw": 1e3, "dbm": 1e-3, "dbw": 1.0}
_SUFFIXES: dict[str, Any] = {
    "lat": ("", "n", "s"),
    "lon": ("", "e", "w"),
    "power": POWER_UNITS,
    "wanted": BITS,
    "priority": (),
}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
# No AP's budget is 10 dBm or less, so a column without a unit that stays this low is in watts.
_SURELY_WATTS = 10
# Few masts and few UEs are higher above the ground.
_TALL_M = 150


@dataclass(frozen=True)
class SiteTable:
    source: str
    """The file, for messages."""
    ground: np.ndarray
    """[n, 2]: (longitude, latitude) if `geographic`, else (x, y) in metres."""
    geographic: bool
    height_m: np.ndarray
    """NaN where none is given; the same for `power_w`."""
    name: np.ndarray | None
    power_w: np.ndarray | None
    row: np.ndarray | None = None
    """The number of each site's line, row or feature."""
    flags_used: frozenset[str] = frozenset()
    skipped: np.ndarray | None = None
    """Over all the rows of the body, those that had no position."""
    part: str | None = None
    wanted_rate_bps: np.ndarray | None = None
    priority: np.ndarray | None = None


def _split_unit(cell: Any, role: str) -> tuple[Any, str | None]:
    """`33 dBm` and `43.7° N` carry their own unit or sign."""
    if isinstance(cell, str) and cell and not cell[-1].isdigit() and len(cell) < 100:
        match = re.fullmatch(r"(.*\d)\s*°?\s*([a-zA-Z]*)", cell)
        if match and match[2].lower() in _SUFFIXES.get(role, METRES):
            return match[1], match[2].lower()
    return cell, None


def _is_blank(cell: Any) -> bool:
    return not isinstance(cell, Unstated) and tidy(str(cell)).lower() in BLANK


def _value(cell: Any, role: str, column: Column, options: TableOptions, read: NumberReader) -> float:
    if _is_blank(stated(cell)) and role in ("height", "power", "wanted", "priority"):
        return np.nan
    text, unit = _split_unit(cell, role)
    value = degrees(cell, _HEMISPHERES[role]) if role in _HEMISPHERES else None
    if value is None:
        value = read(text, below_thousand=role in _HEMISPHERES)
    if role == "power":
        unit = unit or options.power_unit or column.unit
        if unit is None and not 0 <= value <= _SURELY_WATTS:
            raise InputError(f"{cell} could be in W or in dBm; put the unit in the heading, or pass --power-unit")
        unit = unit or "w"
        value = _WATTS[unit] * (10 ** (min(value, 300) / 10) if unit.startswith("db") else value)
    elif role == "wanted":
        if not (unit or column.unit):
            raise InputError("the rate has no unit; call the column wanted_mbps")
        value *= BITS[unit or column.unit or ""]
    elif role in ("lat", "lon"):
        value = -abs(value) if unit in ("s", "w") else value
    else:
        value *= METRES.get(unit or column.unit or "m", 1)
    low, high = _RANGES[role]
    if not low <= value <= high:
        raise InputError(f"{cell} is not a possible {_MEANINGS[role]} ({low:g} to {high:g})")
    return value


def _start(rows: list[Row], options: TableOptions) -> tuple[int | None, int] | None:
    """Where the header is, if there is one, and where the sites begin. None if these rows are no site table."""
    for index, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        numbers = numbered(options, cells)
        position = [cells[numbers[role]] for role in ("lat", "lon", "x", "y") if role in numbers]
        if len(position) >= 2 and all(re.match(r"[NSEW]? *[-+−]?[.,]?\d", str(cell)) for cell in position):
            return None, index
        if is_header(cells, options) and (len(position) < 2 or all(position)):
            return index, index + 1
    for index, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        if (column := wkt_column(cells)) is not None:
            above = [i for i in range(index) if len(rows[i][1]) > column and not _is_blank(rows[i][1][column])]
            return (above[-1], above[-1] + 1) if above else (None, index)
    return None


def _body(table: Table, options: TableOptions) -> tuple[list[Any], list[Row]]:
    found = (0, 1) if table.crs is not None else _start(table.rows, options)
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
    last = table.rows[-1]
    if (
        table.ends_abruptly
        and last[0] == rows[-1][0]
        and len(last[1]) < min((len(cells) for _, cells in table.rows[start:-1]), default=0)
    ):
        raise InputError(f"line {last[0]}: the file is truncated in the middle of this row")
    return header, rows


def _columns(
    table: Table, options: TableOptions, budgets: bool
) -> tuple[Table, list[Row], dict[str, Column], list[str]]:
    """The table that is really read, its sites, its columns, and notes."""
    header, rows = _body(table, options)
    if table.crs is None and not is_header(header, options):
        column = next(column for _, cells in rows if (column := wkt_column(cells)) is not None)
        table = wkt_table(table, header, rows, column, options)
        header, rows = _body(table, options)
    if table.crs is not None:
        # A map's own geometry is its position, and `choose` treats a z beside degrees with the doubt that it needs.
        named = {role: name for role, name in options.named.items() if role in ("height", "name", "power")}
        columns, notes = choose(["lon", "lat", *header[2:]], replace(options, named=named), budgets)
        position = {"x": replace(columns.pop("lon"), heading="x"), "y": replace(columns.pop("lat"), heading="y")}
        return table, rows, position | columns, [*table.notes, *notes]
    return table, rows, *choose(header, options, budgets)


def _numbers(table: Table, rows: list[Row], columns: dict[str, Column], options: TableOptions) -> dict[str, np.ndarray]:
    numeric = {role: column for role, column in columns.items() if role != "name"}
    cells = (_split_unit(row[column.index], role)[0] for _, row in rows for role, column in numeric.items())
    read, values = NumberReader(cells, table.delimiter), {role: np.empty(len(rows)) for role in numeric}
    for role, column in numeric.items():
        for index, (number, row) in enumerate(rows):
            try:
                values[role][index] = _value(row[column.index], role, column, options, read)
            except InputError as error:
                message = f"{table.row_word} {number}, column '{column.heading}': {error}"
                if options.for_service or role not in ("wanted", "priority"):
                    raise InputError(message) from None
                warnings.warn(f"{message}; the column is passed over", IsacnetWarning, stacklevel=2)
                del values[role]
                break
    return values


def _ground(
    table: Table, rows: list[Row], columns: dict[str, Column], values: dict[str, np.ndarray], crs: Any
) -> tuple[np.ndarray, bool]:
    if "lat" in values:
        return np.column_stack([values["lon"], values["lat"]]), True
    ground = np.column_stack([values["x"], values["y"]])
    if crs:
        ground = to_degrees(ground, crs)
        if len(wrong := np.flatnonzero(~(np.abs(ground) <= [180, 90]).all(axis=1))):
            x, y = values["x"][wrong[0]], values["y"][wrong[0]]
            raise InputError(
                f"{table.row_word} {rows[wrong[0]][0]}: {x:g}, {y:g} is no place on Earth in {str(crs)[:40]}; x or "
                "the longitude comes first, and --crs names another system"
            )
        return ground, True
    unmarked = not (columns["x"].unit or columns["x"].named)
    if unmarked and 0 < np.ptp(ground, axis=0).max() < 0.5 and np.abs(ground).max() <= 180:
        flags = f"--lon-column {columns['x'].heading} --lat-column {columns['y'].heading}"
        raise InputError(
            "x and y span under half a metre, so they look like degrees; "
            f"if so, pass {flags if table.crs is None else '--crs EPSG:4326'}"
        )
    return ground, False


def _name(cell: Any) -> str:
    cell = cell.merged if isinstance(cell, Unstated) and cell.merged is not None else stated(cell)
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)[:200]


def read_sites(path: Path, options: TableOptions | None = None, budgets: bool = False) -> SiteTable:
    """Read a table or a map of sites. `budgets` says whether a power column counts, as it does for APs."""
    options = options or TableOptions()
    with located(path):
        table = read_table(path, lambda rows: _start(rows, options) is not None, options)
        table, rows, columns, notes = _columns(table, options, budgets)
        name = columns["name"].index if "name" in columns else None
        if name is not None and len(rows) > 1 and is_total(rows[-1][1][name]):
            notes.append(f"{table.row_word} {rows.pop()[0]} is a total, not a site, and is left out")
        position = [column.index for role, column in columns.items() if role in ("lat", "lon", "x", "y")]
        skipped = np.array([all(_is_blank(cells[index]) for index in position) for _, cells in rows])
        if skipped.all():
            raise InputError(f"no {table.row_word} has a position")
        if skipped.any():
            numbers = shortened(rows[index][0] for index in np.flatnonzero(skipped))
            notes.append(f"skipped {counted(skipped.sum(), table.row_word)} with no position: {numbers}")
        rows = [row for row, skip in zip(rows, skipped, strict=True) if not skip]
        values = _numbers(table, rows, columns, options)
        ground, geographic = _ground(table, rows, columns, values, options.crs if table.crs is None else table.crs)
        names = None if name is None else np.array([_name(cells[name]) for _, cells in rows])

    heights, power = values.get("height", np.full(len(rows), np.nan)), columns.get("power")
    if power and not (power.unit or options.power_unit) and any(str(c[power.index])[-1:].isdigit() for _, c in rows):
        notes.append(f"column '{power.heading}' has no unit and is read as watts; --power-unit says otherwise")
    if options.kind != "targets" and np.isfinite(heights).any() and (usual := np.nanmedian(heights)) > _TALL_M:
        notes.append(
            f"column '{columns['height'].heading}' is read as height above the ground, but at about {usual:.0f} m it "
            "looks like an altitude above sea level; if so, pass --height-column none"
        )
    for note in notes:
        warnings.warn(f"{path}: {note}", IsacnetWarning, stacklevel=2)
    flags = frozenset(role for role, column in columns.items() if column.named)
    numbered_rows = np.array([number for number, _ in rows])
    more = numbered_rows, flags, skipped, table.part, values.get("wanted"), values.get("priority")
    return SiteTable(str(path), ground, geographic, heights, names, values.get("power"), *more)
