"""Site tables: positions, with optional heights, names, budgets, azimuths and demands."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from isacnet.readers.columns import POSITION, Column, choose, is_header, passed_over
from isacnet.readers.maps import point_column, text_points, to_degrees
from isacnet.readers.numbers import is_blank
from isacnet.readers.reading import doubts, taken
from isacnet.readers.site_rows import fit, header_and_sites
from isacnet.readers.site_values import Values
from isacnet.readers.table import Row, Table, TableOptions, is_total
from isacnet.readers.tables import read_table
from isacnet.readers.workbook import Unstated, stated
from isacnet.support.errors import InputError, located
from isacnet.support.text import counted, shortened
from isacnet.support.warning import gathered, warn


@dataclass(frozen=True)
class SiteTable:
    source: str
    """The file, for messages."""
    ground: np.ndarray
    """[n, 2]: (longitude, latitude) if `geographic`, else (x, y) in metres."""
    geographic: bool
    height_m: np.ndarray
    """NaN where none is given; the same for budgets and demands."""
    name: np.ndarray | None = None
    power_w: np.ndarray | None = None
    wanted_rate_bps: np.ndarray | None = None
    priority: np.ndarray | None = None
    azimuth_deg: np.ndarray | None = None
    min_rate_bps: np.ndarray | None = None
    row: np.ndarray | None = None
    """The number of each site's line, row or feature."""
    flags_used: frozenset[str] = frozenset()
    skipped: np.ndarray | None = None
    """Over all the rows of the body, those that had no position."""
    part: str | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    """Every column that a matrix's labels could refer to, by heading."""
    taken: str = "x, y and any height in metres"
    """In words, which column was read as what."""
    passed: dict[str, str | None] = field(default_factory=dict)
    """The other columns, with what each may hold."""
    others: tuple[str, ...] = ()
    """The other parts of its file."""


def _columns(
    table: Table, options: TableOptions, budgets: bool
) -> tuple[Table, list[Any], list[Row], dict[str, Column]]:
    """The table that is really read, its header, its sites and its columns."""
    header, rows = header_and_sites(table, options)
    if table.crs is None and not is_header(header, options):
        column = next((found for _, cells in rows if (found := point_column(cells, header)) is not None), None)
        if column is None:
            raise InputError("give the numbers of both --x-column and --y-column, or of --lat-column and --lon-column")
        header, rows = header_and_sites(table := text_points(table, header, rows, column, options), options)
    if table.crs is None:
        return table, header, rows, choose(header, rows, options, budgets, False)
    # A map's own geometry is its position, and its z gets the doubt that one beside degrees does.
    own = replace(options, named={role: name for role, name in options.named.items() if role not in POSITION})
    columns = choose(["lon", "lat", *header[2:]], rows, own, budgets, table.z_is_height)
    del columns["lon"], columns["lat"]
    return table, header, rows, {"x": Column(0, "x", None), "y": Column(1, "y", None)} | columns


def look_like_degrees(ground: np.ndarray, kind: str) -> bool:
    """In metres these would all stand in one room that lies far from the origin, or most APs within half a metre."""
    spots = np.unique(ground, axis=0)
    if len(spots) < 2 or np.abs(spots).max() > 180 or np.abs(spots).max(axis=0).min() > 90:
        return False
    span, fine = np.ptp(spots, axis=0).max(), (spots.round(2) != spots).any()
    crowded = kind == "aps" and np.median(KDTree(spots).query(spots, 2)[0][:, 1]) < 0.5 and fine
    return bool(span < 0.5 or crowded or (kind == "aps" and fine and span < min(20, np.abs(spots).min(axis=0).max())))


