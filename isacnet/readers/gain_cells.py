"""Which cells of a table make up the matrix of gains."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isacnet.readers.gain_labels import CORNER, key
from isacnet.readers.headings import meaning, plain_words
from isacnet.readers.numbers import BLANK, NumberReader, is_blank, tidy
from isacnet.readers.table import KIND_WORDS, Row, Table
from isacnet.readers.workbook import Unstated, stated
from isacnet.support import limits
from isacnet.support.errors import InputError, suggestion
from isacnet.support.text import counted, shortened
from isacnet.support.warning import warn

_INFINITE = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}
# Headings such as "PCI 1" beside "RSRP 1".
_CELL_IDS, _LEVELS = r"^(pci|cell|cellid|b?ssid|ap|id)\W?#$", r"rsrp|rssi|level|gain|loss|dbm"
_LENGTHS = r"dist|distance|range"
_REMARKS = r"notes?|comments?|remarks?|description|time|timestamp|date|floor|level|type|indoor|best|serving"


@dataclass(frozen=True)
class Axis:
    labels: list[str] | None = None
    empty: tuple[int, int] = (0, 0)
    """Empty rows or columns before and after the rest: margins, unless a site table needs them."""


def entry(cell: Any, read: NumberReader) -> float:
    text = tidy(str(stated(cell))).lower()
    return np.nan if text in BLANK else _INFINITE[text] if text in _INFINITE else read(cell, below_thousand=True)


def is_label(cell: Any) -> bool:
    try:
        entry(cell, NumberReader((), None))
    except InputError:
        return not isinstance(cell, Unstated)
    return False


def fit(rows: list[Row]) -> float:
    """The share of numbers among the first cells, plus 1 if there is any. Ties go to the wider table."""
    cells = [cell for _, row in rows for cell in row[:50] if cell != ""]
    share = sum(not is_label(cell) for cell in cells) / max(1, len(cells))
    if all(any(is_label(cell) and re.search("[,;\t]", str(cell)) for cell in row[:50]) for _, row in rows):
        # Each row still holds another delimiter.
        return share
    if share > 0.2 and any(len(row) > 1 for _, row in rows):
        return share + 1.5
    return share + 1 if share else 0


def block(table: Table) -> tuple[list[Row], int, list[Axis]]:
    """The rows without titles and empty margins, all of one width; the first column's index; and the margins."""
    rows = table.rows
    used = [index for index, (_, cells) in enumerate(rows) if any(cell != "" for cell in cells)]
    numeric = [i for i in used if any(cell != "" and not is_label(cell) for cell in rows[i][1])]
    if not numeric:
        raise InputError("it holds no numbers")
    end = used[-1]
    # Lone texts under a gap are remarks. Directly under the numbers, one may be the label of a row with no links.
    footer = [i for i in used if rows[i][0] > rows[numeric[-1]][0] + 1 and sum(cell != "" for cell in rows[i][1]) == 1]
    if footer and footer == [i for i in used if i > numeric[-1]]:
        numbers = shortened(rows[i][0] for i in footer)
        warn(f"skipped {counted(len(footer), table.row_word)} of text under the gains: {numbers}", stacklevel=2)
        end = numeric[-1]
    body, titles = rows[numeric[0] : end + 1], [rows[i] for i in used if i < numeric[0]]
    width = max(len(cells) for _, cells in body)
    for number, cells in body if table.delimiter else ():
        # R leaves out the header's first cell.
        if len(cells) != width and (number != body[0][0] or len(body) == 1 or len(cells) != width - 1):
            longest = next(number for number, cells in body if len(cells) == width)
            raise InputError(f"line {number} has {len(cells)} cells, but line {longest} has {width}")
    filled = sorted({column for _, cells in body for column, cell in enumerate(cells) if cell != ""})
    if titles and sum(cell != "" for cell in titles[-1][1]) >= min(2, len(filled) - is_label(body[0][1][filled[0]])):
        body = [titles[-1], *body]
        filled = sorted({*filled, *(column for column, cell in enumerate(titles[-1][1]) if cell != "")})
    if table.delimiter and len(body[0][1]) == width - 1 and len(body) > 1 and body[1][1][-1] != "":
        body[0] = body[0][0], ["", *body[0][1]]
    first, last = filled[0], filled[-1] + 1
    margins = [
        Axis(None, (0 if titles else used[0], len(rows) - 1 - used[-1])),
        Axis(None, (first, max(0, width - last))),
    ]
    return [(number, (cells + [""] * last)[first:last]) for number, cells in body], first, margins


def _is_kind(kind: str, heading: Any) -> bool:
    return bool(re.fullmatch(KIND_WORDS[kind] + r"(id|name|no|nr|index|idx)?", "".join(plain_words(heading))))


def _number_first(label: Any) -> tuple[str, int]:
    found = re.fullmatch(r"(\D*)(\d{1,9})", str(label))
    return (found[1], int(found[2])) if found else ("", 0)


class Pivoted(NamedTuple):
    rows: list[Row]
    headings: list[str]
    """Of the UEs, the APs and the values."""
    passed: list[str]


