"""A user's tables and gain matrix, cropped and put on one local map."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from isacnet.config import Config, ConfigLike, Scenario, changed, without_none
from isacnet.config.goals import named_goal
from isacnet.config.idle import warn_of_idle
from isacnet.config.loading import with_precoder
from isacnet.config.precoders import PrecoderLike
from isacnet.physics.arrays import refuse, typed
from isacnet.readers.gain_values import GainOptions
from isacnet.readers.gains import read_gains
from isacnet.readers.reading import reading
from isacnet.readers.sites import SiteTable, has_own_headings, look_like_degrees, read_sites
from isacnet.readers.sources import Sources
from isacnet.scenario.deployment import Deployment, Sites, checked_sizes
from isacnet.scenario.geometry import Area
from isacnet.scenario.local_map import FARTHEST_M, in_metres
from isacnet.support.errors import InputError
from isacnet.support.progress import progress
from isacnet.support.text import counted
from isacnet.support.warning import warn

if TYPE_CHECKING:
    from isacnet.physics.network import Network


def _table(sources: Sources, kind: str, numbers: bool, for_service: bool) -> SiteTable:
    source = getattr(sources, kind)
    if isinstance(source, Path):
        return read_sites(source, replace(sources.options(kind, numbers), for_service=for_service), kind == "aps")
    array = typed(kind, source, complex)
    array = np.column_stack([array.real, array.imag]) if array.ndim == 1 and np.iscomplexobj(source) else array
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not (len(array) or kind == "targets"):
        raise InputError(
            f"{kind} has shape {list(array.shape)}, but must be [n, 2] or [n, 3]: x, y and height in metres"
        )
    array = typed(kind, array, float)
    height = array[:, 2] if array.shape[1] == 3 else np.full(len(array), np.nan)
    refuse(kind, height < 0, "has a negative height")
    options = sources.options(kind)
    if {options.units.get(role, "m") for role in ("x", "height")} != {"m"}:
        raise InputError(f"{kind} is an array, which takes no units; give it in metres")
    if options.crs:
        from isacnet.readers.maps import to_degrees

        return SiteTable(kind, to_degrees(array[:, :2], options.crs), True, height, taken=f"x and y in {options.crs}")
    if "x" not in options.units and look_like_degrees(array[:, :2], kind):
        advice = f"give longitude, latitude and crs='EPSG:4326'; if not, {kind}_columns='xy_unit=m'"
        raise InputError(f"{kind} looks like degrees; if so, {advice}")
    return SiteTable(kind, array[:, :2], False, height)


def _tables(sources: Sources, for_service: bool) -> dict[str, SiteTable]:
    kinds = [kind for kind in ("aps", "ues", "targets") if sources.has(kind)]
    # Numbers that were given for all tables are for those that need them, if some do.
    files = [kind for kind in kinds if isinstance(getattr(sources, kind), Path)]
    numbered = files
    if files[1:] and any(name.isdecimal() for name in sources.named().values()):
        bare = [kind for kind in files if not has_own_headings(getattr(sources, kind), sources.options(kind))]
        numbered = bare or files
    tables = {kind: _table(sources, kind, kind in numbered, for_service) for kind in kinds}
    for kind, table in tables.items():
        for role, heading in sources.own(kind).items():
            if role in sources.options(kind).named and role not in table.flags_used and heading.lower() != "none":
                raise InputError(f"{table.source}: no usable column '{heading}', which --{kind}-columns names")
    used = {role for table in tables.values() for role in table.flags_used}
    for role, heading in sources.named().items():
        if role not in used and heading.lower() != "none":
            names = ", ".join(table.source for table in tables.values())
            raise InputError(f"{names}: no usable column '{heading}', which --{role}-column names")
    parts: dict[tuple[Path, str], str] = {}
    for kind, table in tables.items():
        if table.part and (first := parts.setdefault((Path(table.source).resolve(), table.part), kind)) != kind:
            raise InputError(
                f"{table.source}: '{table.part}' would be read both for --{first} and for --{kind}; name each table's "
                f"own with --{first}-sheet and --{kind}-sheet"
            )
    return tables


def _on_map(tables: list[SiteTable], near: tuple[float, float] | None) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Ground positions in metres, and for geographic tables the map's origin."""
    for table in tables[1:]:
        if table.geographic != tables[0].geographic:
            degrees, metres = (table, tables[0]) if table.geographic else (tables[0], table)
            raise InputError(
                f"{degrees.source} is in latitude and longitude, but {metres.source} in metres; use one kind, or name "
                "the metres' coordinate system with --crs"
            )
    if not tables[0].geographic:
        return [table.ground for table in tables], None
    if near and not (abs(near[0]) <= 90 and abs(near[1]) <= 180):
        raise InputError(f"--near {near[0]:g},{near[1]:g} is not a possible latitude and longitude")
    # The middle site of each axis, not a mean, which would be far off across the date line.
    origin = np.array(near) if near else np.sort(tables[0].ground, axis=0)[len(tables[0].ground) // 2, ::-1]
    return [in_metres(table.ground, origin) for table in tables], origin


def _kept(table: SiteTable, distance_m: np.ndarray, radius_m: float | None, may_be_empty: bool) -> np.ndarray:
    if radius_m is None:
        if table.geographic and distance_m.max(initial=0) > FARTHEST_M:
            longitude, latitude = table.ground[distance_m.argmax()]
            raise InputError(
                f"{table.source}: site {distance_m.argmax() + 1} at {latitude:g}, {longitude:g} is "
                f"{distance_m.max() / 1000:,.0f} km from the others; mend it, or crop with --near and --radius-m"
            )
        return np.arange(len(distance_m))
    if not may_be_empty and distance_m.min() > radius_m:
        raise InputError(
            f"{table.source}: the crop is empty: no site lies within {radius_m:g} m of --near; the nearest "
            f"is {distance_m.min():,.0f} m away"
        )
    return np.flatnonzero(distance_m <= radius_m)


def _one_a_spot(table: SiteTable, kept: np.ndarray, merge: bool) -> np.ndarray:
    """Licence registers have a row for each sector and band of a site."""
    first = np.sort(np.unique(table.ground[kept], axis=0, return_index=True)[1])
    if len(first) < len(kept) and not merge:
        message = (
            f"{table.source}: its {len(kept):,} APs stand on only {counted(len(first), 'spot')}; if the rows are "
            "sectors or bands of one site, --merge-sectors keeps the first of each"
        )
        warn(message, stacklevel=2)
    return kept[first] if merge else kept


def read_deployment(s: Sources, for_service: bool = False) -> Deployment:
    near, tables = s.centre(), _tables(s, for_service)
    sites, kept, area, origin = {}, {}, None, None
    if tables:
        grounds, origin = _on_map(list(tables.values()), near)
        centre = np.array(near) if near and origin is None else np.zeros(2)
        area = Area.circle(centre, s.radius_m) if s.radius_m else None
        for (kind, table), ground in zip(tables.items(), grounds, strict=True):
            keep = _kept(table, np.hypot(*(ground - centre).T), s.radius_m, kind == "targets")
            kept[kind] = keep = _one_a_spot(table, keep, s.merge_sectors) if kind == "aps" else keep
            whole = table.name, table.power_w, table.row, table.wanted_rate_bps, table.priority, table.azimuth_deg
            columns = (None if column is None else column[keep] for column in (*whole, table.min_rate_bps))
            sites[kind] = Sites(np.column_stack([ground, table.height_m])[keep], *columns)
    placed = sites.get("aps"), sites.get("ues"), sites.get("targets"), area
    lines = [line for kind, table in tables.items() for line in reading(kind, table, kept[kind])]
    if not s.has("gains"):
        return Deployment(*placed, origin_deg=origin, readings=tuple(lines))
    given = GainOptions(s.gains_unit or "linear", s.gains_rows, s.gains_labels, s.gains_noise_dbm, s.gains_drop)
    given = replace(
        given, tx_dbm=s.gains_tx_dbm, missing=s.missing_gains(), column=s.gains_column, drop_axis=s.gains_drop_axis
    )
    gains = read_gains(s.gains, given, s.options("gains"), tables.get("ues"), tables.get("aps"))
    matrix = gains.matrix[kept.get("ues", slice(None))][:, kept.get("aps", slice(None))]
    return Deployment(*placed, matrix, origin, gains.ue_name, gains.ap_name, (*lines, *gains.reading))


def prepared(
    sources: Sources, config: Config, stored: bool = False, goal: str | None = None, tiles: bool = False
) -> tuple[Config, Deployment | None]:
    """The deployment if there is one, and the config with the numbers of UEs and targets to draw. Sizes are checked.

    `stored` says that the networks come from files instead, `goal` names one that is not the config's, and `tiles` that
    the network may never be held whole.
    """
    if stored and sources.given():
        raise InputError("give either stored networks or tables of positions (--aps and the like), not both")
    if not sources.given():
        warn_of_idle(config.scenario, ["stored"] if stored else [])
        if not stored:
            checked_sizes(config.scenario, None, tiles)
        return config, None
    sources.check()
    if config.scenario.wrap_around:
        raise InputError("scenario.wrap_around is for random drops on a square; real sites and gains have no images")
    counts = without_none(num_ues=sources.random_ues, num_targets=sources.random_targets or 0)
    config, before = changed(config, scenario=counts), config.scenario
    agreed = {name: getattr(Scenario(), name) for name, count in counts.items() if getattr(before, name) == count}
    warn_of_idle(before.model_copy(update=agreed), ["deployment", *sources.given()])
    with progress("Reading the tables"):
        deployment = read_deployment(sources, "wanted_rate_bps" in named_goal(goal or config.goal.name).terms)
    with sources.blamed():
        checked_sizes(config.scenario, deployment, tiles)
    return config, deployment


def deploy(
    aps: Any = None,
    ues: Any = None,
    targets: Any = None,
    gains: Any = None,
    *,
    config: ConfigLike = "paper",
    precoder: PrecoderLike | None = None,
    seed: int = 0,
    **flags: Any,
) -> "Network":
    """A network on real sites, as `isacnet allocate --aps …` builds it.

    `aps`, `ues` and `targets` are paths of tables, or arrays [n, 2] or [n, 3] of x, y and height in metres. `gains`
    is a path or an array [UEs, APs]; an array is linear unless `gains_unit` says otherwise. The other keywords are
    the command's flags, such as `random_ues=16`, `near=(43.778, 11.235)`, `radius_m=400` and `lat_column="Breite"`.
    """
    from isacnet.physics.masts import warn_of_deafened
    from isacnet.scenario.build import drawn

    (sources := Sources.of({"aps": aps, "ues": ues, "targets": targets, "gains": gains} | flags)).check()
    settings, deployment = prepared(sources, with_precoder(config, precoder))
    with sources.blamed():
        network = drawn(settings, seed, known=deployment)
    warn_of_deafened(network)
    return network
