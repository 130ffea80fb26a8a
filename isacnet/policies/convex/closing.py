"""Closing max-min's proven gap by linear programs, where the rounds have stalled.

Each program mixes splits of the nodes over their APs for the largest margin over the present minimum SINR. Its prices
give a bound, and the splits that are cheapest at them join the next program.
"""

import numpy as np

from isacnet.compiled.arrays import Coefficients
from isacnet.compiled.bound import PASSES, Prices, widest_margin
from isacnet.compiled.scores import Received, ap_loads, legal_powers
from isacnet.policies.convex.columns import Point, generated

_MOST_PROGRAMS = 40
_SMALL_GAP = 0.003
# Of earlier sets of splits, which stay on offer.
_KEPT_SETS = 5
# The programs aim this far above the floor, so that rounding does not take them under it.
_ROOM = 1e-7


class _MaxMin:
    """The `Master` of max-min. Shares are [D, K + L], and a point's worth is its minimum SINR."""

    def __init__(self, c: Coefficients, floor: float, bound: float, gap: float) -> None:
        self.bound = bound
        self._gap = gap
        self._c = c
        self._floor = floor
        slot, self._single = c.budget_w.nonzero()
        self._singles = np.eye(len(c.ap))[slot]
        self._offers = list[np.ndarray]()
        self._per_budget = np.divide(1, c.budget_w, out=np.zeros(c.ap.shape), where=c.budget_w > 0)

    def _load(self, share: np.ndarray) -> np.ndarray:
        return ap_loads(self._c, share)

    def received(self, share: np.ndarray) -> Received:
        return Received(self._c, *legal_powers(self._c, share, True))

    def at(self, share: np.ndarray) -> Point:
        share = share * (self._c.budget_w > 0)
        received = self.received(share)
        # The start may lie under the floor by rounding alone.
        is_met = received.lowest_sir >= self._floor * (1 - _ROOM)
        return Point(share / (self._load(share).max() or 1), received.lowest_sinr if is_met else -np.inf)

    def proposal(self, now: Point) -> np.ndarray | None:
        c = self._c
        k, nodes = c.victim.shape[1], c.ap.shape[1]
        received = self.received(now.share)
        unit = np.concatenate([received.disturbance, received.echo, c.ap_power_w])
        unit[unit <= 0] = 1
        splits = [*self._offers[-_KEPT_SETS:], np.sqrt(now.share * c.budget_w).T[:k]]
        node = np.concatenate([self._single, *[np.arange(k)] * len(splits)])
        amplitude = np.concatenate([self._singles, *splits])
        answer = widest_margin(c, node, amplitude, received.lowest_sinr, self._floor * (1 + _ROOM), unit)
        if answer is None:
            return None
        power_w, prices = answer
        # A UE whose constraint is slack has no price, and would leave the bound undefined.
        ue_price = np.maximum(prices[:k], 1e-9 / unit[:k])
        self._prices = Prices(c, ue_price, unit[:k], prices[k:nodes], prices[nodes:], self._load(now.share))
        return power_w * self._per_budget

    def has_converged(self, before: Point, now: Point) -> bool:
        enough = now.worth / (1 - self._gap)
        for passes in (1, PASSES):
            self.bound = min(self.bound, self._prices.bound(self._floor, passes, enough, 1.02 * enough))
            self._offers.append(self._prices.cheapest_splits())
        return self.bound <= enough


def closed(
    c: Coefficients, start: np.ndarray, floor: float, bound: float, gap: float = _SMALL_GAP
) -> tuple[np.ndarray, float, float]:
    """From shares [D, K + L] above the linear `floor`: better ones, their minimum SINR, and a lower bound on it."""
    master = _MaxMin(c, floor, bound, gap)
    share = generated(master, start, _MOST_PROGRAMS).share
    return share, master.received(share).lowest_sinr, master.bound
