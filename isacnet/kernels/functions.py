"""exp, log, sine and the normal quantile, in plain arithmetic and good to 1e-14.

A loop that calls the library's functions takes one number at a time. With these it takes several.
"""

import math
from typing import Any

import numpy as np

from isacnet.kernels.compiling import inlined
from isacnet.kernels.lanes import multiply_add

# Series, with the highest power first.
_EXP = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LOG = tuple(2 / power for power in range(19, 0, -2))
_SINE = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(19, 0, -2))
_COSINE = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(20, -1, -2))
# Wichura's rational approximations (Applied Statistics 37, algorithm AS 241).
# fmt: off
_CENTRE_ABOVE = (
    2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987, 13731.69376550946,
    1971.5909503065513, 133.14166789178438, 3.3871328727963665,
)
_CENTRE_BELOW = (
    5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597, 5394.196021424751,
    687.1870074920579, 42.31333070160091, 1.0,
)
_TAIL_ABOVE = (
    0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684, 3.6478483247632045,
    5.769497221460691, 4.630337846156546, 1.4234371107496835,
)
_TAIL_BELOW = (
    1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008, 0.6897673349851,
    1.6763848301838038, 2.053191626637759, 1.0,
)
_FAR_ABOVE = (
    2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
    0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103,
)
_FAR_BELOW = (
    2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
    0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0,
)
# fmt: on
# Adding this rounds a number to a whole one, which is then in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_BITS_OF_ROUNDER = int(np.float64(_ROUNDER).view(np.int64))
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def _polynomial(coefficients: Any, x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = multiply_add(total, x, coefficients[index])
    return total


@inlined
def exp(x: float) -> float:
    """Under −700 it stays at that."""
    x = min(max(x, -700.0), 700.0)
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    power_of_two = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP, x - (rounded - _ROUNDER) * math.log(2)) * power_of_two


@inlined
def log(x: float) -> float:
    """Of a positive number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    near_one = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    whole = np.int64(exponent + _BITS_OF_ROUNDER).view(np.float64) - _ROUNDER
    return whole * math.log(2) + ratio * _polynomial(_LOG, ratio * ratio)


@inlined
def half_turns(u: float) -> tuple[float, float]:
    """cos πu and sin πu, for u from −1 to 1."""
    half = u * (math.pi / 2)
    sine = half * _polynomial(_SINE, half * half)
    cosine = _polynomial(_COSINE, half * half)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


@inlined
def is_central(chance: float) -> bool:
    """Whether a probability lies where the central formula of the normal quantile holds."""
    return abs(chance - 0.5) <= 0.425


@inlined
def central_quantile(chance: float) -> float:
    """Of the standard normal, where the chance `is_central`."""
    x = 0.180625 - (chance - 0.5) ** 2
    return (chance - 0.5) * _polynomial(_CENTRE_ABOVE, x) / _polynomial(_CENTRE_BELOW, x)


@inlined
def tail_quantile(chance: float) -> float:
    """The normal quantile of a probability that is not central."""
    depth = math.sqrt(-math.log(min(chance, 1 - chance)))
    if depth > 5:
        return math.copysign(_polynomial(_FAR_ABOVE, depth - 5) / _polynomial(_FAR_BELOW, depth - 5), chance - 0.5)
    return math.copysign(_polynomial(_TAIL_ABOVE, depth - 1.6) / _polynomial(_TAIL_BELOW, depth - 1.6), chance - 0.5)
