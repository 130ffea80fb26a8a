"""A model's perceptrons, packed for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacnet.kernels import perceptron
from isacnet.kernels.features import KNOWN, spelled
from isacnet.kernels.perceptron import MOVE_NAMES, Perceptrons
from isacnet.kernels.power_gnn import PERCEPTRONS

__all__ = ["PERCEPTRONS", "Layers", "Weights", "lacking", "packed"]

Weights = Perceptrons
"""What `packed` gives. Callers only pass it on."""

_MOST_SEEN = max(len(features + terms) for features, terms in KNOWN.values())


class Layers(NamedTuple):
    """One perceptron."""

    table: str
    inputs: list[tuple[str, float, bool]]
    """Each one's feature and scale, and whether it is the log that enters."""
    terms: list[tuple[str, str]]
    """Each one's name and move."""
    matrices: list[np.ndarray]
    """Of the three layers, each with its bias as the first column."""
    largest_term: float


def lacking(every: Sequence[Layers]) -> str | None:
    """A row of the tables that the kernels do not have."""
    missing = []
    for own in every:
        features, terms = KNOWN[own.table]
        missing += [feature for feature, _, _ in own.inputs if spelled(feature) not in features]
        missing += [name for name, move in own.terms if spelled(name) not in terms or move not in MOVE_NAMES]
    return missing[0] if missing else None


def _without_idle_rows(own: Layers) -> Layers:
    """Inputs and terms whose weights are all zero change nothing, and would only cost time."""
    first, second, third = own.matrices
    is_read = np.count_nonzero(first, axis=0) > 0
    is_read[0] = is_read[1 + len(own.inputs) :] = True
    is_written = np.count_nonzero(third, axis=1) > 0
    is_written[len(own.terms) :] = True
    inputs = [row for row, kept in zip(own.inputs, is_read[1:], strict=False) if kept]
    terms = [row for row, kept in zip(own.terms, is_written, strict=False) if kept]
    return own._replace(inputs=inputs, terms=terms, matrices=[first[:, is_read], second, third[is_written]])


def packed(every: Sequence[Layers], exact_rent: float) -> Weights:
    """All perceptrons of a model, in the order in which its rounds use them."""
    every = list(map(_without_idle_rows, every))
    widest = max(_MOST_SEEN, *(size for own in every for matrix in own.matrices for size in matrix.shape))
    rows = -(-widest // perceptron.ROWS_AT_ONCE) * perceptron.ROWS_AT_ONCE
    weights = np.zeros((len(every), 3, rows, 1 + rows), np.float32)
    shapes = np.zeros(len(every), perceptron.SHAPE)
    inputs = np.zeros((len(every), rows), perceptron.INPUT)
    terms = np.zeros((len(every), rows), perceptron.TERM)

    for which, own in enumerate(every):
        known_features, known_terms = KNOWN[own.table]
        logged = set()
        for row, (feature, scale, is_log) in enumerate(own.inputs):
            # The log is taken in place, and so only for a feature's first scale.
            inputs[which, row] = scale, known_features.index(spelled(feature)), is_log and feature not in logged
            logged.add(feature)
        for row, (name, move) in enumerate(own.terms):
            terms[which, row] = len(known_features) + known_terms.index(spelled(name)), MOVE_NAMES.index(move)
        for number, matrix in enumerate(own.matrices):
            weights[which, number, : len(matrix), : matrix.shape[1]] = matrix
        squashed = len(own.inputs)
        # The twin's centred sigmoid is half a tanh.
        weights[which, 0, :, 1 : 1 + squashed] /= 2
        first, _, third = own.matrices
        heard = first.shape[1] - 1 - squashed
        shapes[which] = own.largest_term or np.inf, squashed, heard, len(first), len(own.terms), len(third)
    return Perceptrons(weights, shapes, inputs, terms, exact_rent)
