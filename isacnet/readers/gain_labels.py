"""Which cells of a table of gains are labels, and which UE or AP each label means."""

import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from isacnet.errors import InputError
from isacnet.readers.table import KIND_WORDS
from isacnet.text import shortened

Labels = Literal["none", "header", "column", "both"]

# What heads a column of labels, as in `ue`, `site id` or `UE/AP`.
_CORNER = rf"(({KIND_WORDS['aps']}|{KIND_WORDS['ues']}|id|no|nr|name|index|idx|label|unnamed: 0|#)[\W_]*)+"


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
    heads_labels = bool(re.fullmatch(_CORNER, str(corner), re.IGNORECASE))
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


def look_like(kind: str, labels: Sequence[str] | None, names: np.ndarray | None) -> bool:
    """Whether these labels are of APs, or of UEs: by the table's names, or else by words such as `AP 3`."""
    if not labels:
        return False
    if (
        names is not None
        and not all(label.isdecimal() for label in labels)
        and set(map(_key, names)) <= set(map(_key, labels))
    ):
        return True
    return all(re.fullmatch(KIND_WORDS[kind] + r"([\W_]*\d+|[\W_]+\w+)?", label, re.IGNORECASE) for label in labels)


def _key(name: object) -> str:
    return " ".join(str(name).casefold().split())


def order_of(labels: Sequence[str], names: np.ndarray | None, count: int, what: str) -> np.ndarray | None:
    """For each of a table's `count` sites, its place among the labels. None if they say nothing of the order."""
    keys = [_key(label) for label in labels]
    if names is not None:
        wanted, places = [_key(name) for name in names], {key: place for place, key in enumerate(keys)}
        if wanted == keys:
            return np.arange(count)
        if set(wanted) <= places.keys():
            if len(places) < len(keys) or len(set(wanted)) < count:
                raise InputError(f"some {what}s have the same name, so the matrix must list them in the table's order")
            return np.array([places[key] for key in wanted])
    numbers = [re.fullmatch(r"(\D*)(\d{1,9})", key) for key in keys]
    if all(numbers) and len({match[1] for match in numbers if match}) == 1:
        values = np.array([int(match[2]) for match in numbers if match])
        some_match = names is not None and not _counts(labels) and set(keys) & set(wanted)
        if _counts(np.sort(values).tolist()) and not some_match:
            return np.argsort(values) if len(values) == count else None
    if names is None or len(labels) == count == 1:
        return None
    missing = next(str(name) for name in names if _key(name) not in keys)
    raise InputError(
        f"its labels ({shortened(labels, 3)}) do not fit the names of the {what}s: none is "
        f"'{missing}'. Use the table's names, or pass --name-column none to go by the order"
    )
