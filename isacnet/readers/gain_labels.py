"""Which cells of a table of gains are labels, and which UE or AP each label means."""

import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from isacnet.readers.sites import SiteTable
from isacnet.readers.table import KIND_WORDS
from isacnet.support.errors import InputError
from isacnet.support.text import shortened

Labels = Literal["none", "header", "column", "both"]

# What heads a column of labels, as in `ue`, `site id` or `UE/AP`.
CORNER = rf"(({KIND_WORDS['aps']}|{KIND_WORDS['ues']}|id|no|nr|name|index|idx|label|unnamed: 0|#)[\W_]*)+"


def _counts(cells: Sequence[Any]) -> bool:
    """0, 1, 2, … or 1, 2, 3, …"""
    texts = [str(cell) for cell in cells]
    return len(texts) > 1 and any(texts == [str(start + i) for i in range(len(texts))] for start in (0, 1))


def find_labels(
    grid: list[list[Any]], is_text: Callable[[Any], bool], is_gain: Callable[[Any], bool], known: set[str]
) -> Labels:
    """Text is a label. So are numbers that count, that no path could have, or that the site tables use as names."""

    def are_ids(cells: list[Any]) -> bool:
        texts = [str(cell) for cell in cells]
        if not texts or not all(text.isdecimal() for text in texts) or len(set(texts)) < len(texts):
            return False
        return _counts(texts) or set(texts) <= known or (not any(map(is_gain, cells)) and has_gains)

    corner, top, side = grid[0][0], grid[0][1:], [row[0] for row in grid[1:]]
    has_gains = any(is_gain(cell) for row in grid[1:] or grid for cell in row[1:][:50])
    heads_labels = bool(re.fullmatch(CORNER, str(corner), re.IGNORECASE))
    all_text = bool(side) and all(map(is_text, side))
    if len(grid) > 1 and (any(map(is_text, top)) or (not top and is_text(corner))):
        named = corner == "" or heads_labels or all_text or (are_ids(side) and str(corner) not in known)
        return "both" if top and named else "header"
    if top and side and "" not in top:
        if heads_labels or (corner == "" and (all_text or are_ids(top) or are_ids(side))):
            return "both"
        if is_text(corner) and (are_ids(top) or not any(map(is_text, side))):
            return "both"
    column = top and (all(map(is_text, [corner, *side])) or are_ids([corner, *side]))
    header = side and are_ids(grid[0])
    if header and column:
        return "both"
    if not header and not column and corner == "" and top and side and all(str(c).isdecimal() for c in top + side):
        steps = [np.diff([int(cell) for cell in cells]) for cells in (top, side)]
        if all(len(step) and (step == 1).all() for step in steps):
            raise InputError("the first row and column may be numbers of sites or gains; say which with --gains-labels")
    return "header" if header else "column" if column else "none"


def key(name: object) -> str:
    return " ".join(str(name).casefold().split())


def _numbers(keys: Sequence[str]) -> list[int] | None:
    """Of labels such as `AP 3`, if they all have the same words."""
    found = [re.fullmatch(r"(\D*)(\d{1,9})", text) for text in keys]
    if all(found) and len({match[1] for match in found if match}) == 1:
        return [int(match[2]) for match in found if match]
    return None


def _places(wanted: Sequence[Any], labels: Sequence[Any]) -> list[int] | None:
    if list(wanted) == list(labels):
        return list(range(len(labels)))
    places = {label: place for place, label in enumerate(labels)}
    distinct = len(places) == len(labels) and len(set(wanted)) == len(wanted)
    return [places[text] for text in wanted] if distinct and set(wanted) <= places.keys() else None


def _matches(labels: Sequence[str], sites: SiteTable) -> dict[str, list[int]]:
    """For each column of the table that the labels refer to, each site's place among them. `AP 3` also means 3."""
    keys, columns = list(map(key, labels)), {heading: list(map(key, own)) for heading, own in sites.labels.items()}
    found = {heading: places for heading, own in columns.items() if (places := _places(own, keys))}
    if not found and (numbers := _numbers(keys)):
        bare = {
            heading: _numbers(own) for heading, own in columns.items() if (own[0].isdecimal() or keys[0].isdecimal())
        }
        found = {heading: places for heading, own in bare.items() if own and (places := _places(own, numbers))}
    return found


def look_like(kind: str, labels: Sequence[str] | None, sites: SiteTable | None) -> bool:
    """Whether these labels are of APs, or of UEs: by any column of the table, or else by words such as `AP 3`."""
    if not labels:
        return False
    keys = set(map(key, labels))
    if (
        sites
        and not all(map(str.isdecimal, labels))
        and any(set(map(key, own)) <= keys for own in sites.labels.values())
    ):
        return True
    return all(re.fullmatch(KIND_WORDS[kind] + r"([\W_]*\d+|[\W_]+\w+)?", label, re.IGNORECASE) for label in labels)


def order_of(labels: Sequence[str], sites: SiteTable, what: str) -> tuple[list[int], str] | None:
    """Each site's place among the labels, and the column that says so. None if the two files go by their order."""
    found, keys = _matches(labels, sites), list(map(key, labels))
    named = [heading for heading in found if sites.name is not None and sites.labels[heading] == sites.name.tolist()]
    if named or len({tuple(places) for places in found.values()}) == 1:
        return found[heading := (named or list(found))[0]], heading
    if found:
        headings = " and ".join(f"'{heading}'" for heading in found)
        raise InputError(
            f"its labels fit the {what}s' columns {headings}, in different orders; name one with --name-column"
        )
    count, names = len(sites.ground), [] if sites.name is None else sites.name.tolist()
    if set(map(key, names)) <= set(keys) and names:
        raise InputError(f"some {what}s have the same name, so the matrix must list them in the table's order")
    shared = not all(map(str.isdecimal, keys)) and set(keys) & set(map(key, names))
    if (_counts(_numbers(keys) or []) and not shared) or len(labels) == count == 1:
        return None
    if names:
        missing = next(name for name in names if key(name) not in keys)
        cause = f"do not fit the names of the {what}s: none is '{missing}'. Use those of any column of the table"
    elif sites.labels or _counts(sorted(_numbers(keys) or [])):
        cause = f"fit no column of the {what}s' table. Add one that holds them"
    else:
        return None
    raise InputError(f"its labels ({shortened(labels, 3)}) {cause}, or pass --name-column none to go by the order")
