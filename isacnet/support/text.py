"""Counts, names and lists as people read them."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

_MOST_LISTED = 8


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def figure(value: float, digits: int = 3) -> str:
    """Such as 0.0435 and 4,350."""
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"


def span(values: np.ndarray, digits: int = 3) -> str:
    """Such as `2`, or `6 to 10`."""
    return " to ".join(dict.fromkeys(figure(end, digits) for end in (np.nanmin(values), np.nanmax(values))))


def duration(seconds: float) -> str:
    size, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-4 else (1e-6, "µs")
    return f"{figure(seconds / size, 2)} {unit}"


def decodable(text: str) -> str:
    """With a replacement character for each byte of a file's name that is no UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def without_folders(text: str, paths: Iterable[Path]) -> str:
    """For what is passed on: each of these files by its name alone."""
    for path in sorted(paths, key=lambda path: -len(str(path))):
        text = text.replace(str(path), path.name)
    return decodable(text)


def shortened(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """A list that says how much of it is left out."""
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def label(kind: str, names: Any, index: Any) -> str:
    """Such as `UE 3`, or `UE 3 (kiosk)`."""
    return f"{kind} {index}" + ("" if names is None or not names[index] else f" ({names[index]})")


def listed(kind: str, names: Any, indices: Iterable[Any]) -> str:
    return shortened(label(kind, names, index) for index in indices)


def percentage(chance: float) -> str:
    """Rounded down, so that a chance under a mark never reads as the mark, and none reads as certain."""
    return f"{math.floor(100 * chance + 1e-9)}%" if chance < 0.995 else ">99%"


def weak_targets(names: Any, indices: Iterable[Any], chances: Any) -> str:
    return shortened(f"{label('target', names, i)} at {percentage(chances[i])}" for i in indices)


def printable(text: str) -> str:
    """Without the control codes that a user's text could send to the terminal."""
    return "".join(c if c.isprintable() else " " for c in decodable(text))


def proven(gap: float) -> str:
    """A proven gap in words. It is rounded up, so that they stay true."""
    return f"within {max(math.ceil(1000 * gap), 1) / 10:g}% of the optimum, proven"
