"""The numbers in a site table's columns, in metres, degrees, watts and bit/s."""

import re
from typing import Any

import numpy as np

from isacnet.config.base import MIN_RATE_RANGE_BPS, PRIORITY_RANGE, WANTED_RANGE_BPS
from isacnet.readers.columns import POSITION, Column
from isacnet.readers.maps import coordinate_system
from isacnet.readers.numbers import NumberReader, degrees, is_blank
from isacnet.readers.table import Row, Table, TableOptions
from isacnet.readers.units import checked_unit, converted, unit_of, written
from isacnet.readers.workbook import stated
from isacnet.support.errors import InputError

# Each role in words, and its range.
QUANTITIES = {
    "lat": ("latitude", -90, 90),
    "lon": ("longitude", -180, 180),
    "x": ("x", -1e8, 1e8),
    "y": ("y", -1e8, 1e8),
    "height": ("height", 0, 1e5),
    "power": ("budget", 0, 1e6),
    "azimuth": ("azimuth", -360, 360),
    "wanted": ("wanted rate", *WANTED_RANGE_BPS),
    "min": ("least rate", *MIN_RATE_RANGE_BPS),
    "priority": ("priority", *PRIORITY_RANGE),
}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
# No AP's budget is 10 dBm or less, so a column without a unit that stays this low is in watts.
_SURELY_WATTS = 10


def _split_unit(cell: Any, role: str) -> tuple[Any, str | None]:
    """`33 dBm` and `43.7° N` carry their own unit or side."""
    if isinstance(cell, str) and cell and not cell[-1].isdigit() and len(cell) < 100:
        number, ending = match.groups() if (match := re.fullmatch(r"(.*\d)\s*°?\s*([a-zA-Z/]*)", cell)) else ("", "?")
        if role in _HEMISPHERES and ending.upper() in ("", *_HEMISPHERES[role]):
            return number, ending.upper()
        if unit := unit_of(ending or "deg", role):
            return number, unit
    return cell, None


class Values:
    """A unit comes from the cell, else from a unit column, a flag or the heading, else from the coordinate system."""

    def __init__(self, table: Table, rows: list[Row], columns: dict[str, Column], options: TableOptions) -> None:
        self.table, self.rows, self.columns = table, rows, {r: c for r, c in columns.items() if r in QUANTITIES}
        self.units = {role: options.units.get(role) or column.unit for role, column in self.columns.items()}
        cells = (_split_unit(row[column.index], role)[0] for _, row in rows for role, column in self.columns.items())
        self._read = NumberReader(cells, table.delimiter)
        self.crs = (options.crs if table.crs is None else table.crs) if "x" in columns else None
        self.axis = coordinate_system(self.crs).axis_info[0] if self.crs else None

    def _angle(self, row: list[Any], role: str) -> float:
        column, south_or_west = self.columns[role], _HEMISPHERES[role][1]
        text, side = _split_unit(cell := row[column.index], role)
        value = degrees(cell, _HEMISPHERES[role])
        value = self._read(text, below_thousand=True) if value is None else value
        size = abs(value)
        for part, divisor in (("minutes", 60), ("seconds", 3600)):
            if part in column.parts and not is_blank(own := row[column.parts[part]]):
                if not 0 <= (amount := self._read(own, below_thousand=True)) <= 60:
                    raise InputError(f"its {part} are {own}, not from 0 to 60")
                size += amount / divisor
        if "side" in column.parts and not is_blank(own := row[column.parts["side"]]):
            side = str(own)[0].upper()
            if side not in _HEMISPHERES[role] or (value < 0 and side != south_or_west):
                raise InputError(f"{cell} does not go with the hemisphere '{own}'")
        return -size if np.signbit(value) or side == south_or_west else size

    def _measure(self, row: list[Any], role: str) -> float:
        column, usual = self.columns[role], self.units[role]
        text, unit = _split_unit(cell := row[column.index], role)
        if "unit" in column.parts and not is_blank(own := row[column.parts["unit"]]):
            beside = checked_unit(own, role, "its unit")
            if usual not in (None, beside):
                raise InputError(f"it is in {written(usual or '')}, but the unit beside it is {own}")
            usual = beside
        value, unit = self._read(text), unit or usual
        if unit is None and role == "power" and not 0 <= value <= _SURELY_WATTS:
            raise InputError(f"{cell} could be in W or in dBm; put the unit in the heading, or pass --power-unit")
        if unit is None and role in ("wanted", "min"):
            raise InputError(f"the rate has no unit; call the column {role}_mbps")
        if not (self.axis and role in POSITION):
            return converted(value, unit)
        if unit and self.axis.unit_name.startswith("degree"):
            raise InputError(f"it is in {unit}, but {str(self.crs)[:40]} is in degrees")
        return converted(value, unit, self.axis.unit_conversion_factor)

    def _one(self, row: list[Any], role: str) -> float:
        cell = stated(row[self.columns[role].index])
        if is_blank(cell) or (role == "azimuth" and str(cell).lower().startswith("omni")):
            return np.nan
        value, (words, low, high) = (
            (self._angle if role in _HEMISPHERES else self._measure)(row, role),
            QUANTITIES[role],
        )
        if not low <= value <= high:
            raise InputError(f"{cell} is not a possible {words} ({low:g} to {high:g})")
        return value

    def units_seen(self, role: str, usual: str | None) -> list[str]:
        """`usual` stands for the cells whose unit nothing states."""
        if role not in self.columns or role in _HEMISPHERES:
            return [usual] if usual else []
        cells = (row[self.columns[role].index] for _, row in self.rows)
        units = {_split_unit(cell, role)[1] or self.units[role] or usual for cell in cells if not is_blank(cell)}
        return sorted(filter(None, units))

    def of(self, role: str) -> np.ndarray:
        values = np.empty(len(self.rows))
        for index, (number, row) in enumerate(self.rows):
            try:
                values[index] = self._one(row, role)
            except InputError as error:
                place = f"{self.table.row_word} {number}, column '{self.columns[role].heading}'"
                raise InputError(f"{place}: {error}") from None
        return values
