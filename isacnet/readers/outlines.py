"""An area from the polygons of a map file: GeoJSON, KML, a shapefile or a GeoPackage, also zipped."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from isacnet.readers.geojson import stated_crs
from isacnet.readers.guards import damage
from isacnet.readers.maps import coordinate_system, read_layer, to_degrees
from isacnet.readers.table import TableOptions
from isacnet.readers.tables import gdal_kind, is_archive, unpacked
from isacnet.readers.xml_maps import xml_kind, xml_root
from isacnet.scenario.local_map import in_metres
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.storage import parse_json, read_text

_DEGREES = "EPSG:4326"


def _polygon(rings: list[Any]) -> shapely.Polygon:
    shell, *holes = (np.array([point[:2] for point in ring], float) for ring in rings)
    return shapely.Polygon(shell, holes)


def _in_geojson(thing: Any) -> Iterator[shapely.Polygon]:
    if not isinstance(thing, dict):
        return
    if (kind := thing.get("type")) in ("Polygon", "MultiPolygon"):
        yield from map(_polygon, filter(None, [thing["coordinates"]] if kind == "Polygon" else thing["coordinates"]))
    for inner in (*thing.get("features", ()), *thing.get("geometries", ()), thing.get("geometry")):
        yield from _in_geojson(inner)


def _in_kml(text: str) -> Iterator[shapely.Polygon]:
    for number, polygon in enumerate(xml_root(text, "KML").iter("Polygon"), 1):
        texts = (
            ring.text or ""
            for side in ("outer", "inner")
            for ring in polygon.iterfind(f"{side}BoundaryIs//coordinates")
        )
        rings = [[point.split(",") for point in re.sub(r"\s*,\s*", ",", text).split()] for text in texts]
        if any(len(point) not in (2, 3) for ring in rings for point in ring):
            raise InputError(f"polygon {number}: each point must be longitude,latitude and perhaps an altitude")
        yield _polygon(rings)


def _shapes(path: Path, options: TableOptions, packed: bool = False) -> tuple[list[Any], Any]:
    """With the coordinate system that the file states."""
    if is_archive(path) and not packed:
        with unpacked(path, options) as (inner, part):
            return _shapes(inner, replace(options, sheet=None) if part else options, True)
    if kind := gdal_kind(path):
        _, facts, geometries, _ = read_layer(path, kind, options, "Polygon")
        with damage(kind):
            return list(shapely.from_wkb(geometries)), facts["crs"]
    text = read_text(path, limits.TABLE_BYTES, options.encoding)
    if options.sheet:
        raise InputError("--area-layer is for GeoPackages and archives; all polygons of this file count")
    if xml_kind(text) == "KML":
        with damage("KML"):
            return list(_in_kml(text)), _DEGREES
    if not text.lstrip().startswith("{"):
        raise InputError("an area must be polygons in GeoJSON, KML, a shapefile or a GeoPackage")
    content = parse_json(text)
    with damage("GeoJSON"):
        return list(_in_geojson(content)), stated_crs(content)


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


def read_outline(path: Path, options: TableOptions, origin_deg: np.ndarray | None) -> Any:
    """The union of its polygons, in metres on the sites' map. Points and lines are passed over."""
    with located(path):
        shapes, crs = _shapes(path, options)
        parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
        polygons = [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
        if not polygons:
            raise InputError("it holds no polygon, so the area is empty")
        placed = shapely.transform(polygons, lambda points: _on_the_map(points, crs, options, origin_deg))
        area = shapely.union_all(shapely.make_valid(placed, method="structure", keep_collapsed=False))
        if area.area < 1:
            hint = "; the sites are in metres, so its corners must be too" if origin_deg is None else ""
            raise InputError(f"the area is empty: its polygons cover under 1 m²{hint}")
    return area
