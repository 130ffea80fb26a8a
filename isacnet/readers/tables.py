"""Telling what kind of file a table is in, and unpacking it. The content decides, not the name."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np

from isacnet.readers.arrays import is_plain_hdf5, loaded, variables
from isacnet.readers.delimited import text_table
from isacnet.readers.geojson import geojson_table
from isacnet.readers.guards import damage
from isacnet.readers.maps import map_table
from isacnet.readers.table import Row, Table, TableOptions, chosen_part, other_parts
from isacnet.readers.variable import Variable, kind_of
from isacnet.readers.workbook import workbook_table
from isacnet.readers.xml_maps import xml_kind, xml_table
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.storage import check_file, read_text
from isacnet.support.text import shortened

Fit = Callable[[list[Row]], float]

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_ARRAY_ENDINGS = (".npy", ".npz", ".mat")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".geojson", ".json", ".kml", ".gpx", ".shp", ".gpkg", ".xlsx")
_SHAPEFILE_ENDINGS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def holds_arrays(path: Path) -> bool:
    return path.suffix.lower() in _ARRAY_ENDINGS


def chosen_array(
    path: Path, options: TableOptions, fits: Callable[[Variable], bool]
) -> tuple[str, np.ndarray, tuple[str, ...]]:
    """One variable of a NumPy or MATLAB file: its name and its values. Also all the others, which are not read."""
    found = {variable.name: variable for variable in variables(path)}
    # The cells of a stack are not further candidates.
    listed = {name: own for name, own in found.items() if name.rpartition("{")[0] not in found}

    def is_candidate(name: str) -> bool:
        return name in listed and found[name].is_numeric and fits(found[name])

    if options.sheet is None and len(listed) > 1 and not any(map(is_candidate, listed)):
        raise InputError(f"none of its variables has a shape that fits: {shortened(listed.values(), 24)}")
    inside = [name for name in found if options.sheet and name.startswith((f"{options.sheet}.", f"{options.sheet}{{"))]
    if inside and options.sheet not in found:
        raise InputError(f"{options.sheet} is a struct or a cell array; name one of {shortened(map(repr, inside), 24)}")
    name = chosen_part("variable", list(found), options, is_candidate)
    return name, loaded(path, found[name]), tuple(str(own) for own in listed.values() if own.name != name)


def _position_table(path: Path, options: TableOptions) -> Table:
    widest = max((int(name) for name in options.named.values() if name.isdecimal() and len(name) < 6), default=0)

    def is_list(variable: Variable) -> bool:
        shape = variable.shape
        if variable.kind == "complex":
            return prod(shape) == max(shape, default=1)
        return len(shape) == 2 and (shape[1] >= widest > 0 or bool({2, 3} & set(shape)))

    name, array, others = chosen_array(path, options, is_list)
    if not is_list(Variable(name, kind_of(array.dtype), array.shape)):
        raise InputError(
            f"{name} has shape {list(array.shape)}; positions are x + jy, or rows of x, y and a height. "
            "For wider rows, give the numbers of the columns with --x-column and --y-column"
        )
    if np.iscomplexobj(array):
        array = np.column_stack([array.real.ravel(), array.imag.ravel()])
    wide = array.shape[1] > 3 and array.shape[1] >= widest > 0
    array = array if wide or array.shape[1] in (2, 3) else array.T
    header = [f"column {i + 1}" for i in range(array.shape[1])] if wide else ["x", "y", "height"][: array.shape[1]]
    rows = [(number, ["" if v != v else v for v in row]) for number, row in enumerate(array.tolist(), 1)]
    return Table([(0, header), *rows], part=name, headed=False, others=others)


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> int:
    """What an archive claims about its size is not trusted. Returns the room that is left."""
    with source, target.open("wb") as stream:
        while block := source.read(2**20):
            room -= len(block)
            limits.check("unpacked size in bytes", limits.TABLE_BYTES - room, limits.TABLE_BYTES)
            stream.write(block)
    return room


class Unpacked(NamedTuple):
    path: Path
    part: str | None = None
    """Its name in the archive, if there was a choice."""
    others: tuple[str, ...] = ()


def _unzipped(path: Path, folder: Path, options: TableOptions) -> Unpacked:
    """The archive's one table with its side files, under names of our own."""
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
        tables = [str(m) for m in members if m.suffix.lower() in _TABLE_ENDINGS and not m.name.startswith(".")]
        listed = tables
        tables = [name for name in tables if not name.lower().endswith(".txt") or name == options.sheet] or tables
        chosen = PurePosixPath(chosen_part("file", tables, options) if len(tables) != 1 else tables[0])
        room = limits.TABLE_BYTES
        for member in members:
            beside = member.with_suffix("") == chosen.with_suffix("") and member.suffix.lower() in _SHAPEFILE_ENDINGS
            if member == chosen or beside:
                room = _copy(archive.open(str(member)), folder / f"table{member.suffix.lower()}", room)
    part = str(chosen) if len(tables) > 1 else None
    return Unpacked(folder / f"table{chosen.suffix.lower()}", part, other_parts("file", listed, str(chosen)))


