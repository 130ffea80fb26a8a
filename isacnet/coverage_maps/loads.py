"""The loads of UEs and targets, and what each policy gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from isacnet.config import Scenario
from isacnet.coverage_maps.grid import Grid
from isacnet.detection.choice import for_planning
from isacnet.detection.unannounced import Drones
from isacnet.formats.journal import Step
from isacnet.physics.masts import warn_of_deafened
from isacnet.physics.network import Network
from isacnet.plans.methods import Whole
from isacnet.plans.plan import Request
from isacnet.scenario.build import build_network, target_gains
from isacnet.scenario.deployment import Deployment, Sites
from isacnet.scenario.geometry import generator
from isacnet.support.errors import located
from isacnet.support.warning import gathered

_STREAM = 400


@dataclass(frozen=True)
class Load:
    seed: int
    ue_m: np.ndarray
    target_m: np.ndarray
    ue_square: np.ndarray
    target_cell: np.ndarray
    """height × squares + square"""
    guests: "Load | None" = None
    """Another load, whose targets fly through this one unannounced."""


def drawn_loads(grid: Grid, heights_m: tuple[float, ...], s: Scenario, seed: int, count: int) -> list[Load]:
    """UEs fall anywhere. Targets are few, so they visit every square and height in random order, and then again.

    Each load's guests are the next one's targets, so the same places are tried announced and unannounced.
    """
    cells, loads, waiting = len(grid) * len(heights_m), [], np.zeros(0, int)
    order, share = generator(seed, "test", _STREAM), grid.area_m2 / grid.area_m2.sum()
    for own in range(seed, seed + max(count, 2)):
        while len(waiting) < s.num_targets:
            waiting = np.append(waiting, order.permutation(cells))
        rng, (visited, waiting) = generator(own, "test", _STREAM, 0), np.split(waiting, [s.num_targets])
        squares, (level, under) = rng.choice(len(grid), s.num_ues, p=share), np.divmod(visited, len(grid))
        ue_m = np.column_stack([grid.places_m(squares, rng), np.full(s.num_ues, s.ue_height_m)])
        target_m = np.column_stack([grid.places_m(under, rng), np.take(heights_m, level)])
        loads.append(Load(own, ue_m, target_m, squares, visited))
    return [replace(load, guests=loads[(index + 1) % len(loads)]) for index, load in enumerate(loads[:count])]


@dataclass(frozen=True)
class Work:
    """All that a load is worked out by."""

    scenario: Scenario
    sites: Deployment
    requests: tuple[Request, ...]
    """One for each policy. They share their roles and their detector."""
    tiles: bool
    airspace: tuple[Grid, tuple[float, ...]] | None = field(default=None, compare=False)
    """The squares and heights, if an unannounced drone is tried in all of them in every load."""

    def placed(self, load: Load) -> Deployment:
        return replace(self.sites, ues=Sites(load.ue_m), targets=Sites(load.target_m))

    def network(self, load: Load) -> Network:
        return build_network(self.scenario, load.seed, known=self.placed(load), tiles=self.tiles)

    def drones(self, network: Network, load: Load) -> Drones:
        """One at a random place in each square and height; or the load's guests, with their own lines of sight."""
        assert network.ap_position_m is not None and load.guests
        at_m = load.guests.target_m
        streams = partial(generator, load.guests.seed, "test")
        if self.airspace:
            grid, heights_m = self.airspace
            streams = partial(generator, load.seed, "test", _STREAM, 1)
            places_m = grid.places_m(np.tile(np.arange(len(grid)), len(heights_m)), streams())
            at_m = np.column_stack([places_m, np.repeat(heights_m, len(grid))])
        return Drones(
            self.scenario, at_m, target_gains(self.scenario, at_m, network.ap_position_m, streams, by_pair=True)
        )

    def unannounced_cells(self, loads: Sequence[Load]) -> np.ndarray:
        """[loads, drones] where those fly."""
        if self.airspace:
            return np.tile(np.arange(len(self.airspace[0]) * len(self.airspace[1])), (len(loads), 1))
        return np.array([(load.guests or load).target_cell for load in loads])

    def _chances(self, solved: Whole, load: Load) -> list[np.ndarray]:
        """Of the load's targets, and of the unannounced drones."""
        if not solved.network.num_targets:
            return [np.zeros(0), np.zeros(0)]
        first = self.requests[0]
        how = for_planning(first.setup, solved.network), load.seed, first.device
        return [solved.forecast(*how), solved.unannounced(self.drones(solved.network, load), *how)]

    def __call__(self, load: Load) -> Step:
        rates, chances, notes = [], [], []
        holes = set[str]()
        with located(f"the load of seed {load.seed}"), gathered() as said:
            network = replace(self.requests[0], seed=load.seed).with_roles(self.network(load), self.tiles)
            warn_of_deafened(network, by_name=False)
            for request in self.requests:
                solved = request.solved(network, self.tiles)
                allocation = solved.allocation
                rates.append(solved.metrics.rate_bps)
                chances.append(self._chances(solved, load))
                # The map itself shows those that were left out.
                holes.update(allocation.notes[: bool(allocation.unserved_ues) + bool(allocation.unseen_targets)])
                if allocation.status.startswith("floor") or allocation.settled is False:
                    state = "not settled" if allocation.settled is False else allocation.status
                    notes.append(f"{request.spec.passed_on} ended {state}")
        notes += [text for text in said if text not in holes]
        tracked, unannounced = map(np.array, zip(*chances, strict=True))
        return {"rate_bps": np.array(rates), "chance": tracked, "unannounced": unannounced, "notes": notes}
