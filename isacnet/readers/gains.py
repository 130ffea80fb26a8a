"""Measured or ray-traced UE × AP gain matrices."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from isacnet.errors import InputError, IsacnetWarning, located
from isacnet.physics.arrays import typed
from isacnet.readers.gain_labels import Labels, find_labels, look_like, order_of
from isacnet.readers.numbers import BLANK, NumberReader, tidy
from isacnet.readers.sites import SiteTable
from isacnet.readers.table import Row, Table, TableOptions, is_total
from isacnet.readers.tables import chosen_array, holds_arrays, read_table
from isacnet.readers.workbook import Unstated, stated

GainUnit = Literal["linear", "gain-db", "loss-db"]

# No real path between two antennas loses less, or is worth listing if it loses more.
_PLAUSIBLE_LOSS_DB = (20, 400)
_INFINITE = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}


@dataclass(frozen=True)
class GainOptions:
    unit: GainUnit = "linear"
    rows: Literal["ues", "aps"] | None = None
    labels: Labels | None = None
    noise_dbm: float | None = None
    """The noise power that the gains were divided by, in mW as the field's code has it."""

    def linear(self, matrix: Any) -> Any:
        with np.errstate(over="ignore"):
            gain = matrix if self.unit == "linear" else np.power(10.0, matrix / (10 if self.unit == "gain-db" else -10))
        return gain if self.noise_dbm is None else gain * 10 ** (self.noise_dbm / 10)


@dataclass(frozen=True)
class _Axis:
    labels: list[str] | None = None
    empty: tuple[int, int] = (0, 0)
    """Empty rows or columns before and after the rest: margins, unless a site table needs them."""


@dataclass(frozen=True)
class Gains:
    """Linear gains [UEs, APs] in the order of the site tables, zero where an entry is missing, and their labels."""

    matrix: np.ndarray
    ue_name: np.ndarray | None
    ap_name: np.ndarray | None


def _entry(cell: Any, read: NumberReader) -> float:
    text = tidy(str(stated(cell))).lower()
    return np.nan if text in BLANK else _INFINITE[text] if text in _INFINITE else read(cell, below_thousand=True)


def _is_blank(cell: Any) -> bool:
    return not isinstance(cell, Unstated) and tidy(str(cell)).lower() in BLANK


def _is_label(cell: Any) -> bool:
    try:
        _entry(cell, NumberReader((), None))
    except InputError:
        return not isinstance(cell, Unstated)
    return False


def _fit(rows: list[Row]) -> float:
    """The share of numbers among the first cells, plus 1 if there is any. Ties go to the wider table."""
    cells = [cell for _, row in rows for cell in row[:50] if cell != ""]
    share = sum(not _is_label(cell) for cell in cells) / max(1, len(cells))
    if share > 0.2 and any(len(row) > 1 for _, row in rows):
        return share + 1.5
    return share + 1 if share else 0


def _block(table: Table) -> tuple[list[Row], int, list[_Axis]]:
    """The rows without titles and empty margins, all of one width; the first column's index; and the margins."""
    rows = table.rows
    used = [index for index, (_, cells) in enumerate(rows) if any(cell != "" for cell in cells)]
    numeric = [i for i in used if any(cell != "" and not _is_label(cell) for cell in rows[i][1])]
    if not numeric:
        raise InputError("it holds no numbers")
    body, titles = rows[numeric[0] : used[-1] + 1], [rows[i] for i in used if i < numeric[0]]
    width = max(len(cells) for _, cells in body)
    for number, cells in body if table.delimiter else ():
        # R leaves out the header's first cell.
        if len(cells) != width and (number != body[0][0] or len(body) == 1 or len(cells) != width - 1):
            longest = next(number for number, cells in body if len(cells) == width)
            raise InputError(f"line {number} has {len(cells)} cells, but line {longest} has {width}")
    filled = sorted({column for _, cells in body for column, cell in enumerate(cells) if cell != ""})
    if titles and sum(cell != "" for cell in titles[-1][1]) >= min(2, len(filled) - _is_label(body[0][1][filled[0]])):
        body = [titles[-1], *body]
        filled = sorted({*filled, *(column for column, cell in enumerate(titles[-1][1]) if cell != "")})
    if table.delimiter and len(body[0][1]) == width - 1 and len(body) > 1 and body[1][1][-1] != "":
        body[0] = body[0][0], ["", *body[0][1]]
    first, last = filled[0], filled[-1] + 1
    margins = [
        _Axis(None, (0 if titles else used[0], len(rows) - 1 - used[-1])),
        _Axis(None, (first, max(0, width - last))),
    ]
    return [(number, (cells + [""] * last)[first:last]) for number, cells in body], first, margins


