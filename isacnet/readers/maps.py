"""Points with a coordinate system, as a table: from shapefiles and GeoPackages through GDAL, and from text."""

import re
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isacnet.readers.columns import POSITION
from isacnet.readers.guards import damage
from isacnet.readers.headings import Meaning, meaning, words
from isacnet.readers.numbers import BLANK
from isacnet.readers.table import Row, Table, TableOptions, chosen_part, other_parts
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.text import counted

# A feature's number, its coordinates, and its properties.
Point = tuple[int, list[Any], dict[str, Any]]

_AXES = [Meaning(role) for role in POSITION]
_SIDE_FILES = {"shapefile": (".shx", ".dbf", ".prj", ".cpg"), "GeoPackage": (".gpkg-wal",)}
_PAIR = re.compile(r"[(\[]? *([-+]?\d+\.\d+) *[,; ] *([-+]?\d+\.\d+) *[)\]]?")
_PAIR_HEADING = r"coord|koord|locat|posit|\bgps|\bgeo|point|\blat|\bx ?y\b"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"\(? *(?P<x>[-+]?{_NUMBER}) *(?P<y>[-+] *{_NUMBER}) *[ij] *\)?", re.IGNORECASE)
_WKT = re.compile(
    r"(?:SRID=(?P<srid>\d+);)? *(?:MULTI)?POINT *(?:Z|M|ZM)? *(?:EMPTY|\(+ *(?P<x>[^ ()]+) +(?P<y>[^ (),]+)"
    r"(?: +(?P<z>[^ (),]+))?[^(),]*\)+)",
    re.IGNORECASE,
)


def point_table(points: list[Point], crs: Any) -> Table:
    """x, y and any z, then the properties. Those that repeat the position are left out."""
    keys = [key for key in dict.fromkeys(key for *_, own in points for key in own) if meaning(key) not in _AXES]
    axes = ["x", "y"]
    if any(point[2:] and point[2] not in (0, "0", "", None) for _, point, _ in points):
        axes.append("third coordinate" if any(meaning(key).role == "z" for key in keys) else "z")
    limits.check("cells in the table", len(points) * len(keys), limits.TABLE_CELLS)
    rows: list[Row] = [(0, [*axes, *keys])]
    for number, point, properties in points:
        cells = [*[*point, ""][: len(axes)], *map(properties.get, keys)]
        rows.append((number, ["" if cell is None else cell for cell in cells]))
    return Table(rows, "feature", crs=crs)


def coordinate_system(crs: Any) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{str(crs)[:60]!r} is no known coordinate system; name one as in --crs EPSG:25832") from None


