"""Named arrays in .npz, .npy and .mat files. Sizes are checked before reading, and nothing is unpickled."""

import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from isacnet import limits
from isacnet.errors import InputError
from isacnet.storage import atomic, check_file

Wanted = Collection[str] | None


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """Libraries raise all sorts of things on a broken file; to the user they mean the same."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        detail = str(error).splitlines()[0][:100] if str(error) else type(error).__name__
        raise InputError(f"not a readable {kind} file; it may be truncated or damaged ({detail})") from None


class _Allowance:
    """The memory that one file may claim in all. Every element counts as a double at least."""

    def __init__(self) -> None:
        self.used = 0

    def claim(self, name: str, shape: tuple[int, ...], itemsize: int = 8) -> None:
        self.used += prod(int(size) for size in shape) * max(itemsize, 8)
        limits.check(f"{name} has shape {list(shape)}; bytes to read", self.used, limits.ARRAY_BYTES)


def _read_npy(stream: IO[bytes], name: str, stored_bytes: int, allowance: _Allowance) -> np.ndarray:
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never read; save a plain array")
    allowance.claim(name, shape, dtype.itemsize)
    if prod(shape) * dtype.itemsize > stored_bytes:
        raise InputError(f"{name} is truncated: its shape {list(shape)} needs more bytes than are stored")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_npz(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    arrays, allowance = {}, _Allowance()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if wanted is None or name in wanted:
                with archive.open(member) as stream:
                    arrays[name] = _read_npy(stream, name, member.file_size, allowance)
    return arrays


def _read_mat(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    import scipy.io
    import scipy.sparse

    allowance, names = _Allowance(), []
    for name, shape, _ in scipy.io.whosmat(path, chars_as_strings=False):
        if wanted is None or name in wanted:
            allowance.claim(name, shape, 16)
            names.append(name)
    arrays = {}
    for name, value in scipy.io.loadmat(path, variable_names=names).items():
        if name not in names:
            continue
        if scipy.sparse.issparse(value):
            value = value.toarray()
        elif value.dtype.kind == "U":
            value = np.char.rstrip(value)
        elif value.dtype == object and all(getattr(cell, "dtype", np.dtype(int)).kind == "U" for cell in value.flat):
            value = np.array(["".join(cell.flat) for cell in value.flat])
        arrays[name] = value
    return arrays


def _hdf5_array(node: Any, name: str, allowance: _Allowance) -> np.ndarray:
    import h5py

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


def _read_hdf5(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    import h5py

    allowance = _Allowance()
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#") and (wanted is None or name in wanted)]
        for name in names:
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link, which is not followed")
        return {name: _hdf5_array(file[name], name, allowance) for name in names}


def read_arrays(path: Path, wanted: Wanted = None) -> dict[str, np.ndarray]:
    """The wanted arrays that the file has. The format goes by content. The caller names the file in errors."""
    check_file(path, 2 * limits.ARRAY_BYTES)
    with path.open("rb") as stream:
        head = stream.read(520)
        if head.startswith(b"\x93NUMPY"):
            stream.seek(0)
            with damage(".npy"):
                return {path.stem: _read_npy(stream, "the array", path.stat().st_size, _Allowance())}
    if head.startswith(b"PK"):
        with damage(".npz"):
            return _read_npz(path, wanted)
    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
        with damage("MATLAB v7.3"):
            return _read_hdf5(path, wanted)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        with damage("MATLAB"):
            return _read_mat(path, wanted)
    raise InputError("not a NumPy (.npz, .npy) or MATLAB (.mat, v5 to v7.3) file")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write .npz or .mat, by the ending."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: the name must end in .npz or .mat")
    plain: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
    with atomic(path) as scratch, scratch.open("wb") as stream:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(stream, allow_pickle=False, **plain)
        else:
            import scipy.io

            cells = {
                name: value.astype(object) for name, value in plain.items() if value.dtype.kind == "U" and value.ndim
            }
            scipy.io.savemat(stream, plain | cells, do_compression=True, oned_as="column")
