"""The units that a table may state, and the one place where they are applied."""

import math
from typing import Any

from isacnet.support.errors import InputError

_FOOT = 0.3048
_LENGTHS = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": _FOOT, "yd": 3 * _FOOT, "mi": 5280 * _FOOT}
_LENGTHS["usft"] = 1200 / 3937
_POWERS = {"w": 1.0, "mw": 1e-3, "kw": 1e3, "dbm": 1e-3, "dbw": 1.0}
_RATES = {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
_SIZES = _LENGTHS | _POWERS | _RATES | {"deg": 1.0, "rad": 180 / math.pi}
_ALSO = {
    "m": "metre metres meter meters metri mtr",
    "km": "kilometre kilometres kilometer kilometers",
    "ft": "feet foot",
    "usft": "ftus",
    "yd": "yard yards",
    "mi": "mile miles",
    "w": "watt watts",
    "mw": "milliwatt milliwatts",
    "kbps": "kbs kbits",
    "mbps": "mbs mbits",
    "gbps": "gbs gbits",
    "rad": "radian radians",
    "deg": "degree degrees dd wgs84",
}
SPELLINGS = {name: name for name in _SIZES} | {word: name for name, words in _ALSO.items() for word in words.split()}
OF_ROLE: dict[str, Any] = {"power": _POWERS, "wanted": _RATES, "priority": (), "azimuth": ("deg", "rad"), "name": ()}
OF_ROLE["min"] = _RATES
OF_ROLE |= dict.fromkeys(("lat", "lon"), ("deg",)) | dict.fromkeys(("x", "y", "z", "height", "elevation"), _LENGTHS)
_WRITTEN = {"w": "W", "mw": "mW", "kw": "kW", "dbm": "dBm", "dbw": "dBW", "deg": "degrees", "mbps": "Mb/s"}


def unit_of(text: object, role: str) -> str | None:
    """The unit that a word or a cell names, if that role can have it."""
    unit = SPELLINGS.get("".join(filter(str.isalnum, str(text).lower())))
    return unit if unit in OF_ROLE[role] else None


def checked_unit(text: object, role: str, flag: str) -> str:
    if not (unit := unit_of(text, role)):
        raise InputError(f"{flag} must be one of {', '.join(map(written, OF_ROLE[role]))}, not '{text}'")
    return unit


def written(unit: str) -> str:
    return _WRITTEN.get(unit, unit)


def converted(value: float, unit: str | None, into: float = 1.0) -> float:
    """In metres, degrees, watts or bit/s; or in a coordinate system's own unit, which is `into` metres.

    Without a unit it is there already. People write ft for the survey foot too, which differs by two in a million.
    """
    if unit is None or (abs(_SIZES[unit] / into - 1) < 1e-5 and not unit.startswith("db")):
        return value
    return _SIZES[unit] / into * (10 ** (min(value, 300) / 10) if unit.startswith("db") else value)
