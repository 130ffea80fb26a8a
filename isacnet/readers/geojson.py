"""GeoJSON points as a table."""

from typing import Any

from isacnet.readers.maps import point_table
from isacnet.readers.table import Table, TableOptions
from isacnet.support.errors import InputError
from isacnet.support.storage import parse_json


def _points(feature: Any) -> list[Any]:
    geometry = feature.get("geometry") if isinstance(feature, dict) else ""
    if geometry is None or (isinstance(geometry, dict) and geometry.get("coordinates") == []):
        return [["", ""]]
    if not isinstance(geometry, dict):
        raise InputError("it has no geometry")
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind not in ("Point", "MultiPoint"):
        raise InputError(f"its geometry is a {kind}, but sites must be points")
    points = [coordinates] if kind == "Point" else coordinates
    if not isinstance(points, list) or not all(isinstance(point, list) and len(point) >= 2 for point in points):
        raise InputError("its coordinates must be [longitude, latitude]")
    return points


def stated_crs(content: dict[str, Any]) -> str | None:
    crs = content.get("crs") or {}
    crs = crs.get("properties", crs) if isinstance(crs, dict) else {"name": crs}
    if not isinstance(crs, dict) or (crs and not {"name", "code"} & crs.keys()):
        raise InputError("its 'crs' names no coordinate system; export it as WGS 84 (EPSG:4326)")

    return str(crs.get("name") or crs.get("code")) if crs else None


def parsed_geojson(text: str) -> Any:
    content = parse_json(text)
    if isinstance(content, dict) and content.get("type") == "Topology":
        raise InputError("this is TopoJSON; export it as GeoJSON, as with `ogr2ogr out.geojson in.topojson`")
    return content


def geojson_table(text: str, options: TableOptions) -> Table:
    """A third coordinate is an elevation by the standard, so it is no height unless the user says so."""
    content = parsed_geojson(text)
    if not isinstance(content, dict):
        raise InputError("not GeoJSON: expected a FeatureCollection of points")
    features = [content] if content.get("type") == "Feature" else content.get("features")
    if not isinstance(features, list):
        raise InputError("not GeoJSON: expected a FeatureCollection of points")
    crs = stated_crs(content)
    found = []
    for number, feature in enumerate(features, 1):
        try:
            points = _points(feature)
        except InputError as error:
            raise InputError(f"feature {number}: {error}") from None
        properties = feature.get("properties")
        properties = properties if isinstance(properties, dict) else {}
        properties = ({} if feature.get("id") is None else {"id": feature["id"]}) | properties
        found += [(number, point, properties) for point in points]
    return point_table(found, options.crs or crs or "EPSG:4326")
