"""What every reader of tables takes and gives."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from isacnet.support.errors import InputError, suggestion
from isacnet.support.text import shortened

# The line or row number as the user sees it, and the cells: stripped text, or numbers.
Row = tuple[int, list[Any]]

HEAD_ROWS = 50

# What people call each kind of table, and the things in it.
KIND_WORDS = {
    "aps": r"(ap|access ?point|site|bs|base ?station|cell|gnb|enb|ru|trp|tx)s?",
    "ues": r"(ue|user|terminal|device|rx)s?",
    "targets": r"(target|drone|uav)s?",
    "area": r"(area|boundary|outline|region|zone|polygon)s?",
    "gains": r"(gain|path[ _]?loss|loss|attenuation|beta)(e?s)?",
}


@dataclass(frozen=True)
class TableOptions:
    """What the user has said about a table."""

    named: dict[str, str] = field(default_factory=dict)
    """From a role (lat, lon, x, y, height, name, power) to a heading, or to a column's number."""
    units: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    sheet: str | None = None
    """Or a map's layer, an archive's file, or an array's variable."""
    crs: str | None = None
    kind: str = "aps"
    shared: bool = False
    """Another table comes from the same file, and `sheet` was given for all."""
    for_service: bool = False
    """Wanted rates and priorities count, so that a faulty one is an error."""

    def without_numbers(self) -> "TableOptions":
        return replace(self, named={role: name for role, name in self.named.items() if not name.isdecimal()})

    def flag(self, role: str) -> str:
        """How to name a column of this table."""
        return f"--{role}-column" if self.kind == "aps" else f"--{self.kind}-columns {role}=HEADING"


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    row_word: str = "row"
    delimiter: str | None = None
    ends_abruptly: bool = False
    part: str | None = None
    """The sheet, layer or variable."""
    crs: Any = None
    """Of a map. Its rows start with x and y under those headings."""
    notes: tuple[str, ...] = ()
    z_is_height: bool = False
    """A map says that its third coordinate is above the ground."""
    position_from: str = "the geometry"
    """Of a map."""
    headed: bool = True
    """False if the headings are ours."""
    others: tuple[str, ...] = ()
    """The other sheets, layers, files or variables, in words."""


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(cell != "" for cell in row[1]))


def chosen_part(
    word: str,
    names: list[str],
    options: TableOptions,
    fits: Callable[[str], bool] = bool,
    may_fit: Callable[[str], bool] = lambda name: False,
) -> str:
    """The part of a file that is named; else the one that fits and is called after the table; else the only one.

    Where several could be meant it asks. That counts those that only `may_fit`, of which nothing more is known.
    """
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f"there is no {word} '{options.sheet}'; {suggestion(options.sheet, names)}")
    if options.sheet is not None and not options.shared:
        return options.sheet
    possible = [name for name in names if fits(name) or may_fit(name)]
    # A name may have a struct before it, and a file's ending after it.
    pattern = r"(.*\.)?" + KIND_WORDS[options.kind] + r"[ _]?(pos(itions?)?|locations?|list|xy)?(\.\w+)?"
    pattern = pattern.removesuffix(r"(\.\w+)?") if word == "variable" else pattern
    called = [name for name in possible if fits(name) and re.fullmatch(pattern, name.strip(), re.IGNORECASE)]
    called = [options.kind] if options.kind in called else called
    if len(called) == 1:
        return called[0]
    if options.sheet is not None:
        return options.sheet
    if len(possible) > 1:
        flag = f"--{options.kind}-variable" if word == "variable" else f"--sheet or --{options.kind}-sheet"
        flag = "--area-layer" if options.kind == "area" else flag
        raise InputError(
            f"the {word}s {shortened(map(repr, possible), 24)} could each be meant; choose one with {flag}"
        )
    if not names:
        raise InputError(f"it holds no {word} that could be read")
    return (possible or names)[0]


def other_parts(word: str, names: Iterable[str], chosen: str) -> tuple[str, ...]:
    """What a choice passed over, in words."""
    return tuple(f"the {word} '{name}'" for name in names if name != chosen)


def is_total(label: object) -> bool:
    """Whether a label is one that spreadsheets give to a last row or column of sums."""
    return str(label).lower().rstrip(":") in ("total", "totals", "grand total", "sum", "average", "mean")
