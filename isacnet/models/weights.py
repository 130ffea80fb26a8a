"""Stored weights, fitted by name to today's features and terms."""

from collections.abc import Mapping

import torch
from torch import Tensor

from isacnet.models.features import TABLES
from isacnet.support.errors import InputError

# For each perceptron, the names of its `features`, and under `signals` those of its moves' terms.
Layout = Mapping[str, Mapping[str, list[str]]]

_NODE_SIGNALS = ["weight on error", "weight on surplus", "weight drift", "urgency on error", "order on error"]
# Version 1 stored no names.
VERSION_1: Layout = {
    "ue": {
        "features": [
            "error × 0.7", "error × 10", "level × 0.3", "trend of the aim × 3", "weight among neighbours × 0.2",
            "disturbance × 0.15", "weakness among neighbours × 0.25", "own disturbance × 2", "surplus × 0.7",
            "surplus × 10", "load × 2", "rent × 2",
        ],
        "signals": _NODE_SIGNALS,
    },
    "target": {
        "features": [
            "shortfall × 0.7", "shortfall × 10", "floor × 0.5", "echo surplus × 0.7", "echo surplus × 10",
            "influence × 0.2", "balance × 0.7", "surplus × 0.7", "own light × 0.2",
        ],
        "signals": _NODE_SIGNALS,
    },
    "link": {
        "features": [
            "relative surplus × 0.5", "relative surplus × 8", "node's surplus × 0.7", "node's surplus × 10",
            "share × 0.1", "load × 1.5", "rent × 2", "push × 5", "step × 3", "order × 5", "is data × 1",
            "own cost × 2", "part × 0.25", "echo benefit × 0.3", "echo cost × 0.3", "spending × 0.3",
        ],
        "signals": ["relative surplus", "node's surplus", "order", "push", "momentum", "drift"],
    },
}  # fmt: skip

# The features and the terms that each table had before those for functions, wrong gains and reports.
_EARLY_ROWS = {"ue": (16, 8), "target": (11, 6), "link": (16, 7), "local_ue": (7, 3), "local_link": (12, 6)}
# The parameters whose rows or columns are named, in front of those of the hidden states.
_NAMED = {"first": ("features", 1), "third": ("signals", 0), "third_bias": ("signals", 0)}


def layout() -> Layout:
    """The names of each perceptron's inputs and outputs, in order."""
    return {name: table.names() for name, table in TABLES.items()}


def layout_of(stored: Mapping[str, Tensor], today: Mapping[str, Tensor]) -> Layout:
    """The layout of a bare `state_dict`, which has no names: today's, or that of models without the later rows."""
    if all(name not in today or value.shape == today[name].shape for name, value in stored.items()):
        return layout()
    return {name: TABLES[name].first_rows(*counts).names() for name, counts in _EARLY_ROWS.items()}


def fitted(name: str, stored: Tensor, stored_layout: Layout, wanted: Layout) -> Tensor:
    """A parameter, or an optimiser's moment of it, in the `wanted` layout. New rows are zero, and change nothing."""
    *_, perceptron, layer = f".{name}".split(".")
    if layer not in _NAMED or not stored.dim():
        return stored
    kind, axis = _NAMED[layer]
    old = stored_layout[perceptron][kind]
    new = wanted[perceptron][kind]
    if gone := [row for row in old if row not in new]:
        raise InputError(f"the model uses '{gone[0]}' among its {perceptron} {kind}, which this isacnet lacks")
    stored = stored.movedim(axis, 0)
    rows = [stored[old.index(row)] if row in old else torch.zeros_like(stored[0]) for row in new]
    return torch.cat([torch.stack(rows), stored[len(old) :]]).movedim(0, axis).contiguous()


def fitted_weights(stored: Mapping[str, Tensor], stored_layout: Layout, wanted: Layout) -> dict[str, Tensor]:
    """All weights of a model in the `wanted` layout. Version 1 was trained on an estimate of the budget prices."""
    weights = {name: fitted(name, value, stored_layout, wanted) for name, value in stored.items()}
    return {"exact_rent": torch.zeros(1)} | weights if stored_layout is VERSION_1 else weights
