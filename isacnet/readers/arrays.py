"""Named arrays in .npz, .npy and .mat files. Sizes are checked before reading, and nothing is unpickled."""

import zipfile
from collections.abc import Collection, Iterator
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from isacnet.readers.guards import Allowance, damage
from isacnet.readers.variable import Variable, kind_of
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.storage import check_file


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    stream.seek(0)
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    return shape, dtype


def _read_npy(stream: IO[bytes], name: str, stored_bytes: int, allowance: Allowance) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never read; save a plain array")
    allowance.claim(name, shape, dtype.itemsize)
    if prod(shape) * dtype.itemsize > stored_bytes:
        raise InputError(f"{name} is truncated: its shape {list(shape)} needs more bytes than are stored")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_npz(path: Path, wanted: Collection[str]) -> dict[str, np.ndarray]:
    arrays = {}
    allowance = Allowance()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name in wanted:
                with archive.open(member) as stream:
                    arrays[name] = _read_npy(stream, name, member.file_size, allowance)
    return arrays


def _format(path: Path) -> str:
    """By the content, and not by the name."""
    check_file(path, 2 * limits.ARRAY_BYTES)
    with path.open("rb") as stream:
        head = stream.read(520)
    if head.startswith(b"\x93NUMPY"):
        return ".npy"
    if head.startswith(b"PK"):
        return ".npz"
    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
        return "MATLAB v7.3"
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return "MATLAB"
    if head.startswith((b"Octave-1-", b"# Created by Octave")) or b"# name: " in head:
        raise InputError("this is one of Octave's own formats; save it again with `save -v7`")
    raise InputError("not a NumPy (.npz, .npy) or MATLAB (.mat, v5 to v7.3) file")


def read_arrays(path: Path, wanted: Collection[str]) -> dict[str, np.ndarray]:
    """The wanted arrays that the file has. The caller names the file in errors."""
    form = _format(path)
    with damage(form):
        if form == ".npy":
            with path.open("rb") as stream:
                return {path.stem: _read_npy(stream, "the array", path.stat().st_size, Allowance())}
        if form == ".npz":
            return _read_npz(path, wanted)
        from isacnet.readers import matlab

        return (matlab.read_v5 if form == "MATLAB" else matlab.read_v73)(path, wanted)


def _listed_npz(path: Path) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                shape, dtype = _header(stream)
            name = member.removesuffix(".npy")
            yield Variable(name, kind_of(dtype), shape, lambda name=name: _read_npz(path, [name])[name])  # type: ignore[misc]


def is_plain_hdf5(path: Path) -> bool:
    """Whether it is an HDF5 file that neither MATLAB's header nor its name claims for MATLAB."""
    check_file(path, 2 * limits.ARRAY_BYTES)
    with path.open("rb") as stream:
        return stream.read(4) == b"\x89HDF" and path.suffix.lower() != ".mat"


def _as_stored(variable: Variable) -> Variable:
    """MATLAB keeps its axes in reverse, and others do not."""
    load = variable.load
    return variable._replace(shape=variable.shape[::-1], load=load and (lambda: load().T))


def variables(path: Path) -> list[Variable]:
    """All that a file holds, also inside structs and cell arrays. Large arrays are only read by `loaded`."""
    form = _format(path)
    if form == ".npy":
        array = read_arrays(path, ())[path.stem]
        return [Variable(path.stem, kind_of(array.dtype), array.shape, lambda: array)]
    with damage(form):
        if form == ".npz":
            return list(_listed_npz(path))
        from isacnet.readers import matlab_listing

        found = list((matlab_listing.listed_v5 if form == "MATLAB" else matlab_listing.listed_v73)(path))
    return list(map(_as_stored, found)) if is_plain_hdf5(path) else found


def loaded(path: Path, variable: Variable) -> np.ndarray:
    if not (variable.is_numeric and variable.load):
        raise InputError(f"{variable} is no array of numbers that could be read; save it as a plain one")
    Allowance().claim(variable.name, variable.shape, 16 if variable.kind == "complex" else 8)
    with damage(_format(path)):
        return variable.load()


def array_names(path: Path) -> set[str]:
    """Of all that an .npz or a MATLAB v5 file holds."""
    with damage("array"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return {name.removesuffix(".npy") for name in archive.namelist()}
        from isacnet.readers import matlab

        return matlab.names_in_v5(path)
