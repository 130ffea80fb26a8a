"""An area from the polygons of a map file: GeoJSON, KML, a shapefile or a GeoPackage, also zipped."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from isacnet.readers.geojson import parsed_geojson, stated_crs
from isacnet.readers.guards import damage
from isacnet.readers.maps import coordinate_system, read_layer, to_degrees
from isacnet.readers.reading import heading_of, passed_over
from isacnet.readers.table import TableOptions
from isacnet.readers.tables import gdal_kind, is_archive, unpacked
from isacnet.readers.xml_maps import xml_kind, xml_root
from isacnet.scenario.local_map import FARTHEST_M, in_degrees, in_metres
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.storage import read_text
from isacnet.support.text import counted, figure, shortened, span
from isacnet.support.warning import warn

_DEGREES = "EPSG:4326"
# From the nearest site. A whole area that is farther is refused, and a part of one is warned of.
_FAR_M = 10_000
_WIDEST_IN_DEGREES = 30
_IN_METRES = "; the sites are in metres, so its corners must be too"
# Points are only counted.
_SOME_POINT = shapely.Point(0, 0)


class Outline(NamedTuple):
    area: Any
    readings: list[str]
    """What was read, and what was passed over."""


def _polygon(rings: list[Any]) -> shapely.Polygon:
    shell, *holes = (np.array([point[:2] for point in ring], float) for ring in rings)
    return shapely.Polygon(shell, holes)


def _line(points: list[Any]) -> shapely.LineString:
    return shapely.LineString([[float(value) for value in point[:2]] for point in points] if points[1:] else None)


def _in_geojson(thing: Any) -> Iterator[Any]:
    if not isinstance(thing, dict):
        return
    kind = str(thing.get("type"))
    make = {"Polygon": _polygon, "LineString": _line, "Point": lambda _: _SOME_POINT}.get(kind.removeprefix("Multi"))
    if make:
        yield from map(make, filter(None, thing["coordinates"] if kind.startswith("Multi") else [thing["coordinates"]]))
    for inner in (*thing.get("features", ()), *thing.get("geometries", ()), thing.get("geometry")):
        yield from _in_geojson(inner)


def _kml_points(element: Any) -> list[list[str]]:
    return [point.split(",") for point in re.sub(r"\s*,\s*", ",", element.text or "").split()]


def _in_kml(text: str) -> Iterator[Any]:
    root = xml_root(text, "KML")
    for number, polygon in enumerate(root.iter("Polygon"), 1):
        sides = (polygon.iterfind(f"{side}BoundaryIs//coordinates") for side in ("outer", "inner"))
        rings = [_kml_points(ring) for side in sides for ring in side]
        if any(len(point) not in (2, 3) for ring in rings for point in ring):
            raise InputError(f"polygon {number}: each point must be longitude,latitude and perhaps an altitude")
        yield _polygon(rings)
    for place in (".//LineString", ".//Placemark/LinearRing", ".//MultiGeometry/LinearRing"):
        yield from (_line(_kml_points(line)) for line in root.iterfind(f"{place}/coordinates"))
    yield from (_SOME_POINT for _ in root.iter("Point"))


class _Shapes(NamedTuple):
    geometries: list[Any]
    crs: Any
    """The coordinate system that the file states."""
    part: str | None = None
    others: tuple[str, ...] = ()


def _shapes(path: Path, options: TableOptions, packed: bool = False) -> _Shapes:
    if is_archive(path) and not packed:
        with unpacked(path, options) as (inner, part, others):
            found = _shapes(inner, replace(options, sheet=None) if part else options, True)
            return found._replace(part=part or found.part, others=others + found.others)
    if kind := gdal_kind(path):
        layer = read_layer(path, kind, options, "Polygon")
        with damage(kind):
            return _Shapes(list(shapely.from_wkb(layer.geometries)), layer.facts["crs"], layer.name, layer.others)
    text = read_text(path, limits.TABLE_BYTES, options.encoding)
    if options.sheet:
        raise InputError("--area-layer is for GeoPackages and archives; all polygons of this file count")
    if xml_kind(text) == "KML":
        with damage("KML"):
            return _Shapes(list(_in_kml(text)), _DEGREES)
    if not text.lstrip().startswith("{"):
        raise InputError("an area must be polygons in GeoJSON, KML, a shapefile or a GeoPackage")
    content = parsed_geojson(text)
    with damage("GeoJSON"):
        return _Shapes(list(_in_geojson(content)), stated_crs(content))


def _on_the_map(points: np.ndarray, crs: Any, options: TableOptions, origin_deg: np.ndarray | None) -> np.ndarray:
    if not np.isfinite(points).all():
        raise InputError("a corner of a polygon is not a finite number")
    if origin_deg is None:
        if crs and not coordinate_system(crs).is_engineering:
            raise InputError(
                f"it is in {str(crs)[:40]}, but the sites are in plain metres; name their system with --crs"
            )
        return points
    fits_degrees = (np.abs(points) <= [180, 90]).all()
    degrees = to_degrees(points, crs or (_DEGREES if fits_degrees else options.crs or _DEGREES))
    if not (np.abs(degrees) <= [180, 90]).all():
        raise InputError(
            "its corners are no places on Earth; the longitude comes first, and --crs names another system"
        )
    return in_metres(degrees, origin_deg)


def _left_out(parts: list[Any]) -> tuple[list[str], int]:
    """What is no polygon, in words; and how many of those lines are closed."""
    lines = [part for part in parts if isinstance(part, shapely.LineString)]
    closed = sum(line.is_closed for line in lines)
    counts = {"closed line": closed, "line": len(lines) - closed}
    counts["point"] = sum(isinstance(part, shapely.Point) for part in parts)
    return [counted(count, noun) for noun, count in counts.items() if count], closed


def _check_is_in_metres(area: Any, sites_m: np.ndarray) -> None:
    """Beside sites in metres, a region in degrees would pass for a few square metres."""
    corners = np.reshape(area.bounds, (2, 2))
    like_degrees = (np.abs(corners) <= [180, 90]).all()
    if like_degrees and np.ptp(corners, axis=0).max() < min(_WIDEST_IN_DEGREES, np.ptp(sites_m, axis=0).max() / 5):
        raise InputError(
            f"its corners look like degrees, since as metres they cover {figure(area.area)} m²{_IN_METRES}"
        )


def _check_near(path: Path, polygons: np.ndarray, sites_m: np.ndarray, origin_deg: np.ndarray | None) -> None:
    apart_m = shapely.distance(polygons, shapely.multipoints(sites_m))
    if apart_m.min() > _FAR_M:
        raise InputError(
            f"the area lies {figure(apart_m.min() / 1000)} km from any site; x or the longitude comes first"
        )
    if apart_m.max() > _FAR_M:
        spot = shapely.get_coordinates(polygons[apart_m.argmax()])[0]
        first, second = spot if origin_deg is None else in_degrees(spot, origin_deg)[::-1].round(5) + 0
        cause = (
            f"polygon {apart_m.argmax() + 1} at {first:g}, {second:g} lies {figure(apart_m.max() / 1000)} km from any "
            "site; remove it, if it is a stray"
        )
        if apart_m.max() > FARTHEST_M:
            raise InputError(cause)
        warn(f"{path}: {cause}", stacklevel=2)


def _extent(area: Any, origin_deg: np.ndarray | None) -> str:
    corners = shapely.get_coordinates(area)
    if origin_deg is None:
        return f"x {span(corners[:, 0], 4)} m, y {span(corners[:, 1], 4)} m"
    longitude, latitude = in_degrees(corners, origin_deg).T
    return f"latitude {span(latitude, 7)}, longitude {span(longitude, 7)}"


def read_outline(path: Path, options: TableOptions, sites_m: np.ndarray, origin_deg: np.ndarray | None) -> Outline:
    """The union of a file's polygons, in metres on the map of the sites at `sites_m` [n, 2]."""
    with located(path):
        found = _shapes(path, options)
        parts = shapely.get_parts(shapely.get_parts(np.array(found.geometries, object)))
        parts = [part for part in parts if not part.is_empty]
        polygons = [part for part in parts if isinstance(part, shapely.Polygon)]
        left_out, closed = _left_out(parts)
        if not polygons:
            advice = f"; it holds {shortened(left_out)}" if left_out else ""
            raise InputError(f"it holds no polygon, so the area is empty{advice}")
        placed = shapely.transform(polygons, lambda points: _on_the_map(points, found.crs, options, origin_deg))
        area = shapely.union_all(shapely.make_valid(placed, method="structure", keep_collapsed=False))
        if area.area < 1:
            raise InputError(
                f"the area is empty: its polygons cover under 1 m²{_IN_METRES if origin_deg is None else ''}"
            )
        if origin_deg is None:
            _check_is_in_metres(area, sites_m)
        _check_near(path, placed, sites_m, origin_deg)
    if closed:
        message = (
            f"{path}: left out {counted(closed, 'closed line')}; to count as area, each must be drawn as a polygon"
        )
        warn(message, stacklevel=2)
    size = f"{counted(len(polygons), 'polygon')} of {figure(area.area / 1e6)} km² in all"
    reading = f"{heading_of('area', path, found.part)}: {size}, at {_extent(area, origin_deg)}."
    return Outline(area, [reading, *passed_over("area", [*left_out, *found.others])])
