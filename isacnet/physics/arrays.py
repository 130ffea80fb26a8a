"""Users' arrays, in the type that they must have."""

from typing import Any

import numpy as np

from isacnet.support.errors import InputError


def refuse(name: str, bad: np.ndarray, cause: str, first_row: int = 0) -> None:
    """Raise for the first entry that `bad` marks."""
    if np.any(bad):
        index = [int(i) for i in np.unravel_index(np.argmax(bad), np.shape(bad))]
        raise InputError(f"{name}{[index[0] + first_row, *index[1:]] if index else ''} {cause}")


def typed(name: str, value: Any, kind: type, finite: bool = True) -> np.ndarray:
    """`value` as an array of `kind`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    if kind is str:
        return array.astype(str)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not text or objects")
    refuse(name, ~np.isfinite(array) & finite, "is not a finite number")
    if kind is not complex and array.dtype.kind == "c":
        refuse(name, array.imag != 0, "must be real")
        array = array.real
    if kind is bool:
        refuse(name, (array != 0) & (array != 1), "must be 0 or 1")
    if kind is int:
        refuse(name, (array % 1 != 0) | (np.abs(array.astype(float)) > 2**53), "must be a whole number")
    return np.asarray(array, dtype=kind, order="C")


def read_only(array: np.ndarray) -> np.ndarray:
    """The array, or a view of it, that refuses edits."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array
