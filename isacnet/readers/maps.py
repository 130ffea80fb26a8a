"""Points with a coordinate system, as a table: from KML, shapefiles and GeoPackages through GDAL, and from WKT."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacnet import limits
from isacnet.errors import InputError
from isacnet.readers.columns import candidates
from isacnet.readers.guards import damage
from isacnet.readers.numbers import BLANK
from isacnet.readers.table import Row, Table, TableOptions, chosen_part
from isacnet.text import counted

# A feature's number, its coordinates, and its properties.
Point = tuple[int, list[Any], dict[str, Any]]

_POSITION_ROLES = ("lat", "lon", "x", "y")
_WKT = re.compile(
    r"(?:SRID=(?P<srid>\d+);)? *(?:MULTI)?POINT *(?:Z|M|ZM)? *(?:EMPTY|\(+ *(?P<x>[^ ()]+) +(?P<y>[^ (),]+)[^(),]*\)+)",
    re.IGNORECASE,
)


def point_table(points: list[Point], crs: Any, options: TableOptions) -> Table:
    """x and y, then those properties that could matter. Properties that repeat the position do not."""
    keys = list({key: None for _, _, properties in points for key in properties})
    found = candidates(keys, options)
    keys = [keys[i] for i in sorted({c.index for role in found if role not in _POSITION_ROLES for c in found[role]})]
    rows: list[Row] = [(0, ["x", "y", *keys])]
    for number, point, properties in points:
        rows.append((number, [*point[:2], *("" if properties.get(key) is None else properties[key] for key in keys)]))
    return Table(rows, "feature", crs=crs)


def to_degrees(ground: np.ndarray, crs: Any) -> np.ndarray:
    """(longitude, latitude) in WGS 84."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(pyproj.CRS.from_user_input(crs), "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{str(crs)[:60]!r} is no known coordinate system; name one as in --crs EPSG:25832") from None
    return np.column_stack(transformer.transform(*ground.T.tolist()))


def wkt_column(cells: list[Any]) -> int | None:
    return next((i for i, cell in enumerate(cells) if isinstance(cell, str) and _WKT.fullmatch(cell)), None)


def wkt_table(table: Table, header: list[Any], rows: list[Row], column: int, options: TableOptions) -> Table:
    """Without an SRID or --crs, points are in degrees if they can be, and else in metres."""
    points, systems = list[Point](), set()
    for number, cells in rows:
        match = _WKT.fullmatch(str(cells[column]))
        if not match and str(cells[column]).lower() not in BLANK:
            place = f"{table.row_word} {number}, column '{header[column]}'"
            raise InputError(f"{place}: {str(cells[column])[:40]!r} is not a single point, as in POINT (11.25 43.77)")
        systems |= {f"EPSG:{match['srid']}"} if match and match["srid"] else set()
        position = [match[axis] or "" if match else "" for axis in "xy"]
        points.append((number, position, dict(zip(map(str, header), cells, strict=False))))
    if len(systems) > 1:
        raise InputError(f"column '{header[column]}' mixes the coordinate systems {', '.join(sorted(systems))}")
    large = any(
        re.match(r"[-+]?(\d{4}|[2-9]\d\d|19\d|18[1-9])", text) for _, position, _ in points for text in position
    )
    crs = options.crs or next(iter(systems), None if large else "EPSG:4326")
    notes = () if crs else (f"the points in '{header[column]}' are not degrees and are read as metres; see --crs",)
    found = point_table(points, crs or "", options)
    return replace(found, row_word=table.row_word, delimiter=table.delimiter, part=table.part, notes=notes)


def _wkb_points(geometry: bytes | None) -> Iterator[list[Any]]:
    """Nothing for lines and polygons."""
    if geometry is None:
        yield ["", ""]
        return
    order = "<" if geometry[0] else ">"
    kind, count = struct.unpack_from(order + "II", geometry, 1)
    for start in {1: [5], 4: range(14, 14 + 21 * count, 21)}.get(kind, ()):
        point = struct.unpack_from(order + "dd", geometry, start)
        yield list(point) if np.isfinite(point).all() else ["", ""]


def map_table(path: Path, kind: str, options: TableOptions) -> Table:
    """A KML file's folders are read together unless one is named. A GeoPackage's layers are not."""
    import pyogrio.raw

    with damage(kind):
        layers = {name: shape for name, shape in pyogrio.list_layers(path.resolve()) if shape}
        if kind != "KML" or options.sheet:
            names = [chosen_part("layer", list(layers), options, lambda name: "Point" in layers[name])]
        else:
            names = list(layers)
        points, crs, number, others = list[Point](), None, 0, 0
        for name in names:
            facts, _, geometries, fields = pyogrio.raw.read(
                path.resolve(), layer=name, force_2d=True, encoding=options.encoding, max_features=limits.TABLE_CELLS
            )
            limits.check("cells in the table", len(geometries) * (2 + len(fields)), limits.TABLE_CELLS)
            crs, columns = facts["crs"], [[None if v != v else v for v in field.tolist()] for field in fields]
            for geometry, *values in zip(geometries, *columns, strict=True):
                number, found = number + 1, list(_wkb_points(geometry))
                points += [(number, point, dict(zip(facts["fields"], values, strict=True))) for point in found]
                others += not found
    if not points:
        raise InputError(f"it holds no points{', only lines or polygons' if others else ''}, but sites must be points")
    notes = [f"left out {counted(others, 'feature')} with lines or polygons"] if others else []
    if not (options.crs or crs):
        notes.append("it names no coordinate system, so x and y are read as metres; see --crs")
    return replace(point_table(points, options.crs or crs or "", options), part=", ".join(names), notes=tuple(notes))
