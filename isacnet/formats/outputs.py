"""Files that a command writes for the user. Unasked, only an earlier one of the same kind is replaced."""

import json
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from isacnet.support.errors import InputError
from isacnet.support.storage import check_writable

# GeoJSON is in degrees unless it says otherwise. GDAL, and so QGIS, takes this for plain metres.
LOCAL_METRES = 'LOCAL_CS["Local metres",LOCAL_DATUM["None",0],UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'


class Format(NamedTuple):
    write: Callable[[Path, Any], None]
    is_earlier: Callable[[Path], bool]


def starts_with(pattern: str) -> Callable[[Path], bool]:
    def matches(path: Path) -> bool:
        with path.open("rb") as stream:
            return bool(re.match(pattern, stream.read(400).decode(errors="replace"), re.DOTALL))

    return matches


def is_page_of(generator: str) -> Callable[[Path], bool]:
    return starts_with(f'.*name="generator" content={json.dumps(generator)}')


def feature_collection(about: dict[str, Any], features: list[Any], geographic: bool) -> dict[str, Any]:
    crs = {} if geographic else {"crs": {"type": "name", "properties": {"name": LOCAL_METRES}}}
    return {"type": "FeatureCollection", "isacnet": about} | crs | {"features": features}


def check_apart(written: Sequence[Path], inputs: Sequence[Path]) -> None:
    taken = [path.resolve() for path in (*written, *inputs)]
    for path in written:
        if taken.count(path.resolve()) > 1:
            raise InputError(f"{path}: writing here would replace another file of this run; choose another name")
        check_writable(path)


def check_replaceable(path: Path, formats: Mapping[str, Format], what: str, overwrite: bool) -> None:
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}")
    if overwrite or not path.is_file() or not path.stat().st_size:
        return
    try:
        earlier = formats[path.suffix.lower()].is_earlier(path)
    except (InputError, KeyError, zipfile.BadZipFile):
        earlier = False
    if not earlier:
        raise InputError(f"{path}: holds something other than {what}; choose another name, or pass --overwrite")
