"""Hermitian matrices as real numbers, laid out so that a trace with all of them is a sum of rows.

Any such matrix takes N² numbers. A line array's is Toeplitz, and takes 2N − 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from isacnet.kernels.compiling import Array, entry, inlined, kernel
from isacnet.kernels.stacks import clear


class Packed(NamedTuple):
    """A matrix for each of some APs and nodes."""

    values: Array
    """[A, numbers, nodes]"""
    place: Array
    """[N, N] which number is the real part of entry [i, j ≤ i], and at [j, i] which is its imaginary part."""


@cache
def places(size: int, toeplitz: bool) -> Array:
    """For a Toeplitz matrix, the numbers are the diagonal, and then the two parts of each lag."""
    lag = np.arange(size)[:, None] - np.arange(size)
    return 2 * abs(lag) - (lag > 0) if toeplitz else np.arange(size * size).reshape(size, size)


@entry
def pack(covariance: Array, steering: Array, target_gain: Array, aps: Array, ues: Array, targets: Array) -> None:
    """Fill the values for C [K, A, N, N], and for g a aᴴ from a [L, A, N] and g [L, M]. Either may be empty."""
    n = covariance.shape[2]
    for ue in range(len(covariance)):
        for column in range(len(aps)):
            matrix = covariance[ue, column]
            for i in range(n):
                for j in range(i + 1):
                    ues[column, j * n + i, ue] = (matrix[i, j].imag - matrix[j, i].imag) / 2
                    ues[column, i * n + j, ue] = (matrix[i, j].real + matrix[j, i].real) / 2
    for target in range(len(steering)):
        for column in range(len(aps)):
            vector = steering[target, column]
            for i in range(n):
                for j in range(i + 1):
                    product = vector[i] * vector[j].conjugate()
                    targets[column, j * n + i, target] = target_gain[target, aps[column]] * product.imag
                    targets[column, i * n + j, target] = target_gain[target, aps[column]] * product.real


@inlined
def entry_of(numbers: Array, place: Array, i: int, j: int) -> complex:
    """Of the matrix that has these `numbers`."""
    if i >= j:
        return complex(numbers[place[i, j]], numbers[place[j, i]] if i > j else 0.0)
    return complex(numbers[place[j, i]], -numbers[place[i, j]])


@kernel
def fold(matrix: Array, place: Array, weights: Array) -> None:
    """Fill `weights` [numbers] so that tr(C matrix) is their dot product with the numbers of any C."""
    for number in range(len(weights)):
        weights[number] = 0
    for i in range(len(matrix)):
        weights[place[i, i]] += matrix[i, i]
        for j in range(i):
            weights[place[i, j]] += matrix[j, i] + matrix[i, j]
            difference = matrix[j, i] - matrix[i, j]
            weights[place[j, i]] += complex(-difference.imag, difference.real)


@kernel
def traces_with(values: Array, place: Array, matrix: Array, weights: Array, out: Array) -> None:
    """Re tr(C matrix) for each node's C in `values` [numbers, nodes]."""
    fold(matrix, place, weights[: len(values)])
    clear(out)
    for number in range(len(values)):
        weight = weights[number].real
        row = values[number]
        for node in range(len(out)):
            out[node] += weight * row[node]