def _from_table(table: Table, given: GainOptions, known: set[str]) -> tuple[np.ndarray, list[_Axis], str]:
    """The matrix, its two axes, and the heading of the labels' column."""
    if table.crs is not None:
        raise InputError("gains come as CSV, xlsx, .npy, .npz or .mat, not as a map")
    read, (rows, first, axes) = NumberReader((), table.delimiter), _block(table)

    def is_gain(cell: Any) -> bool:
        if cell == "" or isinstance(cell, Unstated) or _is_label(cell):
            return False
        low, high = (10 ** (-loss / 10) for loss in reversed(_PLAUSIBLE_LOSS_DB))
        return bool(low < given.linear(_entry(cell, read)) < high)

    spaced = [cells for _, cells in rows if any(cell != "" for cell in cells)]
    labels = given.labels or find_labels(spaced, _is_label, is_gain, known)
    skip, corner = int(labels in ("column", "both")), ""
    if labels in ("header", "both"):
        (_, header), *rows = rows
        axes[1], corner = _Axis([str(stated(cell)) for cell in header[skip:]]), str(header[0]) if skip else ""
        axes[0] = _Axis(None, (0, axes[0].empty[1]))
    if skip:
        # Among labelled rows, one with neither a label nor a number is only a gap.
        rows = [(number, cells) for number, cells in rows if cells[0] != "" or not all(map(_is_blank, cells))]
        axes[0] = _Axis([str(stated(cells[0])) for _, cells in rows])
    matrix = np.full((len(rows), len(spaced[0]) - skip), np.nan)
    for index, (number, cells) in enumerate(rows):
        for column, cell in enumerate(cells[skip:]):
            try:
                matrix[index, column] = _entry(cell, read)
            except InputError as error:
                raise InputError(f"{table.row_word} {number}, column {first + skip + column + 1}: {error}") from None
    for side, axis in enumerate(axes):
        if axis.labels and len(axis.labels) > 1 and is_total(last := axis.labels[-1]) and last not in known:
            warnings.warn(f"the gains under '{last}' are a summary, not a site, and are left out", IsacnetWarning, 2)
            matrix, axes[side] = np.delete(matrix, -1, side), _Axis(axis.labels[:-1])
    return matrix, axes, corner


def _from_arrays(path: Path, options: TableOptions, given: GainOptions) -> np.ndarray:
    name, matrix = chosen_array(path, options, lambda a: a.ndim == 2 and a.size > 1 and a.dtype.kind != "c")
    if matrix.dtype.kind == "c":
        raise InputError(f"{name} is complex; give power gains, such as the mean of |h|²")
    if matrix.ndim != 2:
        raise InputError(f"{name} has shape {list(matrix.shape)}, but must be a matrix")
    if re.search("over_?noise", name, re.IGNORECASE) and given.noise_dbm is None:
        raise InputError(f"{name} is divided by the noise power; give that power with --gains-noise-dbm")
    return matrix.astype(float)


