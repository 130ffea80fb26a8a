"""The fallback of `gnn` and `gradient`: a linear program that secures the floor at the least cost in SINR."""

import numpy as np
from scipy import sparse
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import secured

_STEPS = 10
# New splits widen the program in every step, which only small networks can afford.
_MOST_UES_TO_RESPLIT = 100


class _Menu:
    """The program's columns: single links, and whole UEs with a fixed split, whose SINR is linear in their power."""

    def __init__(self, links: Links, singles: np.ndarray) -> None:
        self.links = links
        self.shares = 0.01 * sparse.eye_array(len(links), format="csc")[:, singles]
        self.signal, self.disturbance = np.zeros((links.num_ues, len(singles))), links.interference @ self.shares

    def add_splits(self, share: np.ndarray) -> None:
        links, k = self.links, self.links.num_ues
        data = np.flatnonzero(links.node < k)
        shares = sparse.csc_array((share[data], (data, links.node[data])), (len(links), k))
        signal = np.bincount(links.node, links.signal * np.sqrt(share))[:k] ** 2
        disturbance = links.interference @ shares
        for ue in range(k):
            own, victims, rows = links.leaks(ue)
            np.add.at(disturbance[:, ue], victims, (rows @ np.sqrt(share[own])) ** 2)
        self.shares = sparse.hstack([self.shares, shares], format="csc")
        self.signal = np.hstack([self.signal, np.diag(signal)])
        self.disturbance = np.hstack([self.disturbance, disturbance])


def _cheapest_splits(links: Links, cost: np.ndarray, now: np.ndarray) -> np.ndarray:
    """At given costs a UE's signal is cheapest with powers ∝ (signal/cost)². Each UE keeps its total."""
    split = (links.signal / cost.clip(1e-12 * np.abs(cost).max() + 1e-100)) ** 2
    return split * (np.bincount(links.node, now) / np.bincount(links.node, split).clip(1e-300))[links.node]


def _rebalanced(links: Links, best: np.ndarray, floor: float, safe: np.ndarray) -> tuple[np.ndarray, int]:
    """Dinkelbach's iteration from `best`, which meets the floor. The prices of each step offer new splits."""
    k, now = links.num_ues, best
    level = best_sinr = links.score(best)[0]
    echo, others = links.echoes()
    margin = echo - floor * (1 + 1e-6) * others
    load = (np.unique(links.ap)[:, None] == links.ap).astype(float)
    menu, program = _Menu(links, np.flatnonzero((links.node >= k) | (safe > 0))), LinearProgram()
    menu.add_splits(best)
    for _ in range(_STEPS):
        scale = 1 / (level * links.measure(now).disturbance.numpy().reshape(k, 1))
        limits = np.vstack([margin / (echo @ now)[:, None], -load])
        rows = np.vstack([(menu.signal - level * menu.disturbance) * scale, limits @ menu.shares])
        lower = np.concatenate([level * scale[:, 0], np.zeros(len(echo)), np.full(len(load), -1.0)])
        solution = program.max_slack(rows, np.arange(len(rows)) < k, lower)
        if solution is None:
            return best, 1
        now = secured(links, menu.shares @ solution.values, safe, floor)
        sinr, sir = links.score(now)
        if sinr > best_sinr and sir >= floor * (1 - 1e-6):
            best, best_sinr = now, sinr
        cost = (solution.prices[:k] * level * scale[:, 0]) @ links.interference - solution.prices[k:] @ limits
        reached = float((menu.signal @ solution.values / (menu.disturbance @ solution.values + 1)).min())
        if reached < level * 1.001:
            break
        if k <= _MOST_UES_TO_RESPLIT:
            menu.add_splits(_cheapest_splits(links, cost, now))
        level = max(level, reached)
    return best, 0


def repair(
    c: LinkCoefficients, starts: list[Tensor], floor: float, safe: np.ndarray, rebalance: bool
) -> tuple[Tensor, int]:
    """Shares above the floor, and the number of solver failures.

    Each start gets enough of `safe`, the ceiling's powers, to meet the floor. That can starve a UE, so with
    `rebalance` linear programs then set the best one's UE powers, its beams, and the links that the ceiling relies on.
    """
    links = Links(c)
    options = [secured(links, np.nan_to_num(links.flat(s), nan=1e-3).clip(1e-15, 1), safe, floor) for s in starts]
    best, failures = max(options, key=lambda share: links.score(share)[0]), 0
    if rebalance:
        best, failures = _rebalanced(links, best, floor, safe)
    return links.padded(best).to(c.ap.device), failures
