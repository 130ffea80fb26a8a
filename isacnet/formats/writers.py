"""What the writers of results share."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.scoring.allocation import Allocation
from isacnet.support.errors import InputError
from isacnet.support.storage import atomic, write_text


def _as_text(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())


def allocation_facts(allocation: Allocation) -> dict[str, Any]:
    """All of an allocation but its powers."""
    facts = {f.name: getattr(allocation, f.name) for f in fields(allocation) if not f.name.endswith("_power_w")}
    return facts | {"goal": allocation.goal and allocation.goal.record()}


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write .npz or .mat, by the ending."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: the name must end in .npz or .mat")
    plain: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
    if pickled := [name for name, value in plain.items() if value.dtype.hasobject]:
        raise TypeError(f"{pickled[0]} holds Python objects, and nothing is ever pickled")
    with atomic(path) as scratch, scratch.open("wb") as stream:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(stream, **plain)
        else:
            import scipy.io

            cells = {
                name: value.astype(object) for name, value in plain.items() if value.dtype.kind == "U" and value.ndim
            }
            scipy.io.savemat(stream, plain | cells, do_compression=True, oned_as="column")
