"""Linear algebra on many small complex matrices at once.

A stack is an array [rows, columns, 2, count] of real and imaginary parts. The innermost loops run over the count, which
the processor does several at a time.
"""

import math

from isacnet.kernels.compiling import Array, inlined, kernel


@inlined
def put(entries: Array, index: int, value: complex) -> None:
    """`entries` [2, count] is the same entry of all matrices."""
    entries[0, index] = value.real
    entries[1, index] = value.imag


@inlined
def take(entries: Array, index: int) -> complex:
    return complex(entries[0, index], entries[1, index])


@kernel
def clear(values: Array) -> None:
    """Fill with zeros."""
    for index in range(values.size):
        values.flat[index] = 0


@kernel
def add_product(total: Array, first: Array, second: Array, sign: float, turn: float) -> None:
    """total += sign × first × second. With a `turn` of −1 it takes the conjugate of the second."""
    for index in range(total.shape[1]):
        real = sign * second[0, index]
        imaginary = sign * turn * second[1, index]
        product = complex(first[0, index], first[1, index]) * complex(real, imaginary)
        total[0, index] += product.real
        total[1, index] += product.imag


@kernel
def _scale(entries: Array, factor: Array) -> None:
    for index in range(entries.shape[1]):
        entries[0, index] *= factor[0, index]
        entries[1, index] *= factor[0, index]


@kernel
def cholesky(stack: Array) -> None:
    """Replace the lower triangles of matrices ⪰ I by their factors L, with 1/L on the diagonal."""
    size = len(stack)
    for column in range(size):
        for earlier in range(column):
            for row in range(column, size):
                add_product(stack[row, column], stack[row, earlier], stack[column, earlier], -1.0, -1.0)
        pivot = stack[column, column]
        for index in range(pivot.shape[1]):
            # Only rounding could take it under 1.
            pivot[0, index] = 1 / math.sqrt(max(pivot[0, index], 1.0))
        for row in range(column + 1, size):
            _scale(stack[row, column], pivot)


@kernel
def solve_lower(factor: Array, vectors: Array) -> None:
    """Replace each of the `vectors` [vectors, size, 2, count] by L⁻¹ times it."""
    for number in range(len(vectors)):
        for row in range(len(factor)):
            for earlier in range(row):
                add_product(vectors[number, row], vectors[number, earlier], factor[row, earlier], -1.0, 1.0)
            _scale(vectors[number, row], factor[row, row])


@kernel
def solve_upper(factor: Array, vectors: Array) -> None:
    """Multiply each vector by L⁻ᴴ, in place."""
    for number in range(len(vectors)):
        for row in range(len(factor) - 1, -1, -1):
            for later in range(row + 1, len(factor)):
                add_product(vectors[number, row], vectors[number, later], factor[later, row], -1.0, -1.0)
            _scale(vectors[number, row], factor[row, row])
