"""Which column of a site table is which, and in what unit."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from isacnet.errors import InputError
from isacnet.readers.table import TableOptions

_SPELLINGS = {
    "lat": "lat latitude latitudine latitud breitengrad breite gpslat gpslatitude",
    "lon": "lon lng long longitude longitudine longitud langengrad lange gpslon gpslongitude",
    "x": "x easting east posx xpos positionx xposition xcoord xcoordinate",
    "y": "y northing north posy ypos positiony yposition ycoord ycoordinate",
    "height": "height h agl heightagl heightaboveground antennaheight antheight mastheight poleheight antennaheightagl",
    "z": "z posz zpos positionz zposition zcoord zcoordinate",
    "power": "power txpower transmitpower maxpower maxtxpower appower pmax ptx budget powerbudget",
    "wanted": "wanted wantedrate",
    "priority": "priority",
    "elevation": (
        "elev elevation alt altitude asl amsl msl ele groundelevation heightasl heightamsl heightmsl "
        "heightabovesealevel"
    ),
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_NAMES = "name apname sitename uename targetname label site nameen nome nom nombre id siteid apid".split()
METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048} | dict.fromkeys(
    ("metre", "metres", "meter", "meters"), 1.0
)
BITS = {"bps": 1.0, "kbps": 1e3, "kbs": 1e3, "mbps": 1e6, "mbs": 1e6, "mbits": 1e6, "gbps": 1e9, "gbs": 1e9}
POWER_UNITS = ("w", "watt", "watts", "mw", "kw", "dbm", "dbw")
_DEGREES = ("deg", "degree", "degrees", "dd", "wgs84", "n", "e")
# Longer headings, such as tx_ant_height, count if nothing plainer is there and all their words are known.
_HEIGHT_WORDS = {"height", "hgt", "ht", "hohe", "hoehe", "altezza", "altura", "hauteur"}
_MOUNT_WORDS = {"tx", "ant", "antenna", "antenne", "mast", "pole", "tower", "mount", "mounting", "ap", "ue", "target"}
_FILLER_WORDS = {"in", "agl", "above", "ground", "of"}
_POWER_WORDS = {"power", "pwr", "eirp", "erp"}
_UNITS: dict[str, Any] = {"lat": _DEGREES, "lon": _DEGREES, "power": POWER_UNITS, "wanted": BITS, "priority": ()}


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str | None
    named: bool = False


def _words(heading: Any) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", str(heading)) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.lower())


def _split_words(heading: Any) -> set[str]:
    """Also at the capitals of `txAntHeight`."""
    return set(_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading))))


def numbered(options: TableOptions, first_row: list[Any]) -> dict[str, int]:
    """The roles whose columns are named by number, from 1. Under headings that count, a number is a heading."""
    texts = [str(cell) for cell in first_row if cell != ""]
    if any(texts == [str(i) for i in range(start, start + len(texts))] for start in (0, 1)):
        return {}
    given = {role: int(name) for role, name in options.named.items() if name.isdecimal() and len(name) < 6}
    return {role: number - 1 for role, number in given.items() if 1 <= number <= len(first_row)}


def _recognise(heading: Any) -> tuple[str | None, str | None]:
    """(role, unit) of a heading such as `X (m)`, `txPowerDbm` or `height in ft`."""
    words = _words(heading)
    text = "".join(word for word in words if word != "in")
    if text in _ROLES:
        return _ROLES[text], None
    if {"asl", "amsl", "msl", "sea"} & set(words):
        return "elevation", None
    for word, role in _ROLES.items():
        unit = text.removeprefix(word).replace("agl", "")
        if text.startswith(word) and unit in _UNITS.get(role, METRES) and (len(words) > 1 or len(word) > 3):
            return role, unit
    return None, None


def candidates(header: list[Any], options: TableOptions) -> dict[str, list[Column]]:
    """Every column that could fill each role. One that a flag names pushes out the others."""
    found: dict[str, list[Column]] = {}
    chosen: dict[str, list[Column]] = {}
    numbers = numbered(options, header)
    for index, heading in enumerate(header):
        words = _words(heading)
        roles = [
            role
            for role, name in options.named.items()
            if (numbers[role] == index if role in numbers else words and _words(name) == words)
        ]
        for flagged in roles:
            unit = words[-1] if len(words) > 1 and words[-1] in _UNITS.get(flagged, METRES) else _recognise(heading)[1]
            chosen.setdefault(flagged, []).append(Column(index, str(heading), unit, named=True))
        role, unit = _recognise(heading)
        if role and not roles:
            found.setdefault(role, []).append(Column(index, str(heading), unit))
        elif not roles and (parts := _split_words(heading)) & (_HEIGHT_WORDS | _POWER_WORDS):
            known = parts <= _HEIGHT_WORDS | _MOUNT_WORDS | _FILLER_WORDS | METRES.keys()
            role = "antenna height" if known else "other height" if parts & _HEIGHT_WORDS else "other power"
            found.setdefault(role, []).append(Column(index, str(heading), next(iter(parts & METRES.keys()), None)))
    texts = ["".join(_words(heading)) for heading in header]
    if name := next((name for name in _NAMES if name in texts), None):
        found["name"] = [Column(texts.index(name), name, None)]
    if {"x", "y"} & chosen.keys() and not {"lat", "lon"} & chosen.keys():
        found = {role: columns for role, columns in found.items() if role not in ("lat", "lon")}
    return found | chosen


def is_header(cells: list[Any], options: TableOptions) -> bool:
    roles = candidates(cells, options).keys() if len(cells) < 5000 else set()
    return {"lat", "lon"} <= roles or {"x", "y"} <= roles


def choose(header: list[Any], options: TableOptions, budgets: bool) -> tuple[dict[str, Column], list[str]]:
    """The columns to read, and notes on those passed over. Latitude and longitude win over x and y."""
    found, notes = candidates(header, options), []
    geographic = {"lat", "lon"} <= found.keys()
    if "antenna height" in found:
        found.setdefault("height", found["antenna height"])
    if "z" in found and "height" not in found and not geographic:
        found["height"] = found["z"]
    if "height" not in found and (doubtful := found.get("elevation") or found.get("z")):
        notes.append(
            f"column '{doubtful[0].heading}' may be above sea level, so it is not used as a height; "
            "if it is above the ground, name it with --height-column"
        )
    measures = ("height", "power") if budgets else ("height",)
    for role in measures:
        if role not in found and f"other {role}" in found:
            notes.append(f"column '{found[f'other {role}'][0].heading}' is not used; --{role}-column would use it")
    roles = (*(("lat", "lon") if geographic else ("x", "y")), *measures, "name")
    roles += ("wanted", "priority") if options.kind == "ues" else ()
    roles = tuple(role for role in roles if options.named.get(role, "").lower() != "none")
    for role in roles:
        if len(found.get(role, ())) > 1:
            headings = " and ".join(f"'{column.heading}'" for column in found[role])
            raise InputError(f"the columns {headings} could each be the {role}; name one with --{role}-column")
    return {role: found[role][0] for role in roles if role in found}, notes
