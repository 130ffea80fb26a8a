"""Arrays from MATLAB files: v5 to v7 through SciPy, v7.3 through HDF5."""

import struct
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from isacnet import limits
from isacnet.errors import InputError
from isacnet.files.guards import Allowance, Wanted

# Type codes and array classes of the MAT-file format.
_MATRIX, _COMPRESSED, _DATA = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _SPARSE = 1, 5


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


def read_v5(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    allowance, sizes, arrays = Allowance(), {}, {}
    for name, shape, kind in scipy.io.whosmat(path, chars_as_strings=False):
        if wanted is not None and name not in wanted:
            continue
        if kind in ("struct", "object", "function", "opaque"):
            if wanted is not None:
                raise InputError(f"{name} is a MATLAB {kind}; save it as a plain array, and names as a cell of char")
            continue
        before = allowance.used
        allowance.claim(name, shape, 1024 if kind == "cell" else 16)
        sizes[name] = 2 * (allowance.used - before) + limits.SETTINGS_BYTES
    with path.open("rb") as stream:
        variables = [(name, part) for name, part in scipy.io.matlab.varmats_from_mat(stream) if name in sizes]
    for name, part in variables:
        _check_variable(part.getbuffer(), sizes[name])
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
        raise InputError(f"{name} is a struct or a sparse matrix; save it as a full array")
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
    allowance = Allowance()
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#") and (wanted is None or name in wanted)]
        for name in names:
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link, which is not followed")
        return {name: _hdf5_array(file[name], name, allowance) for name in names}
