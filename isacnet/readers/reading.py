"""Saying what was read from a site table, and what is doubtful about it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.readers.columns import POSITION, Column, described, wanted_roles
from isacnet.readers.headings import meaning
from isacnet.readers.site_values import QUANTITIES, Values
from isacnet.readers.table import Table, TableOptions
from isacnet.readers.units import written
from isacnet.support.text import decodable, shortened, span

TITLES = {"aps": "APs", "ues": "UEs", "targets": "Targets", "gains": "Gains", "area": "Area"}
# Few masts and few UEs are higher above the ground.
_TALL_M = 150
_HINTS = {"azimuth": "a direction"}


def doubts(sites: Any, values: Values, options: TableOptions, budgets: bool) -> list[str]:
    notes, columns = [], values.columns
    lacking = {_HINTS.get(role, f"a {role}"): role for role in wanted_roles(options, budgets) if role not in columns}
    for heading, what in sites.passed.items():
        flag = options.flag(lacking.get(what or "", "")).replace("HEADING", heading)
        if what == "a height" and what in lacking and meaning(heading).role in ("elevation", "z"):
            notes.append(
                f"column '{heading}' may be above sea level, so it is not used as a height; if it is above the "
                f"ground, name it with {flag}"
            )
        elif what in lacking and "tilt" not in heading.lower():
            notes.append(f"column '{heading}' is not used; {flag} would use it")
        elif what == "a unit" or (what == "a part of a position" and meaning(heading).part):
            notes.append(f"column '{heading}' is not used, though it may hold {what}")
    if (power := columns.get("power")) and not power.parts and "none" in values.units_seen("power", "none"):
        notes.append(f"column '{power.heading}' has no unit and is read as watts; --power-unit says otherwise")
    if "height" in columns and values.axis and "foot" in values.axis.unit_name and not values.units["height"]:
        flag = f"--{options.kind}-columns height_unit=ft says otherwise"
        notes.append(f"column '{columns['height'].heading}' is read as metres, though x and y are in feet; {flag}")
    if (
        options.kind != "targets"
        and np.isfinite(sites.height_m).any()
        and (usual := np.nanmedian(sites.height_m)) > _TALL_M
    ):
        notes.append(
            f"column '{columns['height'].heading}' is read as height above the ground, but at about {usual:.0f} m it "
            "looks like an altitude above sea level; if so, pass --height-column none"
        )
    if sites.geographic and len(sites.ground) > 1 and not (sites.ground % 1).any():
        notes.append("all its positions are whole degrees; minutes and seconds may stand in columns that were not read")
    return notes


def taken(table: Table, header: list[Any], values: Values, columns: dict[str, Column]) -> str:
    usual = {"x": "m", "y": "m", "height": "m", "power": "w", "lat": "deg", "lon": "deg", "azimuth": "deg"}
    if values.axis:
        usual |= dict.fromkeys("xy", f"{values.axis.unit_name} of {str(values.crs)[:24]}")
    parts = [f"the position from {table.position_from} in {usual['x']}"] if table.crs is not None else []
    for role, column in columns.items():
        if table.crs is None or role not in POSITION:
            unit = " or ".join(map(written, values.units_seen(role, usual.get(role))))
            parts.append(f"{QUANTITIES.get(role, [role])[0]} from {described(column, header, unit)}")
    return ", ".join(parts)


def heading_of(kind: str, source: object, part: str | None) -> str:
    """The file's name alone, since a plan is passed on."""
    name = "an array" if source == kind else decodable(Path(str(source)).name)
    return f"{TITLES[kind]} from {name}" + (f" ({part})" if part else "")


def passed_over(kind: str, others: Sequence[str]) -> list[str]:
    """A line on the other things in a file, if there are any."""
    return [f"{TITLES[kind]}, passed over: {shortened(others, 24)}."] if others else []


def reading(kind: str, sites: Any, kept: np.ndarray) -> list[str]:
    """One line on what was read, and one on what was not."""
    total, ground = len(sites.ground if sites.skipped is None else sites.skipped), sites.ground[kept]
    extent = []
    if len(kept) and sites.geographic:
        extent = [f"latitude {span(ground[:, 1], 7)}", f"longitude {span(ground[:, 0], 7)}"]
    elif len(kept):
        extent = [f"{axis} {span(values, 4)} m" for axis, values in zip("xy", ground.T, strict=True)]
    for words, values, unit in (("height", sites.height_m, "m"), ("budget", sites.power_w, "W")):
        if values is not None and np.isfinite(values[kept]).any():
            extent.append(f"{words} {span(values[kept])} {unit}")
    count = f"Kept {len(kept):,} of {total:,}" + (f": {', '.join(extent)}." if extent else ".")
    lines = [f"{heading_of(kind, sites.source, sites.part)}: {sites.taken}. {count}"]
    if sites.passed:
        named = [f"'{heading}' (may hold {what})" for heading, what in sites.passed.items() if what]
        others = shortened((f"'{heading}'" for heading, what in sites.passed.items() if not what), 12)
        lines.append(f"{TITLES[kind]}, columns passed over: {', '.join(filter(None, [*named, others]))}.")
    return lines + passed_over(kind, sites.others)
