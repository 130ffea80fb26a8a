"""Arrays from MATLAB files: v5 to v7 through SciPy, v7.3 through HDF5."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from isacnet.readers.guards import Allowance, Wanted
from isacnet.support import limits
from isacnet.support.errors import InputError, IsacnetWarning

# Type codes and array classes of the MAT-file format.
_MATRIX, _COMPRESSED, _DATA = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _SPARSE, _OPAQUE = 1, 5, 17
_PLAIN_CLASSES = r"double|single|u?int\d+|logical|char|cell"
_OBJECTS = {2: "struct", 3: "object", 16: "function", _OPAQUE: "string, table or other object"}


def _check_matrix(data: memoryview, order: str) -> None:
    """SciPy trusts the type codes in a file, and a damaged one would crash the process."""
    (flags,) = struct.unpack_from(order + "I", data, 8)
    is_cell, position, count = flags & 0xFF == _CELL, 0, 0
    while position < len(data):
        code, size = struct.unpack_from(order + "II", data, position)
        if code >> 16:
            code, size = code & 0xFFFF, 0
        if is_cell and code == _MATRIX:
            if size:
                _check_matrix(data[position + 8 : position + 8 + size], order)
        elif code not in _DATA:
            raise ValueError(f"unknown type code {code}")
        position, count = position + 8 + size + -size % 8, count + 1
    if not is_cell and count != (6 if flags & 0xFF == _SPARSE else 4) + bool(flags & 0x800):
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


def _passed_over(path: Path, name: str, kind: str, wanted: Wanted) -> None:
    """For a variable that is not a plain array: silence if nobody asked for it, and only a warning for names."""
    if isinstance(wanted, int):
        return
    message = f"{name} is a MATLAB {kind}; save it as a plain array, and text as char or a cell of char (cellstr)"
    if not name.endswith("_name"):
        raise InputError(message)
    warnings.warn(f"{path}: {message}. The names are left out", IsacnetWarning, stacklevel=2)


def _described(matrix: bytes, order: str) -> tuple[str, int, tuple[int, ...]]:
    """The name, class and shape at the start of an array. Objects such as strings and tables have no shape."""
    parts, position = [], 8
    for _ in range(3):
        code, size = struct.unpack_from(order + "II", matrix, position)
        start, size, step = (4, code >> 16, 8) if code >> 16 else (8, size, 8 + size + -size % 8)
        parts.append(matrix[position + start : position + start + size])
        position += step
    kind = struct.unpack_from(order + "I", parts[0])[0] & 0xFF
    if kind == _OPAQUE:
        return parts[1].decode("latin-1"), kind, ()
    return parts[2].decode("latin-1"), kind, struct.unpack(f"{order}{len(parts[1]) // 4}I", parts[1])


class _Variable(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]
    start: int
    end: int


def _contents(path: Path) -> Iterator[_Variable]:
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
            yield _Variable(*_described(matrix, order), start, start := stream.seek(start + 8 + length))


def names_in_v5(path: Path) -> set[str]:
    return {variable.name for variable in _contents(path)}


def _variables(path: Path, wanted: Wanted) -> Iterator[tuple[str, io.BytesIO]]:
    """Each wanted variable as a checked file of its own."""
    allowance = Allowance()
    with path.open("rb") as stream:
        header = stream.read(128)
        for name, kind, shape, start, end in _contents(path):
            asked = (name and len(shape) <= wanted and kind >= _SPARSE) if isinstance(wanted, int) else name in wanted
            if asked and kind in _OBJECTS:
                _passed_over(path, name, _OBJECTS[kind], wanted)
            elif asked:
                before = allowance.used
                allowance.claim(name, shape, 1024 if kind == _CELL else 16)
                stream.seek(start)
                part = io.BytesIO(header + stream.read(end - start))
                _check_variable(part.getbuffer(), 2 * (allowance.used - before) + limits.SETTINGS_BYTES)
                yield name, part


def read_v5(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    arrays = {}
    for name, part in _variables(path, wanted):
        value = scipy.io.loadmat(part)[name]
        if scipy.sparse.issparse(value):
            value = value.toarray()
        elif value.dtype.kind == "U":
            value = np.char.rstrip(value)
        elif value.dtype == object and all(getattr(cell, "dtype", np.dtype(int)).kind == "U" for cell in value.flat):
            value = np.array(["".join(cell.flat) for cell in value.flat])
        arrays[name] = value
    return arrays


def _hdf5_array(node: Any, name: str, allowance: Allowance) -> np.ndarray:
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
        return np.array(["".join(_hdf5_array(node.file[cell], f"{name}{{}}", allowance).flat) for cell in value.flat])
    return value


def read_v73(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    allowance, arrays = Allowance(), {}
    with h5py.File(path, "r") as file:
        for name in (name for name in file if not name.startswith("#") and (isinstance(wanted, int) or name in wanted)):
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link, which is not followed")
            node = file[name]
            kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
            if not isinstance(node, h5py.Dataset):
                _passed_over(path, name, "struct or sparse matrix", wanted)
            elif "MATLAB_object_decode" in node.attrs or not re.fullmatch(_PLAIN_CLASSES, kind):
                _passed_over(path, name, kind, wanted)
            elif not isinstance(wanted, int) or (node.ndim <= wanted and kind not in ("char", "cell")):
                arrays[name] = _hdf5_array(node, name, allowance)
    return arrays
