"""All that a MATLAB file holds, down to the fields of its structs and the cells of its cell arrays."""

import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from isacnet.readers import matlab
from isacnet.readers.guards import Allowance
from isacnet.readers.variable import Variable, kind_of, with_stack
from isacnet.support import limits

_DEEPEST, _MOST_PARTS = 6, 10_000
_UNOPENED = "a struct or cell array that could not be opened"


def _plain(value: Any) -> np.ndarray:
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def _inside(name: str, value: Any, depth: int = 0) -> list[Variable]:
    """The arrays in a value as SciPy gives it."""
    if type(value) is not np.ndarray and not scipy.sparse.issparse(value):
        return [Variable(name, "a MATLAB object")]
    if not value.dtype.hasobject:
        return [Variable(name, kind_of(value.dtype), value.shape, partial(_plain, value))]
    if depth > _DEEPEST or value.size > _MOST_PARTS:
        return [Variable(name, _UNOPENED)]
    items = list(enumerate(value.ravel(order="F"), 1))
    if value.dtype.names is None:
        cells = [part for number, cell in items for part in _inside(f"{name}{{{number}}}", cell, depth + 1)]
        return with_stack(name, cells)
    fields = [
        (f"{name}({number}).{field}" if len(items) > 1 else f"{name}.{field}", record[field])
        for number, record in items
        for field in value.dtype.names
    ]
    return [part for field, content in fields for part in _inside(field, content, depth + 1)]


def _read_v5(path: Path, name: str) -> np.ndarray:
    return matlab.read_v5(path, [name])[name]


def listed_v5(path: Path) -> Iterator[Variable]:
    for stored in (stored for stored in matlab.contents_v5(path) if stored.name):
        if stored.kind in (matlab.CELL, matlab.STRUCT):
            try:
                yield from _inside(stored.name, matlab.value_v5(path, stored, limits.TABLE_BYTES))
            except (ValueError, TypeError, struct.error, zlib.error, RecursionError):
                yield Variable(stored.name, _UNOPENED)
        elif stored.kind in matlab.OBJECTS:
            yield Variable(stored.name, f"a MATLAB {matlab.OBJECTS[stored.kind]}")
        elif stored.kind == matlab.CHAR or stored.flags & matlab.LOGICAL:
            yield Variable(stored.name, "text" if stored.kind == matlab.CHAR else "logical")
        else:
            kind = "complex" if stored.flags & matlab.COMPLEX else "real"
            yield Variable(stored.name, kind, stored.shape, partial(_read_v5, path, stored.name))


def _read_v73(path: Path, address: str, name: str) -> np.ndarray:
    with h5py.File(path, "r") as file:
        return matlab.hdf5_array(file[address], name, Allowance())


def _members(path: Path, group: Any, prefix: str, depth: int) -> Iterator[Variable]:
    for key in (key for key in group if not key.startswith("#")):
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield from _in_node(path, prefix + key, group[key], depth)
        else:
            yield Variable(prefix + key, "a link, which is not followed")


def _in_node(path: Path, name: str, node: Any, depth: int) -> list[Variable]:
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
    if "MATLAB_sparse" in node.attrs:
        return [Variable(name, "a sparse matrix of v7.3")]
    if depth > _DEEPEST:
        return [Variable(name, _UNOPENED)]
    if isinstance(node, h5py.Group):
        return list(_members(path, node, f"{name}.", depth + 1))
    if "MATLAB_object_decode" in node.attrs or not re.fullmatch(matlab.PLAIN_CLASSES, kind):
        return [Variable(name, f"a MATLAB {kind}")]
    if h5py.check_ref_dtype(node.dtype):
        if node.size > _MOST_PARTS or node.is_virtual or node.external:
            return [Variable(name, _UNOPENED)]
        cells = enumerate(node[()].ravel(), 1)
        inside = (_in_node(path, f"{name}{{{number}}}", node.file[cell], depth + 1) for number, cell in cells)
        return with_stack(name, [part for parts in inside for part in parts])
    if kind in ("char", "logical") or node.attrs.get("MATLAB_empty", 0):
        return [Variable(name, {"char": "text", "logical": "logical"}.get(kind, "empty"))]
    numbers = "complex" if node.dtype.names == ("real", "imag") else kind_of(node.dtype)
    return [Variable(name, numbers, node.shape[::-1], partial(_read_v73, path, node.name, name))]


def listed_v73(path: Path) -> list[Variable]:
    with h5py.File(path, "r") as file:
        return list(_members(path, file, "", 0))
