"""Powers that meet their least rates exactly, by one linear system.

With each node's split over its APs fixed, all signals, disturbances, echoes and loads are linear in the nodes' totals.
So the equations SINR = least SINR give the totals of the UEs that are held to their least rates. The solution is
affine in a common factor on all other nodes, and the budgets and the floor leave that factor an interval.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isacnet.compiled.arrays import Coefficients
from isacnet.compiled.bound import node_effects

# A UE this near its least SINR is held to it.
_NEAR = 0.01
# Where an AP ends up over its budget, its links yield by this power of its load, and the system is solved again.
_YIELD, _PASSES = 1.5, 4
_ROUNDING = 1e-9


class LeastSinrs(NamedTuple):
    """The linear constraints of one network."""

    c: Coefficients
    sinr: np.ndarray
    """[K], or 0 for a UE without a least rate."""
    floor: float
    """Linear, or 0."""
    holds_all: bool
    """The goal gains nothing from a higher rate."""
    scales_up: bool
    """It gains from more power on the other nodes."""

    def _system(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows and limits: factors x on the nodes' totals meet all constraints if rows @ x ≤ limits."""
        c = self.c
        rows = node_effects(c, share * c.budget_w, self.sinr, self.floor)
        limits = np.concatenate([np.where(self.sinr > 0, -1, np.inf), np.zeros(len(c.echo_gain)), c.ap_power_w])
        return rows, limits

    def _solved(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The factors as base + τ × direction, or None if no totals meet the held UEs' rates."""
        k = len(self.sinr)
        is_held = self.sinr > 0
        if not self.holds_all:
            # The diagonal is about minus the disturbance, and the row's sum the shortfall times that.
            is_held &= rows[:k].sum(axis=1) + 1 > -_NEAR * abs(rows.diagonal()[:k])
        held = is_held.nonzero()[0]
        factors = np.zeros((rows.shape[1], 2))
        factors[:, 1] = 1
        factors[held] = 0
        given = -rows[held] @ factors
        given[:, 0] = -1
        try:
            factors[held] = solution = np.linalg.solve(rows[held][:, held], given)
        except np.linalg.LinAlgError:
            return None
        return (factors[:, 0], factors[:, 1]) if (solution[:, 0] > 0).all() else None

    def _common_factor(self, used: np.ndarray, per_factor: np.ndarray, limits: np.ndarray) -> float | None:
        """The best τ for which used + τ × per_factor ≤ limits, if there is one."""
        # The held UEs' rows are equations, which only rounding keeps from holding.
        room = limits + _ROUNDING * abs(limits) - used
        matters = abs(per_factor) > _ROUNDING * abs(limits).clip(0, 1) / 10
        if (room[~matters] < 0).any():
            return None
        per_factor = per_factor[matters]
        ends = room[matters] / per_factor
        lowest, highest = ends[per_factor < 0].max(initial=0), ends[per_factor > 0].min(initial=np.inf)
        if lowest > highest or not highest > 0:
            return None
        return highest if self.scales_up and highest < np.inf else min(max(1, lowest), highest)

    def met_near(self, share: np.ndarray) -> Iterator[np.ndarray]:
        """A few sets of shares [D, K + L] near the given ones, each of which meets all these constraints."""
        nodes = share.shape[1]
        for _ in range(_PASSES):
            rows, limits = self._system(share)
            if not self.holds_all and (rows.sum(axis=1) <= limits + _ROUNDING * abs(limits)).all():
                yield share
            if (solved := self._solved(rows)) is None:
                return
            base, direction = solved
            used, per_factor = rows @ base, rows @ direction
            if factor := self._common_factor(used, per_factor, limits):
                yield share * (base + factor * direction)
            load = (used + per_factor)[nodes:] / self.c.ap_power_w.clip(1e-300)
            if load.max() <= 1 + _ROUNDING:
                return
            share = share * (base + direction) / np.maximum(load, 1)[self.c.ap] ** _YIELD

    def weights(self, share: np.ndarray) -> np.ndarray:
        """[K] how much each UE's least SINR loads the busiest APs, at shares that just meet them all."""
        k = len(self.sinr)
        rows, _ = self._system(share)
        sent_w = rows[share.shape[1] :]
        load = sent_w.sum(axis=1) / self.c.ap_power_w.clip(1e-300)
        price = np.linalg.lstsq(rows[:k, :k].T, sent_w[load > 0.99 * load.max(), :k].sum(axis=0))[0]
        return abs(price) * (1 + node_effects(self.c, share * self.c.budget_w, 0 * self.sinr, 0)[:k].sum(axis=1))
