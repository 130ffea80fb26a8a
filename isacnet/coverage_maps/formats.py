"""Each format of `coverage --out`: how to write it, and how to know an earlier one."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from isacnet.coverage_maps.contents import MAP_TERMS, CoverageContents
from isacnet.coverage_maps.page import MARK, map_page
from isacnet.formats import outputs
from isacnet.formats.outputs import Format, is_page_of, starts_with
from isacnet.formats.writers import write_csv
from isacnet.scenario.local_map import in_degrees, unbroken
from isacnet.support.storage import atomic, write_json, write_text

FORMAT_VERSION = 1
_LAYER = "squares"
_CSV_HEADER = r"x_m,y_m,policy,height_m,median_rate_bps,[\w,]*,area_m2(,lon,lat)?(,unannounced_share)?\r?\n"


def _about(result: CoverageContents) -> dict[str, Any]:
    head = {"format_version": FORMAT_VERSION, "generator": MARK, "summary": result.summary, "holes": result.holes}
    words = {"assumptions": result.assumptions, "terms": MAP_TERMS}
    return head | words | {"warnings": result.remarks, "readings": result.readings}


def _rings(result: CoverageContents) -> np.ndarray:
    """[rows, 5, 2]"""
    corners, origin_deg = result.grid.corners_m[:, [0, 1, 2, 3, 0]], result.sites.origin_deg
    corners = corners if origin_deg is None else unbroken(in_degrees(corners, origin_deg)).round(7)
    return np.tile(corners, (len(result.rows) // len(corners), 1, 1))


def _write_csv(path: Path, result: CoverageContents) -> None:
    write_csv(path, list(result.rows[0]), (list(row.values()) for row in result.rows))


def _write_geojson(path: Path, result: CoverageContents) -> None:
    features = [
        {"type": "Feature", "properties": row, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for row, ring in zip(result.rows, _rings(result).tolist(), strict=True)
    ]
    write_json(path, outputs.feature_collection(_about(result), features, result.sites.origin_deg is not None))


def _write_geopackage(path: Path, result: CoverageContents) -> None:
    import pyogrio.raw

    names = list(result.rows[0])
    kinds = {"policy": object, "ue_samples": int, "target_samples": int}
    fields: list[np.ndarray] = [np.array([row[name] for row in result.rows], kinds.get(name, float)) for name in names]
    about = {key: v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for key, v in _about(result).items()}
    crs = outputs.LOCAL_METRES if result.sites.origin_deg is None else "EPSG:4326"
    # GDAL reads instructions into some names, so it writes under one of ours.
    with tempfile.TemporaryDirectory() as folder, atomic(path) as scratch:
        own, shapes = Path(folder, "map.gpkg"), shapely.to_wkb(shapely.polygons(_rings(result)))
        pyogrio.raw.write(
            own, shapes, fields, names, layer=_LAYER, geometry_type="Polygon", crs=crs, layer_metadata=about
        )
        shutil.copyfile(own, scratch)


def _write_figure(path: Path, result: CoverageContents) -> None:
    from isacnet.coverage_maps.figure import write_figure

    write_figure(path, result)


def _has_our_mark(path: Path) -> bool:
    data = path.read_bytes()
    return f"Creator\0{MARK}".encode() in data[:400] or f"/Creator ({MARK})".encode() in data


def _is_our_geopackage(path: Path) -> bool:
    """Not once somebody has added a layer or a style."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            layers = database.execute("SELECT table_name FROM gpkg_contents").fetchall()
            notes = database.execute("SELECT metadata FROM gpkg_metadata").fetchall()
    except sqlite3.Error:
        return False
    return layers == [(_LAYER,)] and f">{MARK}<" in str(notes)


FORMATS = {
    ".html": Format(lambda path, result: write_text(path, map_page(result)), is_page_of(MARK)),
    ".csv": Format(_write_csv, starts_with(_CSV_HEADER)),
    ".geojson": Format(_write_geojson, starts_with(rf'\{{\s*"type": "FeatureCollection",\s*"isacnet".*"{MARK}"')),
    ".gpkg": Format(_write_geopackage, _is_our_geopackage),
    ".png": Format(_write_figure, _has_our_mark),
    ".pdf": Format(_write_figure, _has_our_mark),
}


def check_outputs(paths: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    outputs.check_apart(paths, inputs)
    for path in paths:
        outputs.check_replaceable(path, FORMATS, "an earlier coverage map", overwrite)