def to_degrees(ground: np.ndarray, crs: Any) -> np.ndarray:
    """(longitude, latitude) in WGS 84."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(coordinate_system(crs), "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{str(crs)[:60]!r} is not tied to the Earth; name a system as in --crs EPSG:25832") from None
    return np.column_stack(transformer.transform(*ground.T.tolist()))


def _parsed(cell: Any, heading: Any) -> dict[str, Any] | None:
    """A WKT point; x + jy in metres; or two decimals under a heading of a position, as lat,lon unless it says not."""
    if not isinstance(cell, str):
        return None
    if match := _WKT.fullmatch(cell):
        return match.groupdict()
    if match := _COMPLEX.fullmatch(cell):
        return {"x": match["x"], "y": match["y"].replace(" ", ""), "in_metres": True}
    if not (match := _PAIR.fullmatch(cell)) or not re.search(_PAIR_HEADING, text := " ".join(words(heading))):
        return None
    return dict(zip("xy" if re.search(r"(lon|lng).*lat|\bx ?y\b", text) else "yx", match.groups(), strict=True))


def point_column(cells: list[Any], above: list[Any]) -> int | None:
    """`above` is the row that may hold the headings."""
    return next((i for i, cell in enumerate(cells) if _parsed(cell, above[i] if above[i:] else "")), None)


def text_points(table: Table, header: list[Any], rows: list[Row], column: int, options: TableOptions) -> Table:
    """Without an SRID or --crs, points are in degrees if they can be, and else in metres."""
    points, systems, heading = list[Point](), set(), header[column]
    keys = [str(key) or f"column {number}" for number, key in enumerate(header, 1)]
    in_metres = False
    for number, cells in rows:
        found = _parsed(cells[column], heading) or {}
        in_metres |= "in_metres" in found
        if not found and str(cells[column]).lower() not in BLANK:
            place = f"{table.row_word} {number}, column '{heading}'"
            raise InputError(f"{place}: {str(cells[column])[:40]!r} is not a single point, as in POINT (11.25 43.77)")
        systems |= {f"EPSG:{found['srid']}"} if found.get("srid") else set()
        properties = {key: cell for index, (key, cell) in enumerate(zip(keys, cells, strict=False)) if index != column}
        points.append((number, [found.get(axis) or "" for axis in "xyz"], properties))
    if len(systems) > 1:
        raise InputError(f"column '{heading}' mixes the coordinate systems {', '.join(sorted(systems))}")
    large = any(re.match(r"[-+]?(\d{4}|[2-9]\d\d|19\d|18[1-9])", text) for _, at, _ in points for text in at[:2])
    crs = options.crs or next(iter(systems), None if large or in_metres else "EPSG:4326")
    notes = (
        () if crs or in_metres else (f"the points in '{heading}' are not degrees and are read as metres; see --crs",)
    )
    found_table = point_table(points, crs or "")
    kept = {"row_word": table.row_word, "delimiter": table.delimiter, "part": table.part, "others": table.others}
    return replace(found_table, **kept, notes=notes, position_from=f"'{heading}'")  # type: ignore[arg-type]


def _wkb_points(geometry: bytes | None) -> Iterator[list[Any]]:
    """Nothing for lines and polygons."""
    if geometry is None:
        yield ["", ""]
        return
    order = "<" if geometry[0] else ">"
    kind, count = struct.unpack_from(order + "II", geometry, 1)
    # A third coordinate is marked by a high bit, or by adding 1000.
    axes = 3 if kind & 0x80000000 or kind // 1000 in (1, 3) else 2
    size, kind = 5 + 8 * axes, (kind & 0xFFFF) % 1000
    for start in {1: [5], 4: range(14, 14 + size * count, size)}.get(kind, ()):
        point = struct.unpack_from(order + "d" * axes, geometry, start)
        yield list(point) if np.isfinite(point[:2]).all() else ["", ""]


@contextmanager
def _under_our_name(path: Path, kind: str) -> Iterator[Path]:
    """GDAL and pyogrio take `!`, `;` and more in a name for instructions, and would open other files."""
    with tempfile.TemporaryDirectory() as folder:
        if re.search("[!;?#]", folder):
            raise InputError("the folder for temporary files has one of ! ; ? # in its name; set TMPDIR to another")
        for other in path.parent.iterdir():
            if other.stem == path.stem and other.suffix.lower() in _SIDE_FILES[kind] and other.is_file():
                limits.check(f"size in bytes of {other.name}", other.stat().st_size, limits.TABLE_BYTES)
                shutil.copyfile(other, Path(folder, f"map{other.suffix.lower()}"))
        yield shutil.copyfile(path, Path(folder, "map.shp" if kind == "shapefile" else "map.gpkg"))


class Layer(NamedTuple):
    name: str | None
    """None for a shapefile, which has only one."""
    others: tuple[str, ...]
    facts: dict[str, Any]
    geometries: Any
    """In WKB."""
    fields: Any


def read_layer(path: Path, kind: str, options: TableOptions, shape: str) -> Layer:
    """The named layer, or else the one of that `shape`. One that declares no shape may be of any."""
    import pyogrio.raw

    with _under_our_name(path, kind) as copy, damage(kind):
        layers = {name: own for name, own in pyogrio.list_layers(copy) if own}
        if kind == "shapefile":
            options = replace(options, sheet=None) if options.sheet == path.stem else options
        name = chosen_part(
            "layer",
            list(layers),
            options,
            lambda name: shape in layers[name],
            lambda name: layers[name].startswith(("Unknown", "GeometryCollection")),
        )
        # Room is set aside for as many features as the file claims.
        about = pyogrio.read_info(copy, layer=name, force_feature_count=True)
        limits.check("features that the file claims", about["features"], path.stat().st_size)
        limits.check("cells in the table", about["features"] * (2 + len(about["fields"])), limits.TABLE_CELLS)
        facts, _, geometries, fields = pyogrio.raw.read(copy, layer=name, encoding=options.encoding)
    return Layer(name if kind == "GeoPackage" else None, other_parts("layer", layers, name), facts, geometries, fields)


def map_table(path: Path, kind: str, options: TableOptions) -> Table:
    name, others, facts, geometries, fields = read_layer(path, kind, options, "Point")
    with damage(kind):
        columns = [[None if v != v else v for v in field.tolist()] for field in fields]
        features = [
            (list(_wkb_points(geometry)), dict(zip(facts["fields"], values, strict=True)))
            for geometry, *values in zip(geometries, *columns, strict=True)
        ]
    return replace(feature_table(features, facts["crs"], options), part=name, others=others)


def feature_table(features: list[tuple[list[list[Any]], dict[str, Any]]], crs: Any, options: TableOptions) -> Table:
    """From each feature's points and properties. One without points is a line or a polygon."""
    points = [(number, point, own) for number, (found, own) in enumerate(features, 1) for point in found]
    others = sum(not found for found, _ in features)
    if not points:
        raise InputError(f"it holds no points{', only lines or polygons' if others else ''}, but sites must be points")
    notes = [f"left out {counted(others, 'feature')} with lines or polygons"] if others else []
    if not (options.crs or crs):
        notes.append("it names no coordinate system, so x and y are read as metres; see --crs")
    return replace(point_table(points, options.crs or crs or ""), notes=tuple(notes))
