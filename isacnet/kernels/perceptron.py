"""The twin of `models.perceptron`, in single precision. The nodes or links that it runs for are its items."""

from typing import Any, NamedTuple

import numpy as np

from isacnet.kernels.compiling import Array, Records, inlined, kernel, record_type
from isacnet.kernels.constants import TINY
from isacnet.kernels.functions import log
from isacnet.kernels.lanes import WIDTH, larger, load, multiply_add, spread, store

SHAPE = record_type("largest_term", "inputs heard width terms outputs")
INPUT = record_type("scale", "source is_log")
TERM = record_type("", "source move")
# As many as leave room in the sixteen registers of AVX2, of which each row takes two.
ROWS_AT_ONCE = 6

# A board [PLANES, rows, items] holds what a perceptron sees, its layers, and its moves.
SEEN, INPUTS, OUTPUTS, _HIDDEN, MOVES = range(5)
PLANES = 5
MOVE_NAMES = ("weight", "urgency", "order", "slope", "margin", "step", "trust", "trust in disturbance")
WEIGHT, URGENCY, ORDER, SLOPE, MARGIN, STEP, TRUST, TRUST_IN_DISTURBANCE = range(len(MOVE_NAMES))


class Perceptrons(NamedTuple):
    """All P of a model, padded to one size."""

    weights: Array
    """[P, 3, outputs, 1 + inputs] with the bias first."""
    shapes: Records
    inputs: Records
    """[P, inputs] each with the row of `SEEN` that it comes from."""
    terms: Records
    exact_rent: float


def _tanh_as_a_ratio(depth: int) -> tuple[Any, Any]:
    """P and Q in tanh x ≈ x P(x²)/Q(x²), from Lambert's continued fraction. The highest power comes first."""
    above, below = np.poly1d([0.0]), np.poly1d([1.0])
    for level in range(depth, 0, -1):
        above, below = below, (2 * level - 1) * below + np.poly1d([1.0, 0.0]) * above
    return tuple(np.float32(above.coeffs / below(0))), tuple(np.float32(below.coeffs / below(0)))  # type: ignore[arg-type]


# Good to 1e-6.
_ABOVE, _BELOW = _tanh_as_a_ratio(13)
_SATURATED = np.float32(7.5)
_ZERO, _ONE, _THREE, _LOWEST = map(np.float32, (0, 1, 3, -3e38))


@kernel
def _squash(values: Array, scale: float, out: Array, count: int) -> None:
    """tanh(scale × value). The library's tanh would take one number at a time."""
    factor = np.float32(scale)
    for item in range(count):
        x = min(max(factor * values[item], -_SATURATED), _SATURATED)
        above = below = _ZERO
        for coefficient in _ABOVE:
            above = above * (x * x) + coefficient
        for coefficient in _BELOW:
            below = below * (x * x) + coefficient
        out[item] = x * above / below


@kernel
def _layer(weights: Array, inputs: int, outputs: int, x: Array, out: Array, count: int, least: Any) -> None:
    """max(weights @ x + bias, least), for six outputs and sixteen items at a time."""
    for item in range(0, count, WIDTH):
        for row in range(0, outputs, ROWS_AT_ONCE):
            first = spread(weights[row, 0])
            second = spread(weights[row + 1, 0])
            third = spread(weights[row + 2, 0])
            fourth = spread(weights[row + 3, 0])
            fifth = spread(weights[row + 4, 0])
            sixth = spread(weights[row + 5, 0])
            for column in range(inputs):
                values = load(x, column, item)
                first = multiply_add(spread(weights[row, column + 1]), values, first)
                second = multiply_add(spread(weights[row + 1, column + 1]), values, second)
                third = multiply_add(spread(weights[row + 2, column + 1]), values, third)
                fourth = multiply_add(spread(weights[row + 3, column + 1]), values, fourth)
                fifth = multiply_add(spread(weights[row + 4, column + 1]), values, fifth)
                sixth = multiply_add(spread(weights[row + 5, column + 1]), values, sixth)
            store(out, row, item, larger(first, spread(least)))
            store(out, row + 1, item, larger(second, spread(least)))
            store(out, row + 2, item, larger(third, spread(least)))
            store(out, row + 3, item, larger(fourth, spread(least)))
            store(out, row + 4, item, larger(fifth, spread(least)))
            store(out, row + 5, item, larger(sixth, spread(least)))


@inlined
def see(board: Array, item: int, features: Any, terms: Any) -> None:
    """Note down an item's features and terms, which are named tuples."""
    for row in range(len(features)):
        board[SEEN, row, item] = features[row]
    for row in range(len(terms)):
        board[SEEN, len(features) + row, item] = terms[row]


@kernel
def forward(model: Perceptrons, which: int, board: Array, count: int) -> None:
    """From `SEEN` to `MOVES`. Hidden states follow the features in `INPUTS`, and the step sizes in `OUTPUTS`."""
    shape = model.shapes[which]
    seen, x, hidden, out, moves = board[SEEN], board[INPUTS], board[_HIDDEN], board[OUTPUTS], board[MOVES]
    padded = (count + WIDTH - 1) // WIDTH * WIDTH
    for row in range(shape.inputs):
        given = model.inputs[which, row]
        values = seen[given.source]
        for item in range(padded if given.is_log else 0):
            values[item] = log(max(np.float64(values[item]), TINY))
        _squash(values, given.scale, x[row], padded)

    _layer(model.weights[which, 0], shape.inputs + shape.heard, shape.width, x, out, count, _ZERO)
    _layer(model.weights[which, 1], shape.width, shape.width, out, hidden, count, _ZERO)
    _layer(model.weights[which, 2], shape.width, shape.outputs, hidden, out, count, _LOWEST)

    for row in range(TRUST_IN_DISTURBANCE + 1):
        for item in range(padded):
            moves[row, item] = 0
    largest = np.float32(shape.largest_term)
    for row in range(shape.terms):
        term = model.terms[which, row]
        values = seen[term.source]
        move = moves[term.move]
        for item in range(padded):
            amount = out[row, item] * min(max(values[item], -_THREE), _THREE)
            move[item] += min(max(amount, -largest), largest)
    for row in range(shape.terms, shape.outputs):
        for item in range(padded):
            out[row, item] = min(max(out[row, item], -_ONE), _ONE)