def _is_workbook(path: Path) -> bool:
    with damage(".xlsx or .zip"), zipfile.ZipFile(path) as archive:
        if "mimetype" in archive.namelist():
            raise InputError("this is an OpenDocument file; save it as .xlsx or CSV")
        return any(name.startswith("xl/") for name in archive.namelist())


def _head(path: Path) -> bytes:
    check_file(path, limits.TABLE_BYTES)
    with path.open("rb") as stream:
        return stream.read(2048)


def is_archive(path: Path) -> bool:
    return _head(path).startswith((_ZIP, _GZIP))


@contextmanager
def unpacked(path: Path, options: TableOptions) -> Iterator[Unpacked]:
    """The one table of an archive."""
    with tempfile.TemporaryDirectory() as folder:
        with damage("archive"):
            inner = Unpacked(Path(folder, "table" + Path(path.stem).suffix))
            if _head(path).startswith(_GZIP):
                _copy(gzip.open(path), inner.path, limits.TABLE_BYTES)  # noqa: SIM115
            else:
                inner = _unzipped(path, Path(folder), options)
        yield inner


def gdal_kind(path: Path) -> str | None:
    """GDAL gets only what is plainly one of these two, since others of its formats fetch files from elsewhere."""
    if (head := _head(path)).startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return "GeoPackage"
    return "shapefile" if head.startswith(b"\0\0\x27\x0a") and path.suffix.lower() == ".shp" else None


def read_table(path: Path, fit: Fit, options: TableOptions, keep_empty: bool = False, packed: bool = False) -> Table:
    """`fit` gives 1 or more to first rows that will do. The caller names the file in errors."""
    if holds_arrays(path):
        return _position_table(path, options)
    if is_plain_hdf5(path):
        raise InputError("this is an HDF5 file; save the table as CSV, .xlsx, .npz or .mat")
    if (head := _head(path)).startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as .xlsx or CSV")
    if (head.startswith(_ZIP) or path.suffix.lower() == ".xlsx") and _is_workbook(path):
        return workbook_table(path, fit, options, keep_empty)
    if is_archive(path):
        if packed:
            raise InputError("it holds another archive; unpack it")
        with unpacked(path, options) as (inner, part, others):
            table = read_table(inner, fit, replace(options, sheet=None) if part else options, keep_empty, True)
            return replace(table, part=part or table.part, others=others + table.others)
    if kind := gdal_kind(path):
        return map_table(path, kind, options)
    text = read_text(path, limits.TABLE_BYTES, options.encoding, "; --encoding names another, such as cp1251")
    if kind := xml_kind(text):
        return xml_table(text, kind, options)
    if text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson"):
        return geojson_table(text, options)
    return text_table(text, fit, keep_empty)
