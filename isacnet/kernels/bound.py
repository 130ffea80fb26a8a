"""A proven upper bound on the minimum SINR, from any prices. docs/optimum.md derives it.

All is in double precision, on the coefficients that the scorer uses. Only the tightness depends on the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels.budgets import mean_of_aps
from isacnet.kernels.coefficients import Coefficients, contamination_at, gain_at
from isacnet.kernels.compiling import Array, allocating_entry, entry, inlined, kernel
from isacnet.kernels.lanes import multiply_add
from isacnet.kernels.stacks import clear

PASSES = 30
# Far more than rounding can take from the bound.
_SPARE = 1e-9
# The share of its cost that the floors leave to each link.
_LEAST_COST = 1e-5


class Proof(NamedTuple):
    """Prices, which the passes change, and room for the work."""

    ue_price: Array
    """[K] λ"""
    disturbance: Array
    """[K] at the powers that the prices belong to."""
    target_price: Array
    """[L] ν"""
    budget_price: Array
    """[M] μ"""
    load: Array
    """[M] of the APs at those powers."""
    by_node: Array
    """[3, K + L]"""
    cost: Array
    credit: Array
    """[D(K + L)] each"""
    system: Array
    """[D + 1, D, K]"""


@allocating_entry
def new_proof(c: Coefficients) -> Proof:
    """Room for a proof on one network, with no prices yet."""
    slots, nodes = c.ap.shape
    k = c.victim.shape[1]
    aps = len(c.ap_power_w)
    return Proof(
        np.zeros(k), np.zeros(k), np.zeros(nodes - k), np.zeros(aps), np.zeros(aps),
        np.zeros((3, nodes)), np.zeros(slots * nodes), np.zeros(slots * nodes), np.zeros((slots + 1, slots, k)),
    )  # fmt: skip


@inlined
def _products(gain: Array, row: int, first: int, values: Array) -> float:
    """Four sums run side by side, which is quicker."""
    gains = gain[row, first:]
    whole = len(values) // 4 * 4
    a = b = c = d = 0.0
    for group in range(len(values) // 4):
        index = 4 * group
        a = multiply_add(values[index], np.float64(gains[index]), a)
        b = multiply_add(values[index + 1], np.float64(gains[index + 1]), b)
        c = multiply_add(values[index + 2], np.float64(gains[index + 2]), c)
        d = multiply_add(values[index + 3], np.float64(gains[index + 3]), d)
    for index in range(whole, len(values)):
        a += values[index] * gains[index]
    return (a + b) + (c + d)


@inlined
def priced(c: Coefficients, row: int, first: int, prices: Array) -> float:
    """The sum of a link's gains from node `first` on, each times its price."""
    return _products(c.gain, row, first, prices) if len(c.gain) else _products(c.single_gain, row, first, prices)


@kernel
def _base_costs(c: Coefficients, proof: Proof) -> None:
    """Σ λ gain + μ, with μ set so that the budgets are worth as much as the noise.

    Too much is scaled down. What lacks goes to the busiest AP, which would be the first to reach its budget.
    """
    noise = budgets = 0.0
    busiest = 0
    for price in proof.ue_price:
        noise += price
    for ap, price in enumerate(proof.budget_price):
        budgets += price * c.ap_power_w[ap]
        if c.ap_power_w[ap] > 0 and (proof.load[ap] > proof.load[busiest] or not c.ap_power_w[busiest]):
            busiest = ap
    scale = noise / max(budgets, noise)
    lacking = max(noise - scale * budgets, 0.0) / c.ap_power_w[busiest]
    for row in range(len(proof.cost)):
        at_busiest = c.split[row, busiest] if len(c.split) else 1.0 * (c.ap.flat[row] == busiest)
        budget_price = scale * mean_of_aps(c, row, proof.budget_price) + lacking * at_busiest
        # Padding has no gains, and any cost will do for it.
        proof.cost[row] = priced(c, row, 0, proof.ue_price) + budget_price if c.budget_w.flat[row] > 0 else 1.0


@kernel
def _credits(c: Coefficients, proof: Proof, floor: float) -> float:
    """Σ ν R of each link. Gives the largest share of a link's cost that it comes to."""
    k = len(proof.ue_price)
    worth = proof.by_node[0, k:]
    for target in range(len(worth)):
        harm = 0.0
        for other in range(len(worth)):
            harm += proof.target_price[other] * c.echo_coupling[target, other]
        worth[target] = proof.target_price[target] * c.echo_gain[target] - floor * harm
    largest = 0.0
    for row in range(len(proof.cost)):
        proof.credit[row] = priced(c, row, k, worth)
        if proof.credit[row] > largest * proof.cost[row]:
            largest = proof.credit[row] / proof.cost[row]
    return largest


