"""Cutting a network into tiles, and working on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse

from isacnet.physics.network import Network, Outside
from isacnet.physics.pairs import held, part_of, pieces, sent_by_each
from isacnet.scenario.distances import neighbours
from isacnet.support import sizes
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered
from isacnet.tiles.far_field import Pending, split

R = TypeVar("R")
# Data [K, M] and sensing [L, M], sparse.
Powers = tuple[Any, Any]

_FEWEST_IN_A_CORE = 16


def can_be_cut(network: Network) -> bool:
    needed = [network.ap_position_m, network.ue_position_m]
    return all(at is not None for at in needed) and (network.target_position_m is not None or not network.num_targets)


@dataclass(frozen=True, eq=False)
class Tile:
    """A core of APs, the UEs and targets around it, and all the APs of those. Indices are the whole network's."""

    part: Network
    ues: np.ndarray
    aps: np.ndarray
    targets: np.ndarray
    core: np.ndarray
    """With the next two, masks of what belongs to this tile and to no other."""
    own_ues: np.ndarray
    own_targets: np.ndarray
    powers: Any = None
    pending: dict[str, Pending] = field(default_factory=dict)
    """The fields of `Outside`."""

    def network(self, hold: bool = True) -> Network:
        outside: dict[str, Any] = {name: work_out() for name, work_out in self.pending.items()}
        if "pilot_gain" in outside:
            outside["pilot_gain"] = outside["pilot_gain"].T
        return replace(self.part.whole(hold), check=False, outside=Outside(**outside))

    def with_powers(self, powers: Powers) -> "Tile":
        return replace(
            self, powers=(part_of(powers[0], self.ues, self.aps), part_of(powers[1], self.targets, self.aps))
        )

    def held_powers(self) -> tuple[np.ndarray, np.ndarray]:
        return held(self.powers[0]), held(self.powers[1])

    def sent_outside(self, sent_w: np.ndarray) -> np.ndarray:
        """Of all that its APs send, what goes to the nodes of other tiles."""
        return (sent_w[self.aps] - sent_by_each(self.powers)).clip(0)


class Layout:
    """Cores hold equal numbers of APs and halos go by neighbours, not by metres, since real sites are lumpy."""

    def __init__(self, network: Network, workers: Workers) -> None:
        assert network.ap_position_m is not None
        self.workers, ap_m, m = replace(workers, threads=True), network.ap_position_m[:, :2], network.num_aps
        count = min(math.ceil(max(m, network.num_ues) / sizes.TILE_CORE), max(1, m // _FEWEST_IN_A_CORE))
        order, (*_, bounds) = split(ap_m, count)
        self.cores = [np.sort(core) for core in np.split(order, bounds[1:-1])]
        self._tile_of = np.repeat(np.arange(count), np.diff(bounds))[np.argsort(order)]
        self._tree, self._gain = neighbours(ap_m, network.wrap_side_m), network.ue_gain()
        self._ues, self._targets = self._around(network.ue_position_m), self._around(network.target_position_m)
        self.follow(network)

    def __len__(self) -> int:
        return len(self.cores)

    def _around(self, position_m: np.ndarray | None) -> tuple[np.ndarray, Any]:
        """Each node's own tile, and [tiles, nodes] the tiles of its nearest APs."""
        position_m, count = np.zeros((0, 3)) if position_m is None else position_m, min(sizes.TILE_HALO, self._tree.n)
        tiles = np.empty((len(position_m), count), np.int32)
        for rows in pieces(len(tiles), 4 * count):
            tiles[rows] = self._tile_of[self._tree.query(position_m[rows, :2], count)[1]].reshape(-1, count)
        pairs = tiles.ravel(), np.arange(len(tiles), dtype=np.int32).repeat(count)
        return tiles[:, 0].copy(), sparse.csr_array((np.ones(tiles.size, bool), pairs), (len(self), len(tiles)))

    def home_of(self, position_m: np.ndarray) -> np.ndarray:
        """The tile of each place."""
        return self._around(position_m)[0]

    def follow(self, network: Network) -> None:
        """Take on other roles. The cores stay."""
        self.network = network
        self.serves, self.illuminates, self.listens = (
            sparse.csr_array(mask) for mask in (network.serves, network.illuminates, network.listens)
        )
        self._served, self._lit = self.serves.T.tocsr(), self.illuminates.T.tocsr()
        self._sends = sent_by_each((self.serves, self.illuminates)) > 0

    def bare(self, index: int) -> Tile:
        """Only the nodes of its core's links."""
        core = self.cores[index]
        return self._tile(index, self._served[core].indices, self._lit[core].indices)

    def tile(self, index: int) -> Tile:
        """To allocate and to sense in: with the nodes that its core disturbs."""
        core, (_, ue_near), (_, target_near) = self.cores[index], self._ues, self._targets
        ues = np.append(self._served[core].indices, ue_near[[index]].indices)
        return self._tile(index, ues, np.append(self._lit[core].indices, target_near[[index]].indices))

    def for_scoring(self, index: int) -> Tile:
        """With all the links of the APs that its own UEs hear loudest, and its own targets."""
        ues, targets = (np.flatnonzero(home == index) for home, _ in (self._ues, self._targets))
        loudest, count = self.cores[index], min(sizes.CANDIDATE_APS, self._tree.n)
        if len(ues) and (ue_m := self.network.ue_position_m) is not None:
            near = self._tree.query(ue_m[ues, :2], count)[1].reshape(-1, count)
            gain = self._gain[ues[:, None], near] * self._sends[near]
            loudest = np.union1d(loudest, np.take_along_axis(near, np.argsort(-gain)[:, : sizes.TILE_HALO], 1))
        ues, targets = np.append(ues, self._served[loudest].indices), np.append(targets, self._lit[loudest].indices)
        return self._tile(index, ues, targets)

    def _tile(self, index: int, ues: np.ndarray, targets: np.ndarray) -> Tile:
        """A network needs some UE, if only a stranger."""
        core, (ue_home, _), (target_home, _) = self.cores[index], self._ues, self._targets
        ues, targets = np.unique(ues) if len(ues) else np.zeros(1, int), np.unique(targets)
        links = self.serves[ues], self.illuminates[targets], self.listens[targets]
        aps = np.unique(np.concatenate([core, *(rows.indices for rows in links)]))
        own = self._tile_of[aps] == index, ue_home[ues] == index, target_home[targets] == index
        return Tile(self.network.part(ues, aps, targets), ues, aps, targets, *own)

    def run(
        self,
        prepare: Callable[[int], Tile],
        work: Callable[[Tile], R],
        label: str,
        which: Sequence[int] = (),
        advance: Callable[[], None] = lambda: None,
    ) -> list[R]:
        """In order. Here a tile is cut only when its turn comes; a cluster gets them all at once."""
        items: Sequence[Any] = which or range(len(self))
        if self.workers.scheduler:
            items, task = list(map(prepare, items)), cast(Any, work)
        else:
            task = partial(_prepared_and_done, prepare, work)
        results: dict[int, R] = {}
        with gathered():
            # They would name a tile's own indices.
            for index, result in self.workers.as_done(task, items, label):
                results[index] = result
                advance()
        return [results[index] for index in range(len(items))]


def _prepared_and_done(prepare: Callable[[int], Tile], work: Callable[[Tile], R], index: int) -> R:
    return work(prepare(index))
