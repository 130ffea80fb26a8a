"""Arrays from MATLAB files: v5 to v7 through SciPy, v7.3 through HDF5."""

import io
import re
import struct
import zlib
from collections.abc import Collection, Iterator
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from isacnet.readers.guards import Allowance
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.warning import warn

# Type codes and array classes of the MAT-file format.
_MATRIX, _COMPRESSED, _DATA = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
LOGICAL, COMPLEX = 0x200, 0x800
PLAIN_CLASSES = r"double|single|u?int\d+|logical|char|cell"
OBJECTS = {STRUCT: "struct", 3: "object", 16: "function", _OPAQUE: "string, table or other object"}


def _check_matrix(data: memoryview, order: str) -> None:
    """SciPy trusts the type codes and the sizes in a file, and a damaged one would crash the process."""
    _, kind, shape, flags = _described(bytes(8) + bytes(data[:4096]), order)
    holds_others = kind == CELL or kind in OBJECTS
    if holds_others and prod(shape) > len(data):
        raise ValueError("an array is larger than its data")
    position = count = 0
    while position < len(data):
        code, size = struct.unpack_from(order + "II", data, position)
        if code >> 16:
            code, size = code & 0xFFFF, 0
        if holds_others and code == _MATRIX:
            if size:
                _check_matrix(data[position + 8 : position + 8 + size], order)
        elif code not in _DATA:
            raise ValueError(f"unknown type code {code}")
        position += 8 + size + -size % 8
        count += 1
    if not holds_others and count != (6 if kind == _SPARSE else 4) + bool(flags & COMPLEX):
        raise ValueError("an array has too few or too many parts")


def _check_variable(data: memoryview, most_bytes: int) -> None:
    """`data` is a whole MAT-file with one variable."""
    order, data = "<" if data[126:128] == b"IM" else ">", data[128:]
    if struct.unpack_from(order + "I", data)[0] == _COMPRESSED:
        stream = zlib.decompressobj()
        data = memoryview(stream.decompress(data[8:], most_bytes))
        if not stream.eof:
            raise ValueError("an array is cut short, or larger than its shape")
    _check_matrix(data[8:], order)


def _not_plain(path: Path, name: str, kind: str) -> None:
    """Refuse a wanted variable that is not a plain array. Names only get a warning."""
    message = f"{name} is a MATLAB {kind}; save it as a plain array, and text as char or a cell of char (cellstr)"
    if not name.endswith("_name"):
        raise InputError(message)
    warn(f"{path}: {message}. The names are left out", stacklevel=2)


def _described(matrix: bytes, order: str) -> tuple[str, int, tuple[int, ...], int]:
    """The name, class, shape and flags at the start of an array. Objects such as strings and tables have no shape."""
    parts, position = [], 8
    for _ in range(3):
        code, size = struct.unpack_from(order + "II", matrix, position)
        start, size, step = (4, code >> 16, 8) if code >> 16 else (8, size, 8 + size + -size % 8)
        parts.append(matrix[position + start : position + start + size])
        position += step
    (flags,) = struct.unpack_from(order + "I", parts[0])
    kind = flags & 0xFF
    if kind == _OPAQUE:
        return parts[1].decode("latin-1"), kind, (), flags
    return parts[2].decode("latin-1"), kind, struct.unpack(f"{order}{len(parts[1]) // 4}I", parts[1]), flags


class Stored(NamedTuple):
    """Where a variable lies in a v5 file."""

    name: str
    kind: int
    shape: tuple[int, ...]
    flags: int
    start: int
    end: int


def contents_v5(path: Path) -> Iterator[Stored]:
    """SciPy's own listing fails on objects."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        order, start = "<" if stream.read(128)[126:] == b"IM" else ">", 128
        while tag := stream.read(8):
            code, length = struct.unpack(order + "II", tag)
            if code not in (_MATRIX, _COMPRESSED) or start + 8 + length > size:
                raise ValueError("a variable is cut short")
            head = stream.read(min(length, 4096))
            matrix = zlib.decompressobj().decompress(head, 4096) if code == _COMPRESSED else tag + head
            yield Stored(*_described(matrix, order), start, start := stream.seek(start + 8 + length))


def names_in_v5(path: Path) -> set[str]:
    return {variable.name for variable in contents_v5(path)}


def value_v5(path: Path, stored: Stored, most_bytes: int) -> Any:
    """One variable as SciPy gives it, once it has been checked as a file of its own."""
    with path.open("rb") as stream:
        header = stream.read(128)
        stream.seek(stored.start)
        part = io.BytesIO(header + stream.read(stored.end - stored.start))
    _check_variable(part.getbuffer(), most_bytes)
    return scipy.io.loadmat(part)[stored.name]


def _values(path: Path, wanted: Collection[str]) -> Iterator[tuple[str, Any]]:
    allowance = Allowance()
    for stored in (stored for stored in contents_v5(path) if stored.name in wanted):
        if stored.kind in OBJECTS:
            _not_plain(path, stored.name, OBJECTS[stored.kind])
            continue
        before = allowance.used
        allowance.claim(stored.name, stored.shape, 1024 if stored.kind == CELL else 16)
        yield stored.name, value_v5(path, stored, 2 * (allowance.used - before) + limits.SETTINGS_BYTES)


def read_v5(path: Path, wanted: Collection[str]) -> dict[str, np.ndarray]:
    arrays = {}
    for name, value in _values(path, wanted):
        if scipy.sparse.issparse(value):
            value = value.toarray()
        elif value.dtype.kind == "U":
            value = np.char.rstrip(value)
        elif value.dtype == object and all(getattr(cell, "dtype", np.dtype(int)).kind == "U" for cell in value.flat):
            value = np.array(["".join(cell.flat) for cell in value.flat])
        arrays[name] = value
    return arrays


def hdf5_array(node: Any, name: str, allowance: Allowance) -> np.ndarray:
    if not isinstance(node, h5py.Dataset):
        raise InputError(f"{name} holds more than text")
    if node.is_virtual or node.external:
        raise InputError(f"{name} is stored in another file, which is not followed")
    allowance.claim(name, node.shape[::-1], node.dtype.itemsize)
    if node.attrs.get("MATLAB_empty", 0):
        return np.zeros((0, 0))
    value = np.asarray(node[()])
    if value.dtype.names == ("real", "imag"):
        value = value["real"] + 1j * value["imag"]
    # MATLAB writes column by column, which HDF5 shows as reversed axes.
    value = value.T
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le").rstrip() for row in np.atleast_2d(value)])
    if name.endswith("_name") and value.dtype == object:
        return np.array(["".join(hdf5_array(node.file[cell], f"{name}{{}}", allowance).flat) for cell in value.flat])
    return value


def read_v73(path: Path, wanted: Collection[str]) -> dict[str, np.ndarray]:
    allowance, arrays = Allowance(), {}
    with h5py.File(path, "r") as file:
        for name in (name for name in file if name in wanted):
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link, which is not followed")
            node = file[name]
            kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
            if not isinstance(node, h5py.Dataset):
                _not_plain(path, name, "struct or sparse matrix")
            elif "MATLAB_object_decode" in node.attrs or not re.fullmatch(PLAIN_CLASSES, kind):
                _not_plain(path, name, kind)
            else:
                arrays[name] = hdf5_array(node, name, allowance)
    return arrays
