"""One thing in a NumPy or MATLAB file, before it is read."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    """A struct's field is called `setup.gain`, and a cell's matrix `beta{2}`."""

    name: str
    kind: str
    """`real` or `complex` for an array that can be read. Of anything else, what it is in words."""
    shape: tuple[int, ...] = ()
    load: Callable[[], np.ndarray] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("real", "complex")

    def __str__(self) -> str:
        size = " × ".join(map(str, self.shape)) or "a number"
        what = {"real": size, "complex": f"{size}, complex"}.get(self.kind, self.kind)
        return f"'{self.name}' ({what})"


def kind_of(dtype: np.dtype) -> str:
    kinds = dict.fromkeys("iuf", "real") | {"c": "complex", "b": "logical", "U": "text", "S": "text"}
    return kinds.get(dtype.kind, "pickled objects" if dtype.hasobject else "records")


def _stack(cells: list[Variable]) -> np.ndarray:
    return np.stack([cell.load() for cell in cells if cell.load], axis=-1)


def with_stack(name: str, cells: list[Variable]) -> list[Variable]:
    """The contents of a cell array. Matrices of one shape are also one stack of drops, under the array's name."""
    plain = [cell.name for cell in cells] == [f"{name}{{{number}}}" for number in range(1, len(cells) + 1)]
    if len(cells) < 2 or not plain or not cells[0].is_numeric or len({(cell.kind, cell.shape) for cell in cells}) > 1:
        return cells
    return [Variable(name, cells[0].kind, (*cells[0].shape, len(cells)), partial(_stack, cells)), *cells]
