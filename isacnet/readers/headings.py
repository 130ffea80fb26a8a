"""What a heading says, taken word by word."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from isacnet.readers.units import SPELLINGS, unit_of

_SPELLINGS = {
    "lat": "lat latitude latitudine latitud breitengrad breite gpslat gpslatitude",
    "lon": "lon lng long longitude longitudine longitud langengrad lange gpslon gpslongitude",
    "x": "x easting east posx xpos positionx xposition xcoord xcoordinate",
    "y": "y northing north posy ypos positiony yposition ycoord ycoordinate",
    "height": "height h agl heightagl heightaboveground antennaheight antheight mastheight poleheight antennaheightagl",
    "z": "z posz zpos positionz zposition zcoord zcoordinate",
    "power": "power txpower transmitpower maxpower maxtxpower appower pmax ptx budget powerbudget",
    "wanted": "wanted wantedrate",
    "min": "minrate minimumrate leastrate",
    "priority": "priority",
    "azimuth": "azimuth azimut azi az antennaazimuth antazimuth sectorazimuth",
    "elevation": (
        "elev elevation alt altitude asl amsl msl ele groundelevation heightasl heightamsl heightmsl "
        "heightabovesealevel"
    ),
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_HEIGHT = {"height", "hgt", "ht", "hohe", "hoehe", "altezza", "altura", "hauteur"}
_POWER = {"power", "pwr", "pow"}
_MOUNT = set("tx ant antenna antenne antennen mast pole tower mount mounting ap ue target transmit max".split())
_FILLER = {"in", "agl", "above", "ground", "of"}
_UNIT = {"unit", "units", "uom", "einheit"}
_PARTS = {
    "degrees": {"d"},
    "minutes": {"m", "min", "mins", "minute", "minutes"},
    "seconds": {"s", "sec", "secs", "second", "seconds"},
    "side": {"ns", "ew", "hem", "hemi", "hemisphere", "dir", "direction", "ref"},
}
_SINGLE = [word for word in _ROLES if not re.search("height|power|^az(i$|$)", word)]
_VOCABULARY = set().union(_SINGLE, _HEIGHT, _POWER, _MOUNT, _FILLER, _UNIT, SPELLINGS, *_PARTS.values())
# What a column may hold, if this is found anywhere in its heading. No list is complete, so all others are named too.
_HINTS = {
    "a unit": "unit|uom|einheit",
    "a height": r"height|hoe?he|altez|altur|hauteur|hgt|(?<!g)ht\b|\bagl|elev|\balt\b|altit|\b(h|z|ft|feet)\b",
    "a power": r"power|pwr|eirp|\berp|\bdb[mw]\b|watt|leistung|potenz|puissance|\b[mk]?w\b",
    "a direction": r"azim|\baz[i]?\b|bearing|heading|direct|\bdir\b|orient|tilt|richtung",
    "a part of a position": r"\b(lat|lon|lng|x|y|ns|ew)\b|latit|longit|coord|easting|northing|hemis",
}


class Meaning(NamedTuple):
    role: str | None = None
    part: str = ""
    """Empty for the value, `likely` if only its single words are known, or `unit`, `minutes`, `seconds`, `side`."""


@lru_cache(maxsize=4096)
def _segments(token: str) -> tuple[str, ...] | None:
    """Known words that were written as one, such as `antennaht`."""
    if token in _VOCABULARY:
        return (token,)
    for cut in range(min(len(token) - 1, 24), 1, -1):
        if token[:cut] in _VOCABULARY and (rest := _segments(token[cut:])):
            return token[:cut], *rest
    return None


def plain_words(heading: Any) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", str(heading)) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.lower())


def words(heading: Any) -> list[str]:
    found: list[str] = []
    for token in re.findall(
        r"[^\W_]+", re.sub(r"(?i)\b([kmg]b(?:it)?)/s", r"\1s", str(heading)[:200].replace("_", " "))
    ):
        for whole in plain_words(token):
            found += _segments(whole) or plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])(?!Bm|BW|W$)", " ", token))
    return found


def stated_unit(heading: Any, role: str) -> str | None:
    return next(filter(None, (unit_of(word, role) for word in reversed(words(heading)))), None)


def _role(parts: list[str]) -> Meaning:
    """Of words that hold no unit."""
    if role := _ROLES.get("".join(parts)) or _ROLES.get("".join(part for part in parts if part not in _FILLER)):
        return Meaning(role)
    for role, own in (("height", _HEIGHT), ("power", _POWER)):
        if own & set(parts) and set(parts) <= own | _MOUNT | _FILLER:
            return Meaning(role, "likely")
    return Meaning()


def meaning(heading: Any) -> Meaning:
    parts = words(heading)
    if role := _ROLES.get("".join(parts)):
        return Meaning(role)
    if {"asl", "amsl", "msl", "sea"} & set(parts):
        return Meaning("elevation")
    if _UNIT & set(parts):
        rest = [part for part in parts if part not in _UNIT]
        return Meaning("xy" if "".join(rest) in ("xy", "coord", "coords", "position") else _role(rest).role, "unit")
    if (role := _ROLES.get("".join(parts[:-1]))) in ("lat", "lon"):
        if part := next((part for part, own in _PARTS.items() if parts[-1] in own), None):
            return Meaning(role, "" if part == "degrees" else part)
        if parts[-1] == {"lat": "n", "lon": "e"}[role]:
            return Meaning(role)
    units, rest = [part for part in parts if part in SPELLINGS], [part for part in parts if part not in SPELLINGS]
    found = _role(rest)
    if units and rest in (["min"], ["minimum"], ["least"]):
        # Without the unit of a rate, it may be minutes.
        found = Meaning("min")
    if rest and set(rest) <= _MOUNT and units and unit_of(units[0], "power"):
        found = Meaning("power", "likely")
    return found if found.role and all(unit_of(unit, found.role) for unit in units) else Meaning()


def hint(heading: Any) -> str | None:
    text = " ".join(words(heading))
    return next((what for what, pattern in _HINTS.items() if re.search(pattern, text)), None)
