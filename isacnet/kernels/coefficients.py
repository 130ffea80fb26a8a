"""One network's link coefficients, as kernels read them."""

from typing import NamedTuple

import numpy as np

from isacnet.kernels.compiling import Array, allocating, allocating_entry, inlined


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
    split: Array
    radar_factor: float
    bps_per_nat: float
    blocks_per_s: float
    gain_error_db: float


@inlined
def gain_at(c: Coefficients, row: int, node: int) -> float:
    """What a watt on a link adds at a node."""
    return c.gain[row, node] if len(c.gain) else c.single_gain[row, node]


@inlined
def set_gain(c: Coefficients, row: int, node: int, value: float) -> None:
    """Store what a watt on a link adds at a node."""
    if len(c.gain):
        c.gain[row, node] = value
    else:
        c.single_gain[row, node] = value


@inlined
def contamination_at(c: Coefficients, slot: int, part: int, ue: int) -> float:
    """The amplitude that a link leaks to one of its UE's pilot-mates."""
    return c.contamination[slot, part, ue] if len(c.contamination) else c.single_contamination[slot, part, ue]


@inlined
def set_contamination(c: Coefficients, slot: int, peer: int, ue: int, value: complex) -> None:
    """Store the amplitude that a link leaks to a pilot-mate."""
    if len(c.contamination):
        c.contamination[slot, 2 * peer, ue] = value.real
        c.contamination[slot, 2 * peer + 1, ue] = value.imag
    else:
        c.single_contamination[slot, 2 * peer, ue] = value.real
        c.single_contamination[slot, 2 * peer + 1, ue] = value.imag


@allocating
def _corner(values: Array, columns: int, out: Array) -> Array:
    """`out`, with the first columns of `values`."""
    for row in range(len(out)):
        for column in range(columns):
            out[row, column] = values[row, column]
    return out


@allocating_entry
def blank_coefficients(
    slots: int, peers: int, targets: int, single: bool, ap_power_w: Array, demand: Array, constants: tuple[float, ...]
) -> Coefficients:
    """Zeros wherever the channels decide. `constants` are the last four fields."""
    k = demand.shape[1]
    nodes = k + targets
    double_slots, single_slots = (0, slots) if single else (slots, 0)
    budgets = np.zeros(len(ap_power_w))
    for ap in range(len(budgets)):
        budgets[ap] = ap_power_w[ap]
    by_link = np.zeros((4, slots, nodes))
    return Coefficients(
        np.zeros((slots, nodes), np.int64), by_link[0], by_link[1], by_link[2], by_link[3],
        np.zeros((double_slots * nodes, nodes)), np.zeros((double_slots, 2 * peers, k)),
        np.zeros((single_slots * nodes, nodes), np.float32), np.zeros((single_slots, 2 * peers, k), np.float32),
        np.zeros((2 * peers, k), np.int64), np.zeros(targets), np.zeros((targets, targets)), budgets,
        _corner(demand, k, np.zeros((2, k))), np.zeros((0, 0)), constants[0], constants[1], constants[2], constants[3],
    )  # fmt: skip


@allocating_entry
def without_targets(c: Coefficients) -> Coefficients:
    """The coefficients of the UEs' links alone, where each link has one AP."""
    slots, nodes = c.ap.shape
    k = c.victim.shape[1]
    by_link = np.zeros((4, slots, k))
    ues = Coefficients(
        np.zeros((slots, k), np.int64), _corner(c.budget_w, k, by_link[0]), _corner(c.path_gain, k, by_link[1]),
        _corner(c.signal, k, by_link[2]), by_link[3],
        np.zeros((len(c.contamination) * k, k)), c.contamination,
        np.zeros((len(c.single_contamination) * k, k), np.float32), c.single_contamination,
        c.victim, np.zeros(0), np.zeros((0, 0)), c.ap_power_w,
        c.demand, np.zeros((0, 0)), c.radar_factor, c.bps_per_nat, c.blocks_per_s, c.gain_error_db,
    )  # fmt: skip
    for slot in range(slots):
        for ue in range(k):
            ues.ap[slot, ue] = c.ap[slot, ue]
            for other in range(k):
                set_gain(ues, slot * k + ue, other, gain_at(c, slot * nodes + ue, other))
    return ues
