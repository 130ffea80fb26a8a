"""Allocations and tables of results on disk."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.errors import InputError
from isacnet.files.arrays import write_arrays
from isacnet.physics.metrics import Metrics
from isacnet.physics.network import Allocation, Network
from isacnet.storage import write_json, write_text

FORMAT_VERSION = 1
_ENDINGS = (".csv", ".json", ".npz", ".mat")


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
    return {f.name: getattr(allocation, f.name) for f in fields(allocation) if not f.name.endswith("_power_w")}


def _names(network: Network) -> dict[str, np.ndarray]:
    return {name: value for name, value in network.arrays().items() if name.endswith("_name")}


def _links(network: Network, allocation: Allocation) -> Iterator[list[Any]]:
    named = bool(_names(network))
    for kind, mask, power, names in (
        ("ue", network.serves, allocation.data_power_w, network.ue_name),
        ("target", network.illuminates, allocation.sensing_power_w, network.target_name),
    ):
        for ap, node in np.argwhere(mask.T).tolist():
            labels = ["" if column is None else str(column[i]) for column, i in ((network.ap_name, ap), (names, node))]
            yield [ap, kind, node, float(power[node, ap]), *labels * named]


def check_allocation_path(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"{path}: the name must end in one of {', '.join(_ENDINGS)}")


def write_allocation(path: Path, network: Network, allocation: Allocation, metrics: Metrics) -> None:
    check_allocation_path(path)
    powers = {"data_power_w": allocation.data_power_w, "sensing_power_w": allocation.sensing_power_w}
    head = {"format_version": FORMAT_VERSION, "policy": allocation.policy, "status": allocation.status}
    if path.suffix.lower() == ".csv":
        header = ["ap", "kind", "node", "power_w", *["ap_name", "node_name"] * bool(_names(network))]
        write_csv(path, header, _links(network, allocation))
    elif path.suffix.lower() == ".json":
        write_json(path, head | allocation_facts(allocation) | powers | {"metrics": vars(metrics)} | _names(network))
    else:
        write_arrays(path, head | powers | _names(network))
