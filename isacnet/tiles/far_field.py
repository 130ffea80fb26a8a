"""Sums of gain × weight over all the sources outside a tile: pair by pair nearby, and by the cells of a tree beyond."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from isacnet.physics.pairs import LazyPairs, held, part_of
from isacnet.scenario.distances import neighbours

_LEAF = 8
# A cell counts as one source from this many of its radii on.
_FAR = 3.0

Pending = Callable[[], np.ndarray]
"""A sum that is small to send, and is worked out by whoever works on the tile."""


def split(points: np.ndarray, parts: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Halve by count, across the longer side: an order of the points, and the cells' bounds in it at each depth."""
    order, edges, levels = np.arange(len(points)), np.array([0, parts]), []
    while True:
        levels.append(bounds := edges * len(points) // parts)
        if len(edges) > parts:
            return order, levels
        cell, placed = np.repeat(np.arange(len(edges) - 1), np.diff(bounds)), points[order]
        extent = np.maximum.reduceat(placed, bounds[:-1]) - np.minimum.reduceat(placed, bounds[:-1])
        order = order[np.lexsort((placed[np.arange(len(cell)), extent.argmax(axis=1)[cell]], cell))]
        edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)


class Tree:
    def __init__(self, position_m: np.ndarray, wrap_m: float | None) -> None:
        self.wrap_m = wrap_m
        self.order, self.levels = split(position_m, 2 ** int(np.log2(max(1, len(position_m) / _LEAF))))
        self.rank, placed = np.argsort(self.order), position_m[self.order]
        self.centres, self.radii = [], []
        for bounds in self.levels:
            self.centres.append(centres := np.add.reduceat(placed, bounds[:-1]) / np.diff(bounds)[:, None])
            distance = np.linalg.norm(placed - centres.repeat(np.diff(bounds), axis=0), axis=1)
            self.radii.append(np.maximum.reduceat(distance, bounds[:-1]))

    def seen_from(self, here_m: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sources that are near or `inside`; the centres of the far cells; and their ranges [2, ·] in `order`."""
        receivers, ranks = neighbours(here_m, self.wrap_m), np.sort(self.rank[inside])
        cells, centres, ranges = np.zeros(1, int), [], []
        for depth, bounds in enumerate(self.levels):
            cells = np.concatenate([2 * cells, 2 * cells + 1]) if depth else cells
            ends, centre = bounds[[cells, cells + 1]], self.centres[depth][cells]
            reach = _FAR * self.radii[depth][cells]
            far = receivers.query(centre, distance_upper_bound=2 * reach.max(initial=0) + 1)[0] > reach
            far &= np.equal(*ranks.searchsorted(ends))
            centres.append(centre[far])
            ranges.append(ends[:, far])
            cells = cells[~far]
        near = np.concatenate([self.order[:0], *(self.order[start:stop] for start, stop in ends[:, ~far].T)])
        return np.sort(near), np.concatenate(centres), np.concatenate(ranges, axis=1)


def _summed(near: LazyPairs, weights: np.ndarray, here_m: np.ndarray, cells_m: np.ndarray, at_aps: bool) -> np.ndarray:
    assert near.mean
    if at_aps:
        return np.vstack([held(near), near.mean(cells_m[:, None], here_m)]).T @ weights
    return np.hstack([held(near), near.mean(here_m[:, None], cells_m)]) @ weights


class Field:
    """What weighted APs do at nodes, or with `at_aps` what weighted nodes do at APs. `gain` is [nodes, APs]."""

    def __init__(self, gain: Any, weight: np.ndarray, at_aps: bool = False, wrap_m: float | None = None) -> None:
        self.gain, self.weight, self.at_aps = gain, weight, at_aps
        if isinstance(gain, LazyPairs) and len(weight):
            positions = gain.of_nodes[0], gain.of_aps[0]
            source_m, self.receiver_m = positions if at_aps else positions[::-1]
            self.tree = Tree(source_m, wrap_m)
            self.running = np.cumsum(np.insert(weight[self.tree.order], 0, 0, axis=0), axis=0)

    def outside(self, receivers: np.ndarray, inside: np.ndarray, left: np.ndarray | float = 0.0) -> Pending:
        """At some receivers. The sources `inside` the tile count only with the weight that is `left` outside it."""
        if not isinstance(self.gain, LazyPairs) or not len(self.weight) or not len(receivers):
            # Gains that are held anyway are summed exactly.
            weight = self.weight.copy()
            weight[inside] = left
            return partial(np.asarray, (self.gain[:, receivers].T if self.at_aps else self.gain[receivers]) @ weight)
        here_m = self.receiver_m[receivers]
        near, cells_m, (start, stop) = self.tree.seen_from(here_m, inside)
        weight = self.weight[near]
        weight[near.searchsorted(inside)] = left
        used = weight.any(axis=tuple(range(1, weight.ndim)))
        near, weight = near[used], weight[used]
        gain = part_of(self.gain, near, receivers) if self.at_aps else part_of(self.gain, receivers, near)
        weights = np.concatenate([weight, self.running[stop] - self.running[start]])
        return partial(_summed, gain, weights, here_m, cells_m, self.at_aps)