def _value_column(header: list[Any], body: list[Row], others: list[int], named: str | None) -> int:
    """The named column; else the one that is called a gain or a loss; else the only one that could be."""
    headings = {str(header[index]): index for index in others}
    if named is not None:
        if named not in headings:
            raise InputError(f"there is no column '{named}' for --gains-column; {suggestion(named, headings)}")
        return headings[named]

    def says(pattern: str, index: int) -> bool:
        return bool(re.search(rf"\b({pattern})\b", " ".join(plain_words(header[index]))))

    numeric = [index for index in others if any(not (is_label(row[index]) or is_blank(row[index])) for _, row in body)]
    possible = [index for index in numeric if not (is_no_site(header[index], set()) or says(_LENGTHS, index))]
    values = [index for index in others if says(f"{KIND_WORDS['gains']}|pl", index)] or possible or numeric or others
    if len(values) != 1:
        listed = ", ".join(f"'{header[index]}'" for index in values)
        raise InputError(
            f"it has a row for each link, and {listed} could each be the gain; name it with --gains-column"
        )
    return values[0]


def pivoted(rows: list[Row], row_word: str, named: str | None = None) -> Pivoted | None:
    """A table with a row for each link as a matrix. None if it is no such table."""
    (_, header), *body = rows
    ues, aps = ([i for i, heading in enumerate(header) if _is_kind(kind, heading)] for kind in ("ues", "aps"))
    if len(ues) != 1 or len(aps) != 1 or len(header) < 3:
        repeats = len(header) == 3 and all(map(is_label, header)) and len(body) > 3
        ends = [{str(cells[i]) for _, cells in body} for i in (0, 1)] if repeats else []
        pairs = len({tuple(cells[:2]) for _, cells in body})
        if ends and len(ends[0]) * len(ends[1]) == pairs == len(body) > max(map(len, ends)):
            raise InputError("it seems to have a row for each link; call its first two columns ue and ap, or ap and ue")
        return None
    others = [i for i in range(len(header)) if i not in (*ues, *aps)]
    value = _value_column(header, body, others, named)
    links: dict[tuple[str, str], tuple[int, Any]] = {}
    for number, cells in (row for row in body if not all(map(is_blank, row[1]))):
        link, cell = (str(stated(cells[ues[0]])), str(stated(cells[aps[0]]))), cells[value]
        if links.setdefault(link, (number, cell))[0] != number:
            raise InputError(f"{row_word} {number} repeats the link of {row_word} {links[link][0]}")
        if is_label(cell) or any(map(is_blank, link)):
            raise InputError(f"{row_word} {number}: expected a UE, an AP and a number, not {(*link, cell)}")
    down, across = (sorted(dict.fromkeys(link[side] for link in links), key=_number_first) for side in (0, 1))
    limits.check("cells in the matrix", len(down) * len(across), limits.TABLE_CELLS)
    grid = [(0, ["ue", *across]), *((0, [ue, *(links.get((ue, ap), (0, ""))[1] for ap in across)]) for ue in down)]
    passed = [str(header[index]) for index in others if index != value]
    return Pivoted(grid, [str(header[index]) for index in (ues[0], aps[0], value)], passed)


def is_no_site(label: Any, known: set[str]) -> bool:
    """Whether a heading, or a row's label, speaks of a position or of remarks."""
    text = " ".join(plain_words(label))
    # North, East, H and the like are also names of sites.
    role = meaning(label).role if text not in ("north", "east", "h", "long") else None
    return bool(role or re.fullmatch(_REMARKS, text)) and key(label) not in known


def _shape(heading: Any) -> str:
    return re.sub(r"\d+", "#", key(heading))


def only_gains(rows: list[Row], known: set[str]) -> tuple[list[Row], list[str], bool]:
    """Without the columns that do not look like the others. Also their headings, and whether the first is of labels."""
    header, body = rows[0][1], [cells for _, cells in rows[1:]]
    series = [own for own, count in Counter(map(_shape, header)).items() if count > 1 and "#" in own]
    if any(re.search(_CELL_IDS, own) for own in series) and any(re.search(_LEVELS, own) for own in series):
        raise InputError(
            "it seems to list each UE's strongest cells by rank, and their levels beside them; rewrite it with a row "
            "for each link, under the headings ue, ap and gain"
        )
    headed = bool(body) and sum(map(is_label, header)) > sum(map(is_label, body[0]))
    shape, count = Counter(_shape(h) for h in header if h != "").most_common(1)[0]
    usual = shape if headed and count > 1 and "#" in shape else None
    names = [key(h) in known for h in header]
    labels, gone = list[int](), list[int]()
    for index, heading in enumerate(header):
        cells = [row[index] for row in (body if headed else [header, *body]) if not is_blank(row[index])]
        text = bool(cells) and all(map(is_label, cells)) and _shape(heading) != usual
        if headed and names[index]:
            continue
        if is_no_site(heading, known):
            gone.append(index)
        elif text or (headed and re.fullmatch(CORNER, str(heading), re.IGNORECASE)):
            labels.append(index)
        elif headed and heading != "" and (sum(names) > 1 or usual) and _shape(heading) != usual:
            ids = all(str(cell).isdecimal() for cell in cells) and len(set(cells)) == len(cells)
            if ids and (sum(names) > 1 or (len(cells) > 1 and (np.diff([int(cell) for cell in cells]) == 1).all())):
                labels.append(index)
            elif sum(names) < 2:
                raise InputError(
                    f"column '{heading}' does not look like the other APs or UEs; if it is one, pass --gains-labels "
                    "header, and if not, remove it or call it id"
                )

    def known_cells(index: int) -> bool:
        return all(key(row[index]) in known for row in body)

    labels.sort(key=lambda index: (not known_cells(index), len({str(row[index]) for row in body}) < len(body)))
    kept = labels[:1] + [index for index in range(len(header)) if index not in labels + gone]
    passed = [str(header[i]) if headed else f"column {i + 1}" for i in sorted(labels[1:] + gone)]
    return [(number, [cells[index] for index in kept]) for number, cells in rows], passed, bool(labels) and headed
