"""The twin of `physics.formulas`, and what turns link powers into an allocation's."""

import math

from isacnet.kernels.budgets import add_to_aps, link_power, most_of_aps
from isacnet.kernels.coefficients import Coefficients, contamination_at, gain_at
from isacnet.kernels.compiling import Array, entry, inlined, kernel
from isacnet.kernels.stacks import clear

# The rows of `totals`. Each has the UEs' values, and then the targets'.
SIGNAL = ECHO = 0
DISTURBANCE = ILLUMINATION = 1
OTHER_ECHOES = 2
WORK = 3
ROWS = 4


@kernel
def totals(c: Coefficients, amplitude: Array, out: Array) -> None:
    """Fill `out` [ROWS, K + L] with the exact totals at links' amplitudes √power, [D, K + L]."""
    slots, nodes = amplitude.shape
    k = c.victim.shape[1]
    clear(out)
    received = out[DISTURBANCE]
    for row in range(slots * nodes):
        power_w = amplitude.flat[row] ** 2
        if power_w > 0:
            for node in range(nodes):
                received[node] += power_w * gain_at(c, row, node)

    leak = out[WORK]
    for part in range(len(c.victim)):
        clear(leak)
        for slot in range(slots):
            for ue in range(k):
                leak[ue] += amplitude[slot, ue] * contamination_at(c, slot, part, ue)
        for ue in range(k):
            received[c.victim[part, ue]] += leak[ue] ** 2
    for ue in range(k):
        coherent = 0.0
        for slot in range(slots):
            coherent += amplitude[slot, ue] * c.signal[slot, ue]
        out[SIGNAL, ue] = coherent**2
        # Gains are divided by the noise power, so the noise is 1.
        out[DISTURBANCE, ue] += 1

    for target in range(nodes - k):
        illumination = out[ILLUMINATION, k + target]
        out[ECHO, k + target] = illumination * c.echo_gain[target]
        for other in range(nodes - k):
            out[OTHER_ECHOES, k + other] += illumination * c.echo_coupling[target, other]


@entry
def score(c: Coefficients, data_w: Array, sensing_w: Array, amplitude: Array, out: Array) -> tuple[float, float]:
    """`totals` at powers [K, M] and [L, M], whose `amplitude` it fills. Gives the lowest SINR and the lowest SIR.

    Both are NaN if a SINR is not finite.
    """
    k = len(data_w)
    slots, nodes = amplitude.shape
    for slot in range(slots):
        for node in range(nodes):
            power_w = link_power(c, slot * nodes + node, data_w[node] if node < k else sensing_w[node - k])
            amplitude[slot, node] = math.sqrt(power_w) if c.path_gain[slot, node] > 0 else 0.0
    totals(c, amplitude, out)
    lowest_sinr = math.inf
    lowest_sir = math.inf
    for ue in range(k):
        sinr = out[SIGNAL, ue] / out[DISTURBANCE, ue]
        if not sinr < math.inf:
            return math.nan, math.nan
        lowest_sinr = min(lowest_sinr, sinr)
    for node in range(k, nodes):
        lowest_sir = min(lowest_sir, out[ECHO, node] / out[OTHER_ECHOES, node] if out[ECHO, node] > 0 else 0.0)
    return lowest_sinr, lowest_sir


@inlined
def _sends(c: Coefficients, share: Array, row: int) -> bool:
    return c.budget_w.flat[row] > 0 and not (share.flat[row] <= 0 or share.flat[row] == math.inf)


@entry
def legal_powers(c: Coefficients, share: Array, fill: bool, load: Array, power_w: Array) -> None:
    """Fill the zeros `power_w` [K + L, M] from shares [D, K + L] of the links' budgets.

    The links of an AP that is over its budget scale down. With `fill`, all powers are scaled until the busiest AP is
    at its budget. `load` is zero, [M]. A share that is NaN stays so, for the scorer to find.
    """
    nodes = share.shape[1]
    for row in range(share.size):
        if _sends(c, share, row):
            add_to_aps(c, row, share.flat[row] * c.budget_w.flat[row], load)
    busiest = 1e-300
    for ap in range(len(load)):
        load[ap] /= c.ap_power_w[ap] or 1.0
        busiest = max(busiest, load[ap])
    for row in range(share.size):
        if _sends(c, share, row):
            excess = busiest if fill else max(most_of_aps(c, row, load), 1.0)
            add_to_aps(c, row, share.flat[row] * (c.budget_w.flat[row] / excess), power_w[row % nodes])


@entry
def coverage(c: Coefficients, weakest_w: float, reached: Array, lit: Array) -> bool:
    """Mark the UEs that are served and the targets that are heard, [K + L], and those that are `lit`.

    Tells whether all are.
    """
    k = c.victim.shape[1]
    slots, nodes = c.ap.shape
    for node in range(nodes):
        reached[node] = node >= k and c.echo_gain[node - k] > 0
        for slot in range(slots if node < k else 0):
            reached[node] |= c.budget_w[slot, node] * c.path_gain[slot, node] >= weakest_w
    whole = True
    for node in range(nodes):
        if node >= k:
            lit[node - k] = False
            for row in range(slots * nodes):
                if gain_at(c, row, node) > 0 and c.budget_w.flat[row] > 0 and reached[row % nodes]:
                    lit[node - k] = True
                    break
        whole &= reached[node] and (node < k or lit[node - k])
    return whole


@entry
def typical_received_w(c: Coefficients) -> float:
    """The geometric mean over the UEs of the most that one AP's budget could bring to an antenna."""
    k = c.victim.shape[1]
    total = 0.0
    for ue in range(k):
        most = 0.0
        for slot in range(len(c.ap)):
            most = max(most, c.budget_w[slot, ue] * c.path_gain[slot, ue])
        total += math.log(most)
    return math.exp(total / k)