def _checked(matrix: np.ndarray, given: GainOptions) -> np.ndarray:
    if not matrix.size:
        raise InputError("the matrix is empty")
    gain = given.linear(matrix)
    # A path never passes all its power, so a 0 in decibels is a placeholder that would be a perfect link.
    if (wrong := (gain < 0) | (gain >= 1)).any():
        row, column = np.argwhere(wrong)[0]
        allowed = {"linear": "from 0 to under 1", "gain-db": "below 0 dB", "loss-db": "above 0 dB"}[given.unit]
        raise InputError(
            f"row {row + 1}, column {column + 1} of the matrix is {matrix[row, column]:g}, but {given.unit} values "
            f"lie {allowed}; check --gains-unit, leave missing links empty or NaN, and give --gains-noise-dbm if the "
            "gains are divided by the noise"
        )
    return np.nan_to_num(gain)


def _rows_are_aps(axes: list[_Axis], corner: str, ues: SiteTable | None, aps: SiteTable | None) -> bool:
    down, across = axes[0].labels, axes[1].labels
    ue_names, ap_names = (table.name if table else None for table in (ues, aps))
    first_word = re.findall(r"[^\W\d_]+", corner)[:1]
    usual = look_like("ues", down, ue_names) or look_like("aps", across, ap_names) or look_like("ues", first_word, None)
    turned = (
        look_like("aps", down, ap_names) or look_like("ues", across, ue_names) or look_like("aps", first_word, None)
    )
    if usual and turned:
        raise InputError("its labels do not tell whether the rows are UEs or APs; say which with --gains-rows")
    return turned


def _aligned(matrix: np.ndarray, axis: _Axis, sites: SiteTable | None, what: str) -> np.ndarray:
    """The rows of `matrix` in the order of the sites. If nothing makes their numbers agree, it stays as it is."""
    if sites is None:
        return matrix
    count, (before, after) = len(sites.ground), axis.empty
    if axis.labels and (order := order_of(axis.labels, sites.name, count, what)) is not None:
        return matrix[order]
    if sites.skipped is not None and len(matrix) == len(sites.skipped):
        return matrix[~sites.skipped]
    missing = count - len(matrix)
    if 0 < missing <= before + after:
        leading = before if missing > after else 0
        if leading > missing or (not leading and 0 < before == missing):
            raise InputError(f"its first and last {what}s may be empty or missing; write NaN where there is no link")
        return np.pad(matrix, ((leading, missing - leading), (0, 0)))
    return matrix


def read_gains(
    source: Path | Any,
    given: GainOptions,
    options: TableOptions | None = None,
    ues: SiteTable | None = None,
    aps: SiteTable | None = None,
) -> Gains:
    """From a file or an array."""
    options, axes, corner = replace(options or TableOptions(), kind="gains"), [_Axis(), _Axis()], ""
    with located(source if isinstance(source, Path) else "gains"):
        if not isinstance(source, Path):
            matrix = typed("the array", source, float, finite=False)
            if matrix.ndim != 2:
                raise InputError(f"the array has shape {list(matrix.shape)}, but must be a matrix")
        elif holds_arrays(source):
            matrix = _from_arrays(source, options, given)
        else:
            known = {str(name) for table in (ues, aps) if table and table.name is not None for name in table.name}
            matrix, axes, corner = _from_table(read_table(source, _fit, options, keep_empty=True), given, known)
        matrix = _checked(matrix, given)
        if given.rows == "aps" or (given.rows is None and _rows_are_aps(axes, corner, ues, aps)):
            matrix, axes = matrix.T, axes[::-1]
        shape, matrix = matrix.shape, _aligned(_aligned(matrix, axes[0], ues, "UE").T, axes[1], aps, "AP").T
        wanted = tuple(len(t.ground) if t else size for t, size in zip((ues, aps), matrix.shape, strict=True))
        if matrix.shape != wanted:
            turned = all(not t or len(t.ground) == size for t, size in zip((aps, ues), shape, strict=True))
            hint = "; if its rows are APs, pass --gains-rows aps" if turned else ""
            raise InputError(
                f"the matrix is {shape[0]} × {shape[1]}, but needs a row for each of {wanted[0]} UEs and "
                f"a column for each of {wanted[1]} APs{hint}"
            )
    names = (
        None if table or not axis.labels else np.array(axis.labels)
        for table, axis in zip((ues, aps), axes, strict=True)
    )
    return Gains(matrix, *names)
