"""Measured or ray-traced UE × AP gain matrices."""

import re
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.physics.arrays import typed
from isacnet.readers.arrays import is_plain_hdf5
from isacnet.readers.gain_cells import Axis, block, entry, fit, is_label, is_no_site, only_gains, pivoted
from isacnet.readers.gain_labels import find_labels, key, look_like, order_of
from isacnet.readers.gain_values import PLAUSIBLE_LOSS_DB, GainOptions, check_are_gains, checked_gains
from isacnet.readers.numbers import NumberReader, is_blank
from isacnet.readers.reading import heading_of, passed_over, span
from isacnet.readers.sites import SiteTable
from isacnet.readers.table import Table, TableOptions, is_total
from isacnet.readers.tables import chosen_array, holds_arrays, read_table
from isacnet.readers.variable import Variable
from isacnet.readers.workbook import Unstated, stated
from isacnet.support.errors import InputError, located
from isacnet.support.text import counted, shortened
from isacnet.support.warning import warn


@dataclass(frozen=True)
class Gains:
    """Linear gains [UEs, APs] in the order of the site tables, zero where an entry is missing, and their labels."""

    matrix: np.ndarray
    ue_name: np.ndarray | None
    ap_name: np.ndarray | None
    reading: list[str]


@dataclass
class _Read:
    matrix: np.ndarray
    axes: list[Axis] = field(default_factory=lambda: [Axis(), Axis()])
    corner: str = ""
    """The heading of the labels' column."""
    part: str | None = None
    form: str = ""
    passed: list[str] = field(default_factory=list)
    """The columns, rows and parts of the file that were not read, in words."""
    headings: list[str] = field(default_factory=list)
    """What the file calls its values."""


def _from_table(table: Table, given: GainOptions, known: set[str]) -> _Read:
    if table.crs is not None:
        raise InputError("gains come as CSV, xlsx, .npy, .npz or .mat, not as a map")
    read, (rows, first, axes) = NumberReader((), table.delimiter), block(table)

    def is_gain(cell: Any) -> bool:
        if cell == "" or isinstance(cell, Unstated) or is_label(cell):
            return False
        low, high = (10 ** (-loss / 10) for loss in reversed(PLAUSIBLE_LOSS_DB))
        return bool(low < given.linear(entry(cell, read)) < high)

    labels, form, passed = given.labels, "", list[str]()
    long = pivoted(rows, table.row_word, given.column) if labels in (None, "both") else None
    if long:
        rows, labels, passed = long.rows, "both", long.passed
        form = "a row for each link, from '{}', '{}' and '{}'".format(*long.headings)
    elif labels is None:
        rows, passed, both = only_gains(rows, known)
        labels = "both" if both else None
    spaced = [cells for _, cells in rows if any(cell != "" for cell in cells)]
    if not spaced:
        raise InputError(f"none of its columns holds gains: {shortened(passed)}")
    labels = labels or find_labels(spaced, is_label, is_gain, known)
    skip, corner = int(labels in ("column", "both")), ""
    if labels in ("header", "both"):
        (_, header), *rows = rows
        axes[1], corner = Axis([str(stated(cell)) for cell in header[skip:]]), str(header[0]) if skip else ""
        axes[0] = Axis(None, (0, axes[0].empty[1]))
    if skip:
        # Among labelled rows, one with neither a label nor a number is only a gap.
        rows = [(number, cells) for number, cells in rows if cells[0] != "" or not all(map(is_blank, cells))]
        passed += [str(cells[0]) for _, cells in rows if is_no_site(cells[0], known)]
        rows = [(number, cells) for number, cells in rows if not is_no_site(cells[0], known)]
        axes[0] = Axis([str(stated(cells[0])) for _, cells in rows])
    matrix = np.full((len(rows), len(spaced[0]) - skip), np.nan)
    for index, (number, cells) in enumerate(rows):
        for column, cell in enumerate(cells[skip:]):
            try:
                matrix[index, column] = entry(cell, read)
            except InputError as error:
                raise InputError(f"{table.row_word} {number}, column {first + skip + column + 1}: {error}") from None
    for side, axis in enumerate(axes):
        if axis.labels and len(axis.labels) > 1 and is_total(last := axis.labels[-1]) and key(last) not in known:
            warn(f"the gains under '{last}' are a summary, not a site, and are left out", stacklevel=2)
            matrix, axes[side] = np.delete(matrix, -1, side), Axis(axis.labels[:-1])
    headings = long.headings[2:] if long else [corner, table.part or "", *(axes[1].labels or ())]
    return _Read(matrix, axes, corner, table.part, form, [*map(repr, passed), *table.others], headings)


