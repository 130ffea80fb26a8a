"""Telling what kind of file a table is in, and unpacking it. The content decides, not the name."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from isacnet.readers.arrays import read_arrays
from isacnet.readers.delimited import text_table
from isacnet.readers.geojson import geojson_table
from isacnet.readers.guards import damage
from isacnet.readers.maps import map_table
from isacnet.readers.table import Row, Table, TableOptions, chosen_part
from isacnet.readers.workbook import workbook_table
from isacnet.readers.xml_maps import xml_kind, xml_table
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.storage import check_file, read_text

Fit = Callable[[list[Row]], float]

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_ARRAY_ENDINGS = (".npy", ".npz", ".mat")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".geojson", ".json", ".kml", ".gpx", ".shp", ".gpkg", ".xlsx")
_SHAPEFILE_ENDINGS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def holds_arrays(path: Path) -> bool:
    return path.suffix.lower() in _ARRAY_ENDINGS


def chosen_array(
    path: Path, options: TableOptions, fits: Callable[[np.ndarray], bool], axes: int = 2
) -> tuple[str, np.ndarray]:
    """One variable of a NumPy or MATLAB file. If it is named, no other is read."""
    arrays = read_arrays(path, [options.sheet]) if options.sheet and not options.shared else {}
    arrays = {name: a for name, a in (arrays or read_arrays(path, axes)).items() if a.dtype.kind in "iufc"}
    name = chosen_part("variable", list(arrays), options, lambda name: fits(arrays[name]))
    return name, arrays[name]


def _position_table(path: Path, options: TableOptions) -> Table:
    def is_complex_list(array: np.ndarray) -> bool:
        return array.dtype.kind == "c" and array.size == max(array.shape, default=1)

    def is_real_list(array: np.ndarray) -> bool:
        shaped = array.ndim == 2 and (array.shape[1] >= widest > 0 or bool({2, 3} & set(array.shape)))
        return array.dtype.kind != "c" and shaped

    widest = max((int(name) for name in options.named.values() if name.isdecimal() and len(name) < 6), default=0)

    name, array = chosen_array(path, options, lambda array: is_complex_list(array) or is_real_list(array))
    if is_complex_list(array):
        array = np.column_stack([array.real.ravel(), array.imag.ravel()])
    elif not is_real_list(array):
        raise InputError(
            f"{name} has shape {list(array.shape)}; positions are x + jy, or rows of x, y and a height. "
            "For wider rows, give the numbers of the columns with --x-column and --y-column"
        )
    wide = array.shape[1] > 3 and array.shape[1] >= widest > 0
    array = array if wide or array.shape[1] in (2, 3) else array.T
    header = [f"column {i + 1}" for i in range(array.shape[1])] if wide else ["x", "y", "height"][: array.shape[1]]
    rows = [(number, ["" if v != v else v for v in row]) for number, row in enumerate(array.tolist(), 1)]
    return Table([(0, header), *rows], part=name, headed=False)


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> int:
    """What an archive claims about its size is not trusted. Returns the room that is left."""
    with source, target.open("wb") as stream:
        while block := source.read(2**20):
            room -= len(block)
            limits.check("unpacked size in bytes", limits.TABLE_BYTES - room, limits.TABLE_BYTES)
            stream.write(block)
    return room


def _unzipped(path: Path, folder: Path, options: TableOptions) -> tuple[Path, str | None]:
    """The archive's one table with its side files, under names of our own; and its name if there was a choice."""
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
        tables = [str(m) for m in members if m.suffix.lower() in _TABLE_ENDINGS and not m.name.startswith(".")]
        tables = [name for name in tables if not name.lower().endswith(".txt")] or tables
        chosen = PurePosixPath(chosen_part("file", tables, options) if len(tables) != 1 else tables[0])
        room = limits.TABLE_BYTES
        for member in members:
            beside = member.with_suffix("") == chosen.with_suffix("") and member.suffix.lower() in _SHAPEFILE_ENDINGS
            if member == chosen or beside:
                room = _copy(archive.open(str(member)), folder / f"table{member.suffix.lower()}", room)
    return folder / f"table{chosen.suffix.lower()}", str(chosen) if len(tables) > 1 else None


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
def unpacked(path: Path, options: TableOptions) -> Iterator[tuple[Path, str | None]]:
    """The one table of an archive, and its name if there was a choice."""
    with tempfile.TemporaryDirectory() as folder:
        with damage("archive"):
            inner, part = Path(folder, "table" + Path(path.stem).suffix), None
            if _head(path).startswith(_GZIP):
                _copy(gzip.open(path), inner, limits.TABLE_BYTES)  # noqa: SIM115
            else:
                inner, part = _unzipped(path, Path(folder), options)
        yield inner, part


def gdal_kind(path: Path) -> str | None:
    """GDAL gets only what is plainly one of these two, since others of its formats fetch files from elsewhere."""
    if (head := _head(path)).startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return "GeoPackage"
    return "shapefile" if head.startswith(b"\0\0\x27\x0a") and path.suffix.lower() == ".shp" else None


def read_table(path: Path, fit: Fit, options: TableOptions, keep_empty: bool = False, packed: bool = False) -> Table:
    """`fit` gives 1 or more to first rows that will do. The caller names the file in errors."""
    if holds_arrays(path):
        return _position_table(path, options)
    if (head := _head(path)).startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as .xlsx or CSV")
    if (head.startswith(_ZIP) or path.suffix.lower() == ".xlsx") and _is_workbook(path):
        return workbook_table(path, fit, options, keep_empty)
    if is_archive(path):
        if packed:
            raise InputError("it holds another archive; unpack it")
        with unpacked(path, options) as (inner, part):
            table = read_table(inner, fit, replace(options, sheet=None) if part else options, keep_empty, True)
            return replace(table, part=part or table.part)
    if kind := gdal_kind(path):
        return map_table(path, kind, options)
    text = read_text(path, limits.TABLE_BYTES, options.encoding, "; --encoding names another, such as cp1251")
    if kind := xml_kind(text):
        return xml_table(text, kind, options)
    if text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson"):
        return geojson_table(text, options)
    return text_table(text, fit, keep_empty)
