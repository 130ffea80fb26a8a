"""The twins of `scenario.propagation` and `scenario.arrays`, for the many pairs of a city."""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels.compiling import Array, entry, inlined
from isacnet.kernels.functions import central_quantile, exp, half_turns, is_central, log, tail_quantile

_NEPER_PER_DB = math.log(10) / 10
_LOG10_PER_LOG = 1 / math.log(10)


class Law(NamedTuple):
    """A scenario's settings of the paths to UEs."""

    wrap_m: float
    """Or 0."""
    min_distance_m: float
    nlos_slope_db: float
    nlos_at_one_m_db: float
    nlos_shadowing_db: float
    los_shadowing_db: float
    carrier_ghz: float
    wavelength_m: float
    has_lines_of_sight: bool
    shadowing_key: np.uint64
    sight_key: np.uint64


@inlined
def _nearest_image(offset_m: float, wrap_m: float) -> float:
    return offset_m - wrap_m * np.rint(offset_m / wrap_m) if wrap_m else offset_m


@inlined
def pair_uniform(key: np.uint64, node: np.uint64, ap: np.uint64) -> float:
    """A uniform number between 0 and 1 that depends on a pair's keys alone."""
    x = ((node << np.uint64(32)) + ap) * np.uint64(0x9E3779B97F4A7C15) + key
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    one_to_two = np.uint64(((x ^ (x >> np.uint64(31))) >> np.uint64(12)) | np.uint64(1023 << 52)).view(np.float64)
    return one_to_two - 1 + 2.0**-53


@inlined
def _los_loss_db(law: Law, distance_m: float, ue_height_m: float, ap_height_m: float) -> float:
    heights = max(ue_height_m - 1, 0.1) * max(ap_height_m - 1, 0.1)
    distance = log(distance_m) * _LOG10_PER_LOG
    frequency = log(law.carrier_ghz) * _LOG10_PER_LOG
    near = 22 * distance + 28 + 20 * frequency
    far = 40 * distance + 7.8 - 18 * log(heights) * _LOG10_PER_LOG + 2 * frequency
    return near if distance_m < 4 * heights / law.wavelength_m else far


@entry
def ue_gain_by_pair(law: Law, ue_m: Array, ues: Array, ap_m: Array, aps: Array, work: Array, gain: Array) -> None:
    """Fill `gain` [K, C], from `ue_m` [K, 3] and `ap_m` [K or 1, 3, C]: each UE's APs, or all's. `work` is [4, C]."""
    distance_m = work[0]
    chance = work[1]
    shadow = work[2]
    in_tails = work[3]
    for row in range(len(gain)):
        own = row if len(aps) > 1 else 0
        ap_x, ap_y, ap_z, numbers = ap_m[own, 0], ap_m[own, 1], ap_m[own, 2], aps[own]
        x, y, z = ue_m[row, 0], ue_m[row, 1], ue_m[row, 2]
        ue = ues[row]
        loss_db = gain[row]
        for ap in range(len(numbers)):
            chance[ap] = pair_uniform(law.shadowing_key, ue, numbers[ap])
        for ap in range(len(numbers)):
            shadow[ap] = central_quantile(chance[ap])
        tails = 0
        for ap in range(len(numbers)):
            # Listing them first costs no branch that the processor could guess wrongly.
            in_tails[tails] = ap
            tails += not is_central(chance[ap])
        for index in range(tails):
            shadow[int(in_tails[index])] = tail_quantile(chance[int(in_tails[index])])
        for ap in range(len(numbers)):
            ground = _nearest_image(x - ap_x[ap], law.wrap_m) ** 2 + _nearest_image(y - ap_y[ap], law.wrap_m) ** 2
            distance_m[ap] = max(math.sqrt(ground + (z - ap_z[ap]) ** 2), law.min_distance_m)
        for ap in range(len(numbers)):
            nlos_db = law.nlos_slope_db * _LOG10_PER_LOG * log(distance_m[ap]) + law.nlos_at_one_m_db
            loss_db[ap] = nlos_db + law.nlos_shadowing_db * shadow[ap]
        for ap in range(len(numbers) if law.has_lines_of_sight else 0):
            decay = math.exp(-distance_m[ap] / 36)
            if pair_uniform(law.sight_key, ue, numbers[ap]) < min(18 / distance_m[ap], 1.0) * (1 - decay) + decay:
                loss_db[ap] = _los_loss_db(law, distance_m[ap], z, ap_z[ap]) + law.los_shadowing_db * shadow[ap]
        for ap in range(len(numbers)):
            loss_db[ap] = exp(-_NEPER_PER_DB * loss_db[ap])


@entry
def local_scattering(
    node_m: Array, ap_m: Array, facing: Array, spread_rad: float, wrap_m: float, gain: Array, work: Array, lags: Array
) -> None:
    """Fill `lags` [A, 2N − 1, nodes] with each covariance's first column: the gain, and then real and imaginary parts.

    `node_m` is [3, nodes], `gain` [nodes, A] and `work` [5, nodes]. Without a spread it is that of a plane wave.
    """
    real, imaginary, decay, turn_real, turn_imaginary = work[0], work[1], work[2], work[3], work[4]
    count = node_m.shape[1]
    for ap in range(len(ap_m)):
        cosine, sine = math.cos(facing[ap]), math.sin(facing[ap])
        ap_x, ap_y, ap_z = ap_m[ap, 0], ap_m[ap, 1], ap_m[ap, 2]
        for node in range(count):
            x = _nearest_image(node_m[0, node] - ap_x, wrap_m)
            y = _nearest_image(node_m[1, node] - ap_y, wrap_m)
            distance = math.sqrt(x * x + y * y + (node_m[2, node] - ap_z) ** 2)
            # A node on the array itself counts as lying along the x axis.
            x = x / distance if distance else 1.0
            y = y / distance if distance else 0.0
            real[node] = y * cosine - x * sine
            decay[node] = math.pi * spread_rad * (x * cosine + y * sine)
        for node in range(count):
            real[node], imaginary[node] = half_turns(real[node])
        for node in range(count):
            decay[node] = exp(-0.5 * decay[node] ** 2)

        # From lag n − 1 to n, the phase turns by one step and the decay is that of the first to the power 2n − 1.
        for node in range(count):
            lags[ap, 0, node] = gain[node, ap]
            turn_real[node] = real[node] * decay[node]
            turn_imaginary[node] = imaginary[node] * decay[node]
        for lag in range(1, (lags.shape[1] + 1) // 2):
            before_real, before_imaginary = lags[ap, max(2 * lag - 3, 0)], lags[ap, 2 * lag - 2]
            has_phase = 1.0 if lag > 1 else 0.0
            for node in range(count):
                value = complex(before_real[node], has_phase * before_imaginary[node])
                value *= complex(turn_real[node], turn_imaginary[node])
                real[node] = value.real
                imaginary[node] = value.imag
            for node in range(count):
                lags[ap, 2 * lag - 1, node] = real[node]
                lags[ap, 2 * lag, node] = imaginary[node]
            for node in range(count):
                turn_real[node] *= decay[node] ** 2
                turn_imaginary[node] *= decay[node] ** 2
