"""The linear programs that finish max-min: their tables, and the simplex method.

A UE's signal and all disturbances are linear in the power of a node with a fixed split over its APs. So a column is
one such split, and a program finds the best mix of the columns.
"""

import math

from isacnet.kernels.budgets import add_to_aps
from isacnet.kernels.coefficients import Coefficients, contamination_at, gain_at
from isacnet.kernels.compiling import Array, entry, kernel
from isacnet.kernels.stacks import clear

_LEAST_PIVOT, _LEAST_GAIN, _SLACK = 1e-9, 1e-11, 1e-12


@kernel
def _effects(
    c: Coefficients, node: int, amplitude: Array, sinr: float, floor: float, out: Array, echoes: Array
) -> None:
    """What a split takes from each UE's margin over `sinr`, from each target's over the floor, and from each budget."""
    k = c.victim.shape[1]
    nodes = c.ap.shape[1]
    clear(out)
    signal = 0.0
    for slot in range(len(amplitude)):
        power_w = amplitude[slot] ** 2
        if power_w > 0:
            signal += amplitude[slot] * c.signal[slot, node]
            add_to_aps(c, slot * nodes + node, power_w, out[nodes:])
            for other in range(nodes):
                out[other] += power_w * gain_at(c, slot * nodes + node, other)
    if node < k:
        out[node] -= signal**2 / sinr
        for part in range(len(c.victim)):
            leak = 0.0
            for slot in range(len(amplitude)):
                leak += amplitude[slot] * contamination_at(c, slot, part, node)
            out[c.victim[part, node]] += leak**2
    clear(echoes)
    for target in range(nodes - k if floor else 0):
        for other in range(nodes - k):
            echoes[other] += out[k + target] * c.echo_coupling[target, other]
    for target in range(nodes - k):
        out[k + target] = floor * echoes[target] - c.echo_gain[target] * out[k + target]


@entry
def fill_effects(
    c: Coefficients, amplitude: Array, least_sinr: Array, floor: float, table: Array, echoes: Array
) -> None:
    """Fill `table` [K + L, K + L + M] with the `_effects` of each node's split `amplitude` [K + L, D]."""
    for node in range(len(table)):
        sinr = least_sinr[node] if node < len(least_sinr) else 1.0
        _effects(c, node, amplitude[node], sinr or math.inf, floor, table[node], echoes)


@entry
def fill_columns(
    c: Coefficients, node: Array, amplitude: Array, sinr: float, floor: float, unit: Array, table: Array, echoes: Array
) -> None:
    """Fill `table` [columns, K + L + M] for the splits `amplitude` [columns, D], with each constraint in its `unit`.

    Each split is scaled so that its largest entry is 1.
    """
    for column in range(len(node)):
        entries = table[column, : len(unit)]
        _effects(c, node[column], amplitude[column], sinr, floor, entries, echoes)
        largest = 1e-300
        for row in range(len(unit)):
            entries[row] /= unit[row]
            largest = max(largest, abs(entries[row]))
        for row in range(len(unit)):
            entries[row] /= largest
        for slot in range(amplitude.shape[1]):
            amplitude[column, slot] /= math.sqrt(largest)


@kernel
def _leaving(entering: Array, limits: Array) -> int:
    """The row that blocks first. Of those that nearly tie it takes the largest pivot, which keeps the digits."""
    longest = math.inf
    for row in range(len(limits) - 1):
        if entering[row] > _LEAST_PIVOT:
            longest = min(longest, (max(limits[row], 0.0) + _SLACK) / entering[row])
    chosen = -1
    pivot = _LEAST_PIVOT
    for row in range(len(limits) - 1):
        if entering[row] > pivot and limits[row] <= longest * entering[row]:
            chosen = row
            pivot = entering[row]
    return chosen


@entry
def simplex(table: Array, outside: Array, inside: Array) -> bool:
    """Maximise over x ≥ 0 with A x ≤ b, from x = 0. `table` holds A's columns and then b, each with −objective last.

    `outside` and `inside` name the variables of the columns and of the rows, and are swapped with each pivot. In the
    end, b has the values of those inside, and the last entries the prices of those outside. Tells whether it got there.
    """
    for _ in range(20 * len(inside)):
        column = -1
        steepest = -_LEAST_GAIN
        for other in range(len(outside)):
            if table[other, -1] < steepest:
                column = other
                steepest = table[other, -1]
        if column < 0:
            return True
        entering = table[column]
        row = _leaving(entering, table[-1])
        if row < 0:
            return False

        pivot = entering[row]
        for other in range(len(table)):
            entries = table[other]
            amount = entries[row] / pivot
            if other != column and amount:
                for index in range(len(entries)):
                    entries[index] -= amount * entering[index]
                entries[row] = amount
        for index in range(len(entering)):
            entering[index] /= -pivot
        entering[row] = 1 / pivot
        outside[column], inside[row] = inside[row], outside[column]
    return False


@entry
def cheapest_splits(system: Array, amplitude: Array) -> None:
    """[K, D] each UE's Q⁻¹ s, from what a pass of the bound has left in `system`. No amplitude can be negative."""
    _, slots, k = system.shape
    for ue in range(k):
        for slot in range(slots - 1, -1, -1):
            left = system[slots, slot, ue]
            for later in range(slot + 1, slots):
                left -= system[later, slot, ue] * amplitude[ue, later]
            amplitude[ue, slot] = left / system[slot, slot, ue]
        for slot in range(slots):
            amplitude[ue, slot] = amplitude[ue, slot] if 0 < amplitude[ue, slot] < math.inf else 0.0