def _one_drop(name: str, array: np.ndarray, side: str, given: GainOptions) -> np.ndarray:
    """`side` is the axis of the drops, "first" or "last"."""
    drop, axis = given.drop, -(side == "last")
    if array.ndim == 3 and drop not in range(1, (count := array.shape[axis]) + 1):
        stack = f"{name} has shape {list(array.shape)}, a stack of {counted(count, 'drop')}"
        taken = f"Its {side} axis is taken for the drops; --gains-drop-axis names the other"
        raise InputError(f"{stack}; pick one with --gains-drop, from 1 to {count}. {taken}")
    if array.ndim == 2 and given.drop_axis:
        raise InputError(f"{name} is a single matrix; leave out --gains-drop-axis")
    if array.ndim not in (2, 3):
        raise InputError(f"{name} has shape {list(array.shape)}, but must be a matrix")
    if array.ndim == 2 and drop not in (None, 1):
        raise InputError(f"{name} is a single matrix; leave out --gains-drop")
    return array.take((drop or 1) - 1, axis) if array.ndim == 3 else array


def _is_covariance(shape: tuple[int, ...]) -> bool:
    return len(shape) in (4, 5) and (shape[0] == shape[1] or shape[-1] == shape[-2])


def _mean_diagonal(name: str, array: np.ndarray, antennas_first: bool) -> np.ndarray:
    """The gains of covariances, whose two axes of antennas are the first or the last."""
    for axes in [(0, 1), (-2, -1)][:: 1 if antennas_first else -1]:
        if array.shape[axes[0]] != array.shape[axes[1]]:
            continue
        gain = array.diagonal(0, *axes).real.mean(axis=-1)
        if (abs(array - array.swapaxes(*axes).conj()).max(axis=axes) <= 1e-4 * abs(gain)).all():
            return gain
    raise InputError(f"{name} has shape {list(array.shape)}, but is neither a matrix nor Hermitian covariances")


def _from_arrays(path: Path, options: TableOptions, given: GainOptions) -> _Read:
    def fits(variable: Variable) -> bool:
        is_matrix = variable.kind == "real" and len(variable.shape) in (2, 3) and prod(variable.shape) > 1
        return is_matrix or _is_covariance(variable.shape)

    name, array, others = chosen_array(path, options, fits)
    is_matlab = path.suffix.lower() == ".mat"
    side = given.drop_axis or ("last" if is_matlab else "first")
    part = name if given.drop is None else f"{name}, drop {given.drop} along its {side} axis"
    if _is_covariance(array.shape):
        array = _mean_diagonal(name, array, is_matlab)
        part += ", the means of the covariances' diagonals"
    elif array.dtype.kind == "c":
        raise InputError(f"{name} is complex; give power gains, such as the mean of |h|²")
    matrix = _one_drop(name, array, side, given)
    if re.search("over_?noise", name, re.IGNORECASE) and given.noise_dbm is None:
        raise InputError(f"{name} is divided by the noise power; give that power with --gains-noise-dbm")
    return _Read(matrix.astype(float), part=part, passed=list(others), headings=[name])


