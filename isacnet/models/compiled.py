"""Our models and their graphs, as the kernels take them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from isacnet.config import Model
from isacnet.goals.goal import Goal
from isacnet.kernels import graph as kernels
from isacnet.kernels import perceptron
from isacnet.kernels.compiling import plain, records
from isacnet.kernels.features import KNOWN, spelled
from isacnet.kernels.formulas import ROWS
from isacnet.kernels.lanes import WIDTH
from isacnet.kernels.perceptron import MOVE_NAMES, Perceptrons
from isacnet.kernels.power_gnn import PERCEPTRONS
from isacnet.models.base import RoundsModel
from isacnet.models.features import TABLES
from isacnet.models.graph import hears_everyone, neighbourhoods
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.perceptron import Perceptron
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.support.warning import warn

_Named = Sequence[tuple[str, Perceptron]]
_MOST_SEEN = max(len(features + signals) for features, signals in KNOWN.values())
_ALL_LEAKS = np.zeros((0, 0), np.int64)
_ALL_RIVALS = np.zeros((0, 0), bool)


def _perceptrons(model: RoundsModel) -> _Named:
    """In the kernels' order. The local rounds end with two untrained ones, which give the tables' own gains."""
    if not isinstance(model, LocalGNN):
        return [(name, getattr(model, name)) for name in PERCEPTRONS if hasattr(model, name)]
    with torch.random.fork_rng(devices=[]):
        untrained = [(name, Perceptron(TABLES[name], 1)) for name in ("local_ue", "local_link")]
    return [*(pair for stage in model.stages for pair in stage.items()), *untrained]


def _lacking(named: _Named) -> list[str]:
    lacking = []
    for name, own in named:
        features, signals = KNOWN[name]
        lacking += [row for row in own.table.features if spelled(row) not in features]
        lacking += [row for row, signal in own.table.signals.items() if spelled(row) not in signals]
        lacking += [signal.move for signal in own.table.signals.values() if signal.move not in MOVE_NAMES]
    return lacking


def _rounded_up(count: int, step: int) -> int:
    return -(-count // step) * step


def _packed(named: _Named, exact_rent: float) -> Perceptrons:
    widest = max(size for _, own in named for weight in own.parameters() for size in weight.shape)
    rows = _rounded_up(max(widest, _MOST_SEEN), perceptron.ROWS_AT_ONCE)
    weights = np.zeros((len(named), 3, rows, 1 + rows), np.float32)
    shapes = np.zeros(len(named), perceptron.SHAPE)
    inputs = np.zeros((len(named), rows), perceptron.INPUT)
    signals = np.zeros((len(named), rows), perceptron.SIGNAL)
    for which, (name, own) in enumerate(named):
        known_features, known_signals = KNOWN[name]
        table = own.table
        logged = set()
        for row, (feature, slope) in enumerate(table.inputs()):
            # The log is taken in place, and so only for a feature's first slope.
            takes_log = table.features[feature].log and feature not in logged
            inputs[which, row] = slope, known_features.index(spelled(feature)), takes_log
            logged.add(feature)
        for row, (label, signal) in enumerate(table.signals.items()):
            signals[which, row] = (
                len(known_features) + known_signals.index(spelled(label)),
                MOVE_NAMES.index(signal.move),
            )
        layers = (own.first_bias, own.first), (own.second_bias, own.second), (own.third_bias, own.third)
        for number, layer in enumerate(layers):
            values = torch.cat(layer, 1).numpy(force=True)
            weights[which, number, : len(values), : values.shape[1]] = values
        squashed = len(table.inputs())
        # The twin's centred sigmoid is half a tanh.
        weights[which, 0, :, 1 : 1 + squashed] /= 2
        width, heard = own.first.shape[0], own.first.shape[1] - squashed
        shapes[which] = own.largest_term or np.inf, squashed, heard, width, len(table.signals), len(own.third)
    return Perceptrons(weights, shapes, inputs, signals, exact_rent)


@lru_cache(maxsize=16)
def _compiled(model: RoundsModel) -> Perceptrons | str:
    """Or else why not. The models that get here are frozen."""
    named = _perceptrons(model)
    if type(model).__module__ not in (LocalGNN.__module__, "isacnet.models.power_gnn"):
        return f"the kernels do not know the rounds of {type(model).__name__}"
    if lacking := _lacking(named):
        return f"the kernels lack this model's '{lacking[0]}'"
    return _packed(named, float(getattr(model, "exact_rent", 1)))


def for_kernels(model: RoundsModel, c: LinkCoefficients, goal: Goal, runtime: bool) -> Perceptrons | None:
    """A model's weights, or None if its rounds must run in torch."""
    if not (runtime and goal.form != "function" and c.is_cpu):
        return None
    found = _compiled(model)
    if isinstance(found, str):
        warn(f"{found}, so gnn runs in torch, which is slower", stacklevel=2)
        return None
    return found


def compiled_graph(
    c: LinkCoefficients, row: int, goal: Goal, settings: Model, model: Perceptrons, all_targets: bool = False
) -> tuple[kernels.Graph, kernels.Terms]:
    """The graph of one network of a batch, with nothing yet in its state."""
    own = c.each[row]
    slots, nodes = own.ap.shape
    k = own.victim.shape[1]
    m = len(own.ap_power_w)
    hears = np.empty((m, nodes), np.uint8)
    hears.fill(1)
    leaks: Any = _ALL_LEAKS
    rivals = _ALL_RIVALS
    if not hears_everyone(k, m, 0 if all_targets else nodes - k, len(own.victim), settings):
        near = neighbourhoods(c.select(slice(row, row + 1)), settings, all_targets)
        for mask, columns in (near.aps_of_ues, slice(k)), (near.aps_of_targets, slice(k, None)):
            if mask is not None:
                hears[:, columns] = mask[0].numpy().T
        leaks = leaks if near.leaks is None else plain(near.leaks[0].numpy(), np.int64)
        rivals = rivals if near.rivals is None else plain(near.rivals[0].numpy(), bool)
    links = int(np.count_nonzero(own.budget_w))
    graph = kernels.Graph(
        records(links, kernels.LINK),
        records(nodes, kernels.NODE),
        records(k, kernels.UE),
        records(nodes - k, kernels.TARGET),
        records(m, kernels.AP),
        np.empty(hears.size, np.uint32),
        leaks,
        rivals,
        np.zeros((slots, nodes)),
        np.empty((ROWS, nodes)),
        np.zeros((perceptron.PLANES, model.inputs.shape[1], _rounded_up(max(links, nodes), WIDTH)), np.float32),
    )
    terms, demand = goal.compiled_terms(own)
    kernels.build_graph(own, graph, terms, demand, hears)
    return graph, terms
