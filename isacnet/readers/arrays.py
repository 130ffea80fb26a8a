"""Named arrays in .npz, .npy and .mat files. Sizes are checked before reading, and nothing is unpickled."""

import zipfile
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from isacnet.readers.guards import Allowance, Wanted, damage
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.storage import check_file


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    stream.seek(0)
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    return shape, dtype


def _is_numeric(stream: IO[bytes], axes: int) -> bool:
    shape, dtype = _header(stream)
    return len(shape) <= axes and dtype.kind in ("iufc" if len(shape) <= 2 else "iuf")


def _read_npy(stream: IO[bytes], name: str, stored_bytes: int, allowance: Allowance) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never read; save a plain array")
    allowance.claim(name, shape, dtype.itemsize)
    if prod(shape) * dtype.itemsize > stored_bytes:
        raise InputError(f"{name} is truncated: its shape {list(shape)} needs more bytes than are stored")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_npz(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    arrays, allowance = {}, Allowance()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if isinstance(wanted, int) or name in wanted:
                with archive.open(member) as stream:
                    if not isinstance(wanted, int) or _is_numeric(stream, wanted):
                        arrays[name] = _read_npy(stream, name, member.file_size, allowance)
    return arrays


def read_arrays(path: Path, wanted: Wanted = 2) -> dict[str, np.ndarray]:
    """The wanted arrays that the file has. The format goes by content. The caller names the file in errors."""
    check_file(path, 2 * limits.ARRAY_BYTES)
    with path.open("rb") as stream:
        head = stream.read(520)
        if head.startswith(b"\x93NUMPY"):
            with damage(".npy"):
                return {path.stem: _read_npy(stream, "the array", path.stat().st_size, Allowance())}
    if head.startswith(b"PK"):
        with damage(".npz"):
            return _read_npz(path, wanted)
    from isacnet.readers import matlab

    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
        with damage("MATLAB v7.3"):
            return matlab.read_v73(path, wanted)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        with damage("MATLAB"):
            return matlab.read_v5(path, wanted)
    raise InputError("not a NumPy (.npz, .npy) or MATLAB (.mat, v5 to v7.3) file")


def array_names(path: Path) -> set[str]:
    """Of all that an .npz or a MATLAB v5 file holds."""
    with damage("array"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return {name.removesuffix(".npy") for name in archive.namelist()}
        from isacnet.readers import matlab

        return matlab.names_in_v5(path)
