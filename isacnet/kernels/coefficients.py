"""One network's link coefficients, as kernels read them."""

from typing import NamedTuple

from isacnet.kernels.compiling import Array, inlined


class Coefficients(NamedTuple):
    """The fields of `LinkCoefficients` without their first axis. A link's row in `gain` is slot × nodes + node."""

    ap: Array
    budget_w: Array
    path_gain: Array
    signal: Array
    beam_snr: Array
    gain: Array
    contamination: Array
    single_gain: Array
    single_contamination: Array
    """The two large arrays may be held in single precision. Those of the other precision are then empty."""
    victim: Array
    echo_gain: Array
    echo_coupling: Array
    ap_power_w: Array
    demand: Array
    radar_factor: float
    bps_per_nat: float
    blocks_per_s: float
    gain_error_db: float


@inlined
def gain_at(c: Coefficients, row: int, node: int) -> float:
    return c.gain[row, node] if len(c.gain) else c.single_gain[row, node]


@inlined
def set_gain(c: Coefficients, row: int, node: int, value: float) -> None:
    if len(c.gain):
        c.gain[row, node] = value
    else:
        c.single_gain[row, node] = value


@inlined
def contamination_at(c: Coefficients, slot: int, part: int, ue: int) -> float:
    return c.contamination[slot, part, ue] if len(c.contamination) else c.single_contamination[slot, part, ue]


@inlined
def set_contamination(c: Coefficients, slot: int, peer: int, ue: int, value: complex) -> None:
    if len(c.contamination):
        c.contamination[slot, 2 * peer, ue] = value.real
        c.contamination[slot, 2 * peer + 1, ue] = value.imag
    else:
        c.single_contamination[slot, 2 * peer, ue] = value.real
        c.single_contamination[slot, 2 * peer + 1, ue] = value.imag
