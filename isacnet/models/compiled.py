"""Our models and their graphs, as the kernels take them."""

from typing import Any

import numpy as np
import torch

from isacnet.compiled.perceptrons import Layers, Weights, lacking, packed
from isacnet.compiled.rounds import Neighbours, Rounds
from isacnet.config import Model
from isacnet.goals.goal import Goal
from isacnet.models.graph import hears_everyone, neighbourhoods
from isacnet.models.perceptron import Perceptron
from isacnet.physics.coefficients import LinkCoefficients

_EVERYONE = Neighbours()
_MOST_KEPT = 4
_kept: dict[tuple[Any, ...], Weights | str] = {}


def _layers(name: str, own: Perceptron) -> Layers:
    table = own.table
    layers = (own.first_bias, own.first), (own.second_bias, own.second), (own.third_bias, own.third)
    return Layers(
        table=name,
        inputs=[(feature, scale, table.features[feature].log) for feature, scale in table.inputs()],
        terms=[(label, term.move) for label, term in table.terms.items()],
        matrices=[torch.cat(layer, 1).numpy(force=True) for layer in layers],
        largest_term=own.largest_term,
    )


def packed_weights(model: Any) -> Weights | str:
    """The weights of an unaltered stock model for the kernels, or why those cannot run it.

    Packing takes longer than an answer does, so the last few are kept, under the values of all their weights.
    """
    values = torch.cat([own.flatten() for own in model.state_dict().values()]).numpy(force=True)
    key = type(model), model.settings, values.tobytes()
    if (found := _kept.get(key)) is None:
        every = [_layers(*pair) for pair in model.perceptrons()]
        missing = lacking(every)
        found = f"the kernels lack '{missing}'" if missing else packed(every, float(getattr(model, "exact_rent", 1)))
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        _kept[key] = found
    return found


def _neighbours(c: LinkCoefficients, row: int, settings: Model, all_targets: bool) -> Neighbours:
    k = c.num_ues
    if hears_everyone(k, c.num_aps, 0 if all_targets else c.num_targets, len(c.each[row].victim), settings):
        return _EVERYONE
    near = neighbourhoods(c.select(slice(row, row + 1)), settings, all_targets)
    of_aps = np.ones((c.num_aps, k + c.num_targets), bool)
    for mask, columns in (near.aps_of_ues, slice(k)), (near.aps_of_targets, slice(k, None)):
        if mask is not None:
            of_aps[:, columns] = mask[0].numpy().T
    leaks = _EVERYONE.leaks if near.leaks is None else near.leaks[0].numpy()
    return Neighbours(of_aps, leaks, _EVERYONE.rivals if near.rivals is None else near.rivals[0].numpy())


def compiled_rounds(
    c: LinkCoefficients, row: int, goal: Goal, settings: Model, weights: Weights, all_targets: bool = False
) -> Rounds:
    """The rounds of one network of a batch, before the first. With `all_targets`, every AP hears every target."""
    own = c.each[row]
    return Rounds(own, goal.compiled, goal.demand_in(own), _neighbours(c, row, settings, all_targets), weights)
