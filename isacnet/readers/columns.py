"""Which column of a site table is which, and which others may matter."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from isacnet.readers.headings import hint, meaning, plain_words, stated_unit
from isacnet.readers.numbers import is_blank
from isacnet.readers.table import Row, TableOptions
from isacnet.readers.units import unit_of
from isacnet.support.errors import InputError

POSITION = ("lat", "lon", "x", "y")
_NAMES = "name apname sitename uename targetname cellname label site nameen nome nom nombre id siteid apid".split()
_SIDES = {"lat": {"n", "s", "north", "south"}, "lon": {"e", "w", "east", "west"}}
_SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str | None
    named: bool = False
    parts: dict[str, int] = field(default_factory=dict)
    """The columns that complete it: its `unit`, `minutes`, `seconds` or `side`."""


def numbered(options: TableOptions, first_row: list[Any]) -> dict[str, int]:
    """The roles whose columns are named by number, from 1. Under headings that count, a number is a heading."""
    texts = [str(cell) for cell in first_row if cell != ""]
    if any(texts == [str(i) for i in range(start, start + len(texts))] for start in (0, 1)):
        return {}
    given = {role: int(name) for role, name in options.named.items() if name.isdecimal() and len(name) < 6}
    return {role: number - 1 for role, number in given.items() if 1 <= number <= len(first_row)}


def candidates(header: list[Any], options: TableOptions) -> dict[str, list[Column]]:
    """Every column that could fill each role. A named one pushes out the others, and a plain one the likely."""
    named, plain, likely = (dict[str, list[Column]]() for _ in range(3))
    numbers = numbered(options, header)
    for index, heading in enumerate(header):
        own = plain_words(heading)
        flagged = [
            role
            for role, name in options.named.items()
            if (numbers[role] == index if role in numbers else own and plain_words(name) == own)
        ]
        for role in flagged:
            named.setdefault(role, []).append(Column(index, str(heading), stated_unit(heading, role), named=True))
        if not flagged and (found := meaning(heading)).role and found.part in ("", "likely"):
            column = Column(index, str(heading), stated_unit(heading, found.role))
            (likely if found.part else plain).setdefault(found.role, []).append(column)
    texts = ["".join(plain_words(heading)) for heading in header]
    if name := next((name for name in _NAMES if name in texts), None):
        plain["name"] = [Column(texts.index(name), str(header[texts.index(name)]), None)]
    if {"x", "y"} & named.keys() and not {"lat", "lon"} & named.keys():
        plain = {role: columns for role, columns in plain.items() if role not in ("lat", "lon")}
    return likely | plain | named


def is_header(cells: list[Any], options: TableOptions) -> bool:
    roles = candidates(cells, options).keys() if len(cells) < 5000 else set()
    return {"lat", "lon"} <= roles or {"x", "y"} <= roles


def wanted_roles(options: TableOptions, budgets: bool) -> list[str]:
    roles = ["height", "name"]
    if budgets:
        roles += ["power", "azimuth"]
    if options.kind == "ues":
        roles += ["wanted", "priority", "min"]
    return [role for role in roles if options.named.get(role, "").lower() != "none"]


def choose(
    header: list[Any], rows: list[Row], options: TableOptions, budgets: bool, z_is_height: bool
) -> dict[str, Column]:
    """The columns to read. Latitude and longitude win over x and y, and beside them a z may be above sea level."""
    found = candidates(header, options)
    geographic = {"lat", "lon"} <= found.keys()
    if "z" in found and "height" not in found and (z_is_height or not geographic):
        found["height"] = found["z"]
    if len(found.get("azimuth", ())) > 1:
        # One for each sector of a site, which is a single AP here.
        del found["azimuth"]
    roles = [*(("lat", "lon") if geographic else ("x", "y")), *wanted_roles(options, budgets)]
    for role in roles:
        if len(found.get(role, ())) > 1:
            headings = " and ".join(f"'{column.heading}'" for column in found[role])
            raise InputError(f"the columns {headings} could each be the {role}; name one with {options.flag(role)}")
    return _completed({role: found[role][0] for role in roles if role in found}, header, rows)


def _values(rows: list[Row], index: int) -> set[str]:
    return {str(cells[index]).lower() for _, cells in rows[:_SAMPLE_ROWS] if not is_blank(cells[index])}


def _unit_column_is_for(heading: Any, values: set[str], chosen: dict[str, Column]) -> list[str]:
    """A column of units goes with the role in its heading, or else with the only one that can have them."""
    if not values:
        return []
    said, position = meaning(heading), list[str](role for role in ("x", "y") if role in chosen)
    if said.part == "unit" and said.role:
        role = "height" if said.role in ("z", "elevation") and _stands_for(said.role, chosen) else said.role
        return position if role == "xy" else [role] if role in chosen else []
    bare = set(plain_words(heading)) <= {"unit", "units", "uom", "einheit"}
    roles = [role for role in chosen if all(unit_of(value, role) for value in values)] if bare else []
    if "height" in roles and position and {unit_of(value, "height") for value in values} != {"m"}:
        raise InputError(
            f"column '{heading}' may give the unit of x and y or of the height; call it xy_unit or height_unit"
        )
    return roles


def _stands_for(role: str, chosen: dict[str, Column]) -> bool:
    return "height" in chosen and meaning(chosen["height"].heading).role == role


def _completed(chosen: dict[str, Column], header: list[Any], rows: list[Row]) -> dict[str, Column]:
    """With the further columns that hold a unit, minutes, seconds or a hemisphere."""
    taken, parts = {column.index for column in chosen.values()}, {role: dict[str, int]() for role in chosen}
    free = {index: _values(rows, index) for index in range(len(header)) if index not in taken}
    sides = {role: [i for i, values in free.items() if values and values <= own] for role, own in _SIDES.items()}
    for index, values in free.items():
        for role in _unit_column_is_for(header[index], values, chosen):
            parts[role]["unit"] = index
        said = meaning(header[index])
        for role in chosen.keys() & _SIDES.keys():
            whole = all(re.fullmatch(r"[-+−]?\d+([.,]0*)?", value) for value in _values(rows, chosen[role].index))
            if said.role == role and said.part in ("minutes", "seconds") and whole:
                parts[role][said.part] = index
            paired = all(len(found) == 1 for found in sides.values())
            if index in sides[role] and (paired or said.role == role or hint(header[index]) == "a part of a position"):
                parts[role]["side"] = index
    return {role: replace(column, parts=parts[role]) for role, column in chosen.items()}


def passed_over(header: list[Any], rows: list[Row], chosen: dict[str, Column]) -> dict[str, str | None]:
    """The heading of each column that is not read and not empty, with what it may hold by its heading or its cells."""
    taken = {index for column in chosen.values() for index in (column.index, *column.parts.values())}
    passed: dict[str, str | None] = {}
    for index in range(len(header)):
        if index not in taken and (values := _values(rows, index)):
            endings = [re.sub(r"^[-+]?[\d.,]+ *", "", value) for value in values]
            by_cells = None
            for what, role in (("a height", "height"), ("a power", "power")):
                if all(unit_of(ending, role) for ending in endings):
                    by_cells = "a unit" if set(endings) <= values else what
            if any(values <= own for own in _SIDES.values()):
                by_cells = "a part of a position"
            passed[str(header[index]) or f"column {index + 1}"] = by_cells or hint(header[index])
    return passed


def described(column: Column, header: list[Any], unit: str) -> str:
    """Such as `'lat_deg' and 'lat_min'`, or `'mast' in ft`."""
    others = [f"'{header[index]}'" for part, index in column.parts.items() if part != "unit"]
    source = " and ".join([f"'{column.heading}'", *others])
    if "unit" in column.parts:
        return f"{source} in the unit of '{header[column.parts['unit']]}'"
    return f"{source} in {unit}" if unit else source
