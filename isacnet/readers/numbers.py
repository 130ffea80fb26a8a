"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

from isacnet.readers.workbook import Unstated
from isacnet.support.errors import InputError

BLANK = ("", "-", "na", "n/a", "#n/a", "#nv", "\\n", "nan", "null", "none")

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# "1,234" and "1.234" read either way.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))(?P<mark>[.,])\d*)?"
)
_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? *(?P<sign>[-+])?(?P<degrees>{_PART}) *(?:[°º˚D:]|(?=[ NSEW]|$)|(?<= ))"
    rf"(?: *(?P<minutes>{_PART}) *(?:['′´M:]|(?=[ NSEW]|$)|(?<= ))(?: *(?P<seconds>{_PART}) *(?:[\"″”]|'')?)?)?"
    r" *(?P<after>[NSEW])?"
)
_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None})


def tidy(cell: str) -> str:
    """Without typographic signs, or the quote and `="…"` with which spreadsheets keep a number as text."""
    text = cell.translate(_TIDY).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_blank(cell: Any) -> bool:
    """A workbook's cell that states nothing is not blank, but an error to use."""
    return not isinstance(cell, Unstated) and tidy(str(cell)).lower() in BLANK


def _mark(text: str) -> str | None:
    """The decimal mark that this one cell proves, if any."""
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped["mark"] or {".": ",", ",": "."}.get(grouped["group"])
    return next((mark for mark in ".," if mark in text and _PLAIN.fullmatch(text.replace(mark, "."))), None)


class NumberReader:
    """Reads one file's numbers. Where one could be read two ways, the file's other numbers decide."""

    def __init__(self, cells: Iterable[Any], delimiter: str | None) -> None:
        self._proved = {_mark(tidy(cell)) for cell in cells if isinstance(cell, str)} - {None}
        self._usual = {".", ","} if delimiter == ";" else {"."}

    def __call__(self, cell: Any, below_thousand: bool = False) -> float:
        if isinstance(cell, bool) or not isinstance(cell, str | int | float):
            raise InputError(f"{cell!r:.40} is not a number")
        text = tidy(str(cell))
        if isinstance(cell, str) and (either := _EITHER.fullmatch(text)):
            if below_thousand or self._proved == {either[1]} or (not self._proved and either[1] in self._usual):
                text = text.replace(",", ".")
            elif len(self._proved) == 1:
                text = text.replace(either[1], "")
            else:
                raise InputError(
                    f"in '{cell}' the '{either[1]}' may mark decimals or thousands; write it without "
                    "thousands marks, and with a decimal point"
                )
        elif isinstance(cell, str) and (grouped := _GROUPED.fullmatch(text)):
            text = text.replace(grouped["group"], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError("the cell is empty" if not text else f"{str(cell)!r:.40} is not a finite number")
        return float(text)


def degrees(cell: Any, hemispheres: str) -> float | None:
    """From `50°07'30"N`, `N 50 07.5` and the like; None if the cell is not of that kind. `hemispheres` is NS or EW."""
    text = tidy(cell).upper() if isinstance(cell, str) and len(cell) < 60 else ""
    # Registers put the hemisphere in the place of the degree sign, or dashes between the parts.
    if not _PLAIN.fullmatch(text):
        text = re.sub(r"^(\d+) *([NSEW]) *(\d{1,2}(?:\D.*)?)$", r"\2 \1 \3", text)
    match = _ANGLE.fullmatch(re.sub(r"(?<=\d)-(?=\d)", " ", text))
    if not match or not (match["minutes"] or match["before"]):
        return None
    side = (match["before"] or "") + (match["after"] or "")
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if side not in ("", *hemispheres) or max(parts[1:], default=0) > 60 or any(part % 1 for part in parts[:-1]):
        raise InputError(
            f"{cell!r} is not an angle in degrees, minutes and seconds, towards {' or '.join(hemispheres)}"
        )
    angle = sum(part / 60**place for place, part in enumerate(parts))
    return -angle if match["sign"] == "-" or side == hemispheres[1] else angle