@kernel
def _lower_target_prices(c: Coefficients, proof: Proof, floor: float) -> None:
    """Where a link's credit exceeds its cost, lower ν of the target that gains most from it."""
    k = len(proof.ue_price)
    worth = proof.by_node[0, k:]
    less = proof.by_node[1, k:]
    clear(less)
    for row in range(len(proof.cost)):
        excess = proof.credit[row] - (1 - 10 * _LEAST_COST) * proof.cost[row]
        if excess > 0:
            most = 0
            for target in range(len(worth)):
                if worth[target] * gain_at(c, row, k + target) > worth[most] * gain_at(c, row, k + most):
                    most = target
            surplus = c.echo_gain[most] * gain_at(c, row, k + most)
            for other in range(len(worth)):
                surplus -= floor * c.echo_coupling[other, most] * gain_at(c, row, k + other)
            if surplus > 0:
                less[most] = max(less[most], excess / surplus)
    for target in range(len(worth)):
        proof.target_price[target] = max(proof.target_price[target] - less[target], 0.0)


@kernel
def _leak_costs(c: Coefficients, proof: Proof, price: Array) -> None:
    """Σ λ Re(c cᴴ) of each UE, in the lower triangles of `system`. `price` [K] is for the work."""
    system = proof.system
    _, slots, k = system.shape
    clear(system)
    for part in range(len(c.victim)):
        for ue in range(k):
            price[ue] = proof.ue_price[c.victim[part, ue]]
        for slot in range(slots):
            for other in range(slot + 1):
                for ue in range(k):
                    leaks = contamination_at(c, slot, part, ue) * contamination_at(c, other, part, ue)
                    system[slot, other, ue] += price[ue] * leaks


@kernel
def _count_sure_leaks(proof: Proof, nodes: int) -> None:
    """No amplitude is negative. So where no other link can cancel a link's leaks, they count as part of its cost."""
    system = proof.system
    _, slots, k = system.shape
    for slot in range(slots):
        for ue in range(k):
            row = slot * nodes + ue
            if proof.credit[row] > (1 - _LEAST_COST) * proof.cost[row]:
                is_sure = True
                for other in range(slots):
                    is_sure &= system[max(slot, other), min(slot, other), ue] >= 0
                if is_sure:
                    proof.cost[row] += system[slot, slot, ue]
                    for other in range(slots):
                        system[max(slot, other), min(slot, other), ue] = 0


@kernel
def _best_sinrs(c: Coefficients, proof: Proof, sinr: Array) -> None:
    """γ = λ sᵀ Q⁻¹ s of each UE, by elimination in the lower triangle of Q with s as its last row."""
    system = proof.system
    _, slots, k = system.shape
    for slot in range(slots):
        for ue in range(k):
            system[slot, slot, ue] += proof.cost[slot * c.ap.shape[1] + ue]
            system[slots, slot, ue] = c.signal[slot, ue]
    clear(sinr)
    for pivot in range(slots):
        for ue in range(k):
            diagonal = system[pivot, pivot, ue]
            sinr[ue] += proof.ue_price[ue] * system[slots, pivot, ue] ** 2 / diagonal if diagonal > 0 else math.inf
        for row in range(pivot + 1, slots + 1):
            for column in range(pivot + 1, min(row + 1, slots)):
                for ue in range(k):
                    ratio = system[row, pivot, ue] / system[pivot, pivot, ue]
                    system[row, column, ue] -= ratio * system[column, pivot, ue]


@kernel
def _even_out(proof: Proof, sinr: Array) -> tuple[float, float]:
    """Divide each λ by its γ. Gives the highest γ, and their mean, to which further passes would bring it."""
    highest = before = after = 0.0
    for ue in range(len(sinr)):
        if not 0 < sinr[ue] < math.inf:
            return math.inf, math.inf
        highest = max(highest, sinr[ue])
        before += proof.ue_price[ue] * proof.disturbance[ue]
        after += proof.ue_price[ue] * proof.disturbance[ue] / sinr[ue]
    for ue in range(len(sinr)):
        proof.ue_price[ue] *= before / after / sinr[ue]
    return highest, before / after


@entry
def sinr_bound(c: Coefficients, proof: Proof, floor: float, passes: int, enough: float, too_high: float) -> float:
    """No powers within the budgets and the linear `floor` give a higher minimum SINR. Prices must not be negative.

    The passes end once the bound is low `enough`, or is heading for one that is `too_high` to be of use.
    """
    least = math.inf
    sinr = proof.by_node[2, : len(proof.ue_price)]
    for _ in range(passes):
        _base_costs(c, proof)
        _leak_costs(c, proof, sinr)
        if floor:
            largest = _credits(c, proof, floor)
            if largest > 1 - _LEAST_COST:
                _count_sure_leaks(proof, c.ap.shape[1])
                _lower_target_prices(c, proof, floor)
                largest = _credits(c, proof, floor)
            scale = min(1.0, (1 - _LEAST_COST) / largest)
            for row in range(len(proof.cost)):
                proof.cost[row] -= proof.credit[row] * scale
        _best_sinrs(c, proof, sinr)
        bound, heading_for = _even_out(proof, sinr)
        least = min(least, bound * (1 + _SPARE))
        if least <= enough or heading_for >= too_high or bound < heading_for * (1 + 1e-4):
            break
    return least
