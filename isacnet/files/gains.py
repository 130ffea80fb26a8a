"""Measured or ray-traced UE × AP gain matrices."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from isacnet.errors import InputError, located
from isacnet.files.arrays import read_arrays
from isacnet.files.columns import TableOptions
from isacnet.files.numbers import BLANK, NumberReader, tidy
from isacnet.files.tables import Row, read_table

GainUnit = Literal["linear", "gain-db", "loss-db"]

_INFINITE = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}


def _entry(cell: Any, read: NumberReader) -> float:
    text = tidy(str(cell)).lower()
    return np.nan if text in BLANK else _INFINITE[text] if text in _INFINITE else read(cell, below_thousand=True)


def _is_label(cell: Any) -> bool:
    try:
        _entry(cell, NumberReader((), None))
    except InputError:
        return True
    return False


def _fit(rows: list[Row]) -> float:
    """The share of numbers among the first cells, plus 1 if there is any. Ties go to the wider table."""
    cells = [cell for _, row in rows for cell in row[:50] if cell != ""]
    share = sum(not _is_label(cell) for cell in cells) / max(1, len(cells))
    return share + (share > 0) + 0.5 * (max((len(row) for _, row in rows), default=0) > 1 and share > 0.2)


def _from_table(path: Path, options: TableOptions) -> np.ndarray:
    table = read_table(path, _fit, options.encoding, options.sheet, keep_blank_cells=True)
    if isinstance(table, str):
        raise InputError("gains come as CSV, xlsx, .npy, .npz or .mat, not JSON")
    rows = list(table.rows)
    # Titles and headings hold no numbers; pandas heads the columns with 0, 1, 2, …
    titled = bool(rows) and any(rows[0][1])
    while titled and rows and all(cell == "" or _is_label(cell) for cell in rows[0][1]):
        rows.pop(0)
    counted = (
        bool(rows)
        and [str(cell) for cell in rows[0][1]] == ["", *map(str, range(len(rows[0][1]) - 1))]
        and len(rows[0][1]) > 2
    )
    rows = rows[counted:]
    while rows and not any(cell != "" for cell in rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError("it holds no numbers")
    skip = int(counted or all(_is_label(cells[0]) for _, cells in rows))
    width = max(len(cells) for _, cells in rows) if table.delimiter is None else len(rows[0][1])
    read = NumberReader((), table.delimiter)
    matrix = np.full((len(rows), width - skip), np.nan)
    for index, (number, cells) in enumerate(rows):
        if table.delimiter and len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} cells, but line {rows[0][0]} has {width}")
        for column, cell in enumerate(cells[skip:]):
            try:
                matrix[index, column] = _entry(cell, read)
            except InputError as error:
                raise InputError(f"{table.row_word} {number}, column {column + skip + 1}: {error}") from None
    return matrix


def _from_arrays(path: Path) -> np.ndarray:
    arrays = {name: a for name, a in read_arrays(path).items() if a.dtype.kind in "iufc" and a.ndim == 2}
    if len(arrays) > 1:
        arrays = {name: a for name, a in arrays.items() if a.size > 1}
    names = ["gains"] if "gains" in arrays else list(arrays)
    if len(names) != 1:
        found = f"the matrices {', '.join(names)}" if names else "no numeric matrix"
        raise InputError(f"it holds {found}; save one UE × AP matrix, or name it 'gains'")
    if arrays[names[0]].dtype.kind == "c":
        raise InputError(f"{names[0]} is complex; give power gains, such as the mean of |h|²")
    return arrays[names[0]].astype(float)


def read_gains(path: Path, unit: GainUnit, options: TableOptions | None = None) -> np.ndarray:
    """Linear gains [UEs, APs]; zero where an entry is missing."""
    with located(path):
        binary = path.suffix.lower() in (".npy", ".npz", ".mat")
        matrix = _from_arrays(path) if binary else _from_table(path, options or TableOptions())
        if not matrix.size:
            raise InputError("the matrix is empty")
        with np.errstate(over="ignore"):
            gain = matrix if unit == "linear" else 10 ** (matrix / (10 if unit == "gain-db" else -10))
        # A path never passes all its power, so a 0 in decibels is a placeholder that would be a perfect link.
        wrong = (gain < 0) | (gain >= 1)
        if wrong.any():
            ue, ap = np.argwhere(wrong)[0]
            allowed = {"linear": "from 0 to under 1", "gain-db": "below 0 dB", "loss-db": "above 0 dB"}[unit]
            raise InputError(
                f"row {ue + 1}, column {ap + 1} of the matrix is {matrix[ue, ap]:g}, but {unit} values lie {allowed}; "
                "check --gains-unit, and leave missing links empty or NaN"
            )
    return np.nan_to_num(gain)
