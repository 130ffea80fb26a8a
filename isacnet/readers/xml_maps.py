"""KML and GPX. GDAL is not used for them, since it hides a point's altitude mode and misreads decimal commas."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from isacnet.readers.maps import feature_table
from isacnet.readers.table import Table, TableOptions, chosen_part
from isacnet.support.errors import InputError

_DEGREES = "EPSG:4326"


def xml_kind(text: str) -> str | None:
    found = re.match(r"\s*(?:<[?!][^>]*>\s*|<!--.{0,2000}?-->\s*){0,9}<(?:\w+:)?(kml|gpx)\b", text[:8192], re.DOTALL)
    return found[1].upper() if found else None


def xml_root(text: str, kind: str) -> Element:
    if "<!ENTITY" in text:
        raise InputError(f"this {kind} file defines entities, which are never expanded; export it again without them")
    # Namespaces vary by version and are often not declared, so all prefixes go.
    text = re.sub(r"(</?)\w+:(?=\w)", r"\1", re.sub(r"^\s*<\?xml[^>]*>", "", text))
    try:
        return ElementTree.fromstring(re.sub(r"""\s(?:xmlns|\w+:\w+)\s*=\s*(?:"[^"<]*"|'[^'<]*')""", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not a readable {kind} file; it may be truncated or damaged ({error})") from None


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _points(placemark: Element, number: int) -> Iterator[tuple[list[Any], bool]]:
    """Each with whether its altitude is above the ground."""
    for point in placemark.iter("Point"):
        text = _text(point, "coordinates")
        numbers = re.split(r"\s*,\s*", text) if text else ["", ""]
        if len(numbers) not in (2, 3):
            raise InputError(
                f"feature {number}: a point has {len(numbers)} numbers, {text[:40]!r}, but must be longitude,latitude "
                "and perhaps an altitude; write them with decimal points"
            )
        yield numbers, _text(point, "altitudeMode") == "relativeToGround"


def _kml(root: Element, options: TableOptions) -> Table:
    """Its folders are read together unless one is named."""
    folders = {_text(part, "name"): part for part in root.iter() if part.tag in ("Folder", "Document")}
    name = chosen_part("layer", list(folders), options) if options.sheet else None
    features, grounded = [], []
    for number, placemark in enumerate((root if name is None else folders[name]).iter("Placemark"), 1):
        properties = {field.get("name", ""): (field.text or "").strip() for field in placemark.iter("SimpleData")}
        properties |= {field.get("name", ""): _text(field, "value") for field in placemark.iter("Data")}
        if title := _text(placemark, "name"):
            properties = {"Name": title} | properties
        found = list(_points(placemark, number))
        shaped = found or placemark.find(".//coordinates") is not None or placemark.find(".//coord") is not None
        features.append(([point for point, _ in found] if shaped else [["", ""]], properties))
        grounded += found
    is_height, unclear = any(above for _, above in grounded), 0
    for point, above in grounded:
        if not above and point[2:] and (is_height or not point[2].strip("0.")):
            unclear += bool(point.pop().strip("0."))
    table = replace(feature_table(features, _DEGREES, options), part=name, z_is_height=is_height)
    note = f"the altitudes of {unclear} of its points are not relative to the ground, and are not used"
    return replace(table, notes=(*table.notes, note)) if unclear else table


def _gpx(root: Element, options: TableOptions) -> Table:
    """Its waypoints, or the points of its tracks or routes. `ele` is above sea level."""
    kinds = {"waypoints": "wpt", "tracks": "trkpt", "routes": "rtept"}
    held = {name: points for name, tag in kinds.items() if (points := list(root.iter(tag)))}
    name = chosen_part("layer", list(held), options)
    features: list[Any] = [
        ([[point.get("lon", ""), point.get("lat", ""), _text(point, "ele")]], {"name": _text(point, "name")})
        for point in held[name]
    ]
    return replace(feature_table(features, _DEGREES, options), part=name)


def xml_table(text: str, kind: str, options: TableOptions) -> Table:
    return (_kml if kind == "KML" else _gpx)(xml_root(text, kind), options)
