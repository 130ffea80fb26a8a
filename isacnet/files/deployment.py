"""A user's tables and gain matrix, cropped and put on one local map."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isacnet.errors import InputError
from isacnet.files.columns import TableOptions
from isacnet.files.gains import GainUnit, read_gains
from isacnet.files.sites import SiteTable, read_sites
from isacnet.scenario.build import Deployment, Sites
from isacnet.scenario.geometry import Area

# Beyond this the flat map is off by more than 0.1%, and a stray row such as 0, 0 is the likelier story.
_FARTHEST_M = 500_000


@dataclass(frozen=True)
class Sources:
    aps: Path | None = None
    ues: Path | None = None
    targets: Path | None = None
    near: tuple[float, float] | None = None
    """(latitude, longitude), or (x, y) for tables in metres."""
    radius_m: float | None = None
    gains: Path | None = None
    gains_unit: GainUnit = "linear"
    options: TableOptions = field(default_factory=TableOptions)


def _on_map(tables: list[SiteTable], near: tuple[float, float] | None) -> tuple[list[np.ndarray], np.ndarray]:
    """Ground positions in metres, and the centre of the crop."""
    for table in tables[1:]:
        if table.geographic != tables[0].geographic:
            degrees, metres = (table, tables[0]) if table.geographic else (tables[0], table)
            raise InputError(f"{degrees.path} is in latitude and longitude, but {metres.path} in metres; use one kind")
    if not tables[0].geographic:
        return [table.ground for table in tables], np.array(near or (0, 0))
    from pyproj import Proj

    if near and not (abs(near[0]) <= 90 and abs(near[1]) <= 180):
        raise InputError(f"--near {near[0]:g},{near[1]:g} is not a possible latitude and longitude")
    # The middle site of each axis, not a mean, which would be far off across the date line.
    longitude, latitude = near[::-1] if near else np.sort(tables[0].ground, axis=0)[len(tables[0].ground) // 2]
    project = Proj(proj="aeqd", lat_0=latitude, lon_0=longitude, ellps="WGS84")
    return [np.column_stack(project(*table.ground.T.tolist())) for table in tables], np.zeros(2)


def _kept(table: SiteTable, distance_m: np.ndarray, radius_m: float | None, may_be_empty: bool) -> np.ndarray:
    if radius_m is None:
        if table.geographic and distance_m.max() > _FARTHEST_M:
            longitude, latitude = table.ground[distance_m.argmax()]
            raise InputError(
                f"{table.path}: site {distance_m.argmax() + 1} at {latitude:g}, {longitude:g} is "
                f"{distance_m.max() / 1000:,.0f} km "
                "from the others; mend it, or crop with --near and --radius-m"
            )
        return np.ones(len(distance_m), bool)
    if distance_m.min() > radius_m and not may_be_empty:
        raise InputError(
            f"{table.path}: the crop is empty: no site lies within {radius_m:g} m of --near; the nearest "
            f"is {distance_m.min():,.0f} m away"
        )
    return distance_m <= radius_m


def read_deployment(sources: Sources) -> Deployment:
    s = sources
    tables = {
        kind: read_sites(path, s.options, kind == "aps")
        for kind in ("aps", "ues", "targets")
        if (path := getattr(s, kind))
    }
    for role in s.options.named.keys() - {role for table in tables.values() for role in table.flags_used}:
        files = ", ".join(str(table.path) for table in tables.values())
        raise InputError(f"{files}: no usable column '{s.options.named[role]}', which --{role}-column names")

    sites, masks, area = {}, {}, None
    if tables:
        grounds, centre = _on_map(list(tables.values()), s.near)
        area = Area.circle(centre, s.radius_m) if s.radius_m else None
        for (kind, table), ground in zip(tables.items(), grounds, strict=True):
            masks[kind] = keep = _kept(table, np.hypot(*(ground - centre).T), s.radius_m, kind == "targets")
            name, power = (None if column is None else column[keep] for column in (table.name, table.power_w))
            sites[kind] = Sites(np.column_stack([ground, table.height_m])[keep], name, power)

    gain = None
    if s.gains:
        gain = read_gains(s.gains, s.gains_unit, s.options)
        if "aps" in masks and not gain[:, len(masks["aps"]) :].any():
            # Lines that end in a delimiter leave an empty column.
            gain = gain[:, : len(masks["aps"])]
        rows, columns = (
            masks.get(kind, np.ones(size, bool)) for kind, size in zip(("ues", "aps"), gain.shape, strict=True)
        )
        if gain.shape != (len(rows), len(columns)):
            hint = "; it looks transposed" if gain.shape == (len(columns), len(rows)) else ""
            raise InputError(
                f"{s.gains}: the matrix is {gain.shape[0]} × {gain.shape[1]}, but needs a row for each of "
                f"{len(rows)} UEs and a column for each of {len(columns)} APs{hint}"
            )
        gain = gain[np.ix_(rows, columns)]
    return Deployment(sites.get("aps"), sites.get("ues"), sites.get("targets"), area, gain)
