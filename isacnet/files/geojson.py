"""GeoJSON points as a table."""

from typing import Any

from isacnet.errors import InputError
from isacnet.files.columns import TableOptions, candidates
from isacnet.files.tables import Row, Table
from isacnet.storage import parse_json


def _points(feature: Any) -> list[Any]:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        raise InputError("it has no geometry")
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind not in ("Point", "MultiPoint"):
        raise InputError(f"its geometry is a {kind}, but sites must be points")
    points = [coordinates] if kind == "Point" else coordinates
    if not isinstance(points, list) or not all(isinstance(point, list) and len(point) >= 2 for point in points):
        raise InputError("its coordinates must be [longitude, latitude]")
    return points


def geojson_table(text: str, options: TableOptions) -> Table:
    """A header, then a row for each point. A third coordinate is an elevation by the standard, so it is left out."""
    content = parse_json(text)
    if not isinstance(content, dict):
        raise InputError("not GeoJSON: expected a FeatureCollection of points")
    features = [content] if content.get("type") == "Feature" else content.get("features")
    if not isinstance(features, list):
        raise InputError("not GeoJSON: expected a FeatureCollection of points")
    if content.get("crs") and not any(code in str(content["crs"]) for code in ("CRS84", "4326", "4269", "4258")):
        raise InputError("its 'crs' is not longitude and latitude; export it as WGS 84 (EPSG:4326)")

    found = []
    for number, feature in enumerate(features, 1):
        try:
            points = _points(feature)
        except InputError as error:
            raise InputError(f"feature {number}: {error}") from None
        properties = feature.get("properties")
        found += [(number, point, properties if isinstance(properties, dict) else {}) for point in points]
    keys = list({key: None for _, _, properties in found for key in properties})
    roles = candidates(keys, options)
    keys = [
        keys[column.index] for role in ("height", "z", "elevation", "name", "power") for column in roles.get(role, ())
    ]
    rows: list[Row] = [(0, ["longitude", "latitude", *keys])]
    for number, point, properties in found:
        rows.append((number, [*point[:2], *("" if properties.get(key) is None else properties[key] for key in keys)]))
    return Table(rows, "feature")
