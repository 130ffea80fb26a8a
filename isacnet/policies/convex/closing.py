"""Closing max-min's proven gap by linear programs, where the rounds have stalled.

Each program mixes splits of the nodes over their APs for the largest margin over the present minimum SINR. Its prices
give a bound, and the splits that are cheapest at them join the next program.
"""

from typing import NamedTuple

import numpy as np

from isacnet.kernels import formulas, programs
from isacnet.kernels.bound import PASSES, Proof, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.scoring.metrics import Received

_MOST_PROGRAMS = 40
_SMALL_GAP = 0.003
# Of earlier sets of splits, which stay on offer.
_KEPT_SETS = 5
# The programs aim this far above the floor, so that rounding does not take them under it.
_ROOM = 1e-7


class _Point(NamedTuple):
    """Powers at which the busiest AP is at its budget."""

    share: np.ndarray
    """[D, K + L]"""
    received: Received
    load: np.ndarray

    @classmethod
    def of(cls, c: Coefficients, share: np.ndarray) -> "_Point":
        share = share * (c.budget_w > 0)
        load = np.bincount(c.ap.ravel(), share.ravel(), len(c.ap_power_w))
        busiest = load.max() or 1
        power_w = np.zeros((share.shape[1], len(load)))
        formulas.legal_powers(c, share, c.ap_power_w, True, np.zeros(len(load)), power_w)
        k = c.victim.shape[1]
        return cls(share / busiest, Received(c, power_w[:k], power_w[k:]), load / busiest)


def _best_mix(
    c: Coefficients, now: _Point, floor: float, node: np.ndarray, amplitude: np.ndarray
) -> tuple[np.ndarray, Proof] | None:
    """The shares that a program proposes, and its prices. None if it fails."""
    k = c.victim.shape[1]
    nodes = c.ap.shape[1]
    disturbance = now.received.disturbance
    unit = np.concatenate([disturbance, now.received.totals[formulas.ECHO, k:], c.ap_power_w])
    unit[unit <= 0] = 1
    columns = len(node)
    table = np.zeros((columns + 2, len(unit) + 1))
    sinr = now.received.lowest_sinr
    programs.fill_columns(c, node, amplitude, sinr, floor * (1 + _ROOM), unit, table, np.empty(nodes - k))
    # The last variable is 1 plus the common margin, so that sending nothing is a valid start.
    table[columns, :k] = 1
    table[columns, -1] = -1
    table[-1, :k] = 1 - 1 / disturbance
    table[-1, nodes:-1] = 1

    outside = np.arange(columns + 1)
    inside = np.arange(columns + 1, columns + 1 + len(unit))
    if not programs.simplex(table, outside, inside):
        return None
    values, prices = np.zeros((2, columns + 1 + len(unit)))
    values[inside] = table[-1, :-1].clip(0)
    prices[outside] = table[:-1, -1]
    power_w = np.zeros((nodes, len(c.ap)))
    np.add.at(power_w, node, values[:columns, None] * amplitude**2)

    prices = prices[columns + 1 :] / unit
    # A UE whose constraint is slack has no price, and would leave the bound undefined.
    ue_price = np.maximum(prices[:k], 1e-9 / disturbance)
    proof = Proof.of(c, ue_price, disturbance, prices[k:nodes], prices[nodes:], now.load)
    return np.divide(power_w.T, c.budget_w, out=np.zeros(c.ap.shape), where=c.budget_w > 0), proof


def _cheapest_splits(proof: Proof) -> np.ndarray:
    _, slots, k = proof.system.shape
    amplitude = np.empty((k, slots))
    programs.cheapest_splits(proof.system, amplitude)
    return amplitude / amplitude.max(axis=1, keepdims=True).clip(1e-300)


def closed(c: Coefficients, start: np.ndarray, floor: float, bound: float) -> tuple[np.ndarray, float, float]:
    """From shares [D, K + L] above the linear `floor`: better ones, their minimum SINR, and a lower bound on it."""
    k = c.victim.shape[1]
    now = _Point.of(c, start)
    slot, single = c.budget_w.nonzero()
    singles = np.eye(len(c.ap))[slot]
    offers = list[np.ndarray]()
    for _ in range(_MOST_PROGRAMS):
        if now.received.lowest_sinr >= (1 - _SMALL_GAP) * bound:
            break
        splits = [*offers[-_KEPT_SETS:], np.sqrt(now.share * c.budget_w).T[:k]]
        node = np.concatenate([single, np.tile(np.arange(k), len(splits))])
        answer = _best_mix(c, now, floor, node, np.concatenate([singles, *splits]))
        if answer is None:
            break

        proposal, proof = answer
        for length in (1, 0.5, 0.2):
            trial = _Point.of(c, now.share + length * (proposal - now.share))
            if trial.received.lowest_sinr > now.received.lowest_sinr and trial.received.lowest_sir >= floor:
                now = trial
                break
        enough = now.received.lowest_sinr / (1 - _SMALL_GAP)
        for passes in (1, PASSES):
            bound = min(bound, sinr_bound(c, proof, floor, passes, enough, 1.02 * enough))
            offers.append(_cheapest_splits(proof))
    return now.share, now.received.lowest_sinr, bound