def _rows_are_aps(axes: list[Axis], corner: str, ues: SiteTable | None, aps: SiteTable | None) -> bool:
    down, across = axes[0].labels, axes[1].labels
    first_word = re.findall(r"[^\W\d_]+", corner)[:1]
    usual = look_like("ues", down, ues) or look_like("aps", across, aps) or look_like("ues", first_word, None)
    turned = look_like("aps", down, aps) or look_like("ues", across, ues) or look_like("aps", first_word, None)
    if usual and turned:
        raise InputError("its labels do not tell whether the rows are UEs or APs; say which with --gains-rows")
    return turned


def _aligned(
    matrix: np.ndarray, axis: Axis, sites: SiteTable | None, what: str, by_order: bool, said: list[str]
) -> np.ndarray:
    """The rows of `matrix` in the order of the sites. If nothing makes their numbers agree, it stays as it is."""
    if sites is None:
        return matrix
    count, (before, after) = len(sites.ground), axis.empty
    if axis.labels and not by_order and (found := order_of(axis.labels, sites, what)):
        left = f", which leaves out {len(matrix) - count:,}" if len(matrix) > count else ""
        said.append(f"{what}s are matched by '{found[1]}'{left}")
        return matrix[found[0]]
    unmatched = f", since no column holds labels such as '{axis.labels[0]}'" if axis.labels and not by_order else ""
    said.append(f"{what}s go by their order{unmatched}")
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
    options, said = replace(options or TableOptions(), kind="gains"), list[str]()
    with located(source if isinstance(source, Path) else "gains"):
        if not isinstance(source, Path):
            array = typed("the array", source, float, finite=False)
            read = _Read(_one_drop("the array", array, given.drop_axis or "first", given))
        elif holds_arrays(source) or is_plain_hdf5(source):
            read = _from_arrays(source, options, given)
        else:
            known = {key(name) for table in (ues, aps) if table for own in table.labels.values() for name in own}
            read = _from_table(read_table(source, fit, options, keep_empty=True), given, known - {""})
            _one_drop("the table", read.matrix, "first", given)
        if given.column is not None and not read.form:
            raise InputError("--gains-column is for a table with a row for each link, under the headings ue and ap")
        check_are_gains(read.headings, source.name if isinstance(source, Path) else "", given)
        matrix, axes = checked_gains(read.matrix, given), read.axes
        if turned := given.rows == "aps" or (given.rows is None and _rows_are_aps(axes, read.corner, ues, aps)):
            matrix, axes = matrix.T, axes[::-1]
        form = read.form or ("rows are APs and columns UEs" if turned else "rows are UEs and columns APs")
        shape, by_order = matrix.shape, options.named.get("name", "").lower() == "none"
        matrix = _aligned(_aligned(matrix, axes[0], ues, "UE", by_order, said).T, axes[1], aps, "AP", by_order, said).T
        wanted = tuple(len(t.ground) if t else size for t, size in zip((ues, aps), matrix.shape, strict=True))
        if matrix.shape != wanted:
            fits = all(not t or len(t.ground) == size for t, size in zip((aps, ues), shape, strict=True))
            hint = "; if its rows are APs, pass --gains-rows aps" if fits else ""
            raise InputError(
                f"the matrix is {shape[0]} × {shape[1]}, but needs a row for each of {wanted[0]} UEs and "
                f"a column for each of {wanted[1]} APs{hint}"
            )
    ue_name, ap_name = (
        None if t or not a.labels else np.array(a.labels) for t, a in zip((ues, aps), axes, strict=True)
    )
    return Gains(matrix, ue_name, ap_name, _reading(source, read, matrix, given, [form, *said]))


def _reading(source: Any, read: _Read, matrix: np.ndarray, given: GainOptions, facts: list[str]) -> list[str]:
    title = heading_of("gains", source if isinstance(source, Path) else "gains", read.part)
    size = f"{counted(len(matrix), 'UE')} × {counted(matrix.shape[1], 'AP')}"
    links = matrix[matrix > 0]
    extent = f", with gains of {span(10 * np.log10(links))} dB" if links.size else ""
    lines = [f"{title}, as {given}: {'; '.join(facts)}. Kept {size}: {counted(links.size, 'link')}{extent}."]
    return lines + passed_over("gains", read.passed)