def _ground(table: Table, values: Values, kind: str) -> tuple[np.ndarray, bool]:
    if "lat" in values.columns:
        return np.column_stack([values.of("lon"), values.of("lat")]), True
    given, x, y = np.column_stack([values.of("x"), values.of("y")]), values.columns["x"], values.columns["y"]
    if values.crs:
        ground = to_degrees(given, values.crs)
        if len(wrong := np.flatnonzero(~(np.abs(ground) <= [180, 90]).all(axis=1))):
            first, second = given[wrong[0]]
            raise InputError(
                f"{table.row_word} {values.rows[wrong[0]][0]}: {first:g}, {second:g} is no place on Earth in "
                f"{str(values.crs)[:40]}; x or the longitude comes first, and --crs names another system"
            )
        return ground, True
    if not (values.units["x"] or x.named or x.parts) and look_like_degrees(given, kind):
        flags = (
            f"--lon-column {x.heading} --lat-column {y.heading}" if table.headed else "--lat-column and --lon-column"
        )
        raise InputError(
            f"x and y look like degrees, since as metres they span only {np.ptp(given, axis=0).max():.2g} m; if so, "
            f"pass {flags if table.crs is None else '--crs EPSG:4326'}, and if not, --{kind}-columns xy_unit=m"
        )
    return given, False


def _label(cell: Any) -> str:
    cell = cell.merged if isinstance(cell, Unstated) and cell.merged is not None else cell
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)[:200]


def _name(cell: Any) -> str:
    return _label(stated(cell) if isinstance(cell, Unstated) and cell.merged is None else cell)


def _skipped(table: Table, rows: list[Row], columns: dict[str, Column], notes: list[str]) -> np.ndarray:
    """A mask of the rows that are skipped. A last row of totals is taken off `rows`."""
    if "name" in columns and len(rows) > 1 and is_total(rows[-1][1][columns["name"].index]):
        notes.append(f"{table.row_word} {rows.pop()[0]} is a total, not a site, and is left out")
    position = [column.index for role, column in columns.items() if role in POSITION]
    skipped = np.array([any(is_blank(cells[index]) for index in position) for _, cells in rows])
    if skipped.all():
        raise InputError(f"no {table.row_word} has a position")
    if skipped.any():
        numbers = shortened(rows[index][0] for index in np.flatnonzero(skipped))
        notes.append(f"skipped {counted(skipped.sum(), table.row_word)} with no position: {numbers}")
    return skipped


def _is_needed(role: str, column: Column, options: TableOptions) -> bool:
    """Whether a fault in a column stops the reading. Other columns are passed over, with a warning."""
    if role == "azimuth":
        return column.named
    return options.for_service or role not in ("wanted", "priority")


def read_sites(path: Path, options: TableOptions | None = None, budgets: bool = False) -> SiteTable:
    """Read a table or a map of sites. `budgets` says whether powers and azimuths count, as they do for APs."""
    options = options or TableOptions()
    with located(path):
        table, header, rows, columns = _columns(read_table(path, partial(fit, options), options), options, budgets)
        notes = list(table.notes)
        skipped = _skipped(table, rows, columns, notes)
        values = Values(table, [row for row, skip in zip(rows, skipped, strict=True) if not skip], columns, options)
        rows, found = values.rows, dict[str, Any]()
        ground, geographic = _ground(table, values, options.kind)
        for role in values.columns.keys() - set(POSITION):
            try:
                found[role] = values.of(role)
            except InputError as error:
                if _is_needed(role, columns[role], options):
                    raise
                notes.append(f"{error}; the column is passed over")
                del columns[role]
        names = [_name(cells[columns["name"].index]) for _, cells in rows] if "name" in columns else []
    measured = {column.index for column in values.columns.values()}
    sites = SiteTable(
        str(path),
        ground,
        geographic,
        found.get("height", np.full(len(rows), np.nan)),
        np.array(names) if any(names) else None,
        found.get("power"),
        found.get("wanted"),
        found.get("priority"),
        found.get("azimuth"),
        found.get("min"),
        row=np.array([number for number, _ in rows]),
        flags_used=frozenset(role for role, column in columns.items() if column.named),
        skipped=skipped,
        part=table.part,
        others=table.others,
        labels={str(h): [_label(cells[i]) for _, cells in rows] for i, h in enumerate(header) if i not in measured},
        taken=taken(table, header, values, columns),
        passed=passed_over(header, rows, columns),
    )
    for note in notes + doubts(sites, values, options, budgets):
        warn(f"{path}: {note}", stacklevel=2)
    return sites


def has_own_headings(path: Path, options: TableOptions) -> bool:
    """Whether its position can be found with no column's number."""
    options = options.without_numbers()
    try:
        with gathered():
            return _columns(read_table(path, partial(fit, options), options), options, False)[0].headed
    except InputError:
        return False
