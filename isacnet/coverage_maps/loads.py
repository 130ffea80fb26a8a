"""The loads of UEs and targets, and what each policy gives them."""

from dataclasses import dataclass, replace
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

    def placed(self, load: Load) -> Deployment:
        return replace(self.sites, ues=Sites(load.ue_m), targets=Sites(load.target_m))

    def network(self, load: Load) -> Network:
        return build_network(self.scenario, load.seed, known=self.placed(load), tiles=self.tiles)

    def drones(self, network: Network, load: Load) -> Drones:
        """Its targets, with the lines of sight that they have in their own network."""
        assert network.ap_position_m is not None
        streams = partial(generator, load.seed, "test")
        gain = target_gains(self.scenario, load.target_m, network.ap_position_m, streams, by_pair=True)
        return Drones(self.scenario, load.target_m, gain)

    def _chances(self, solved: Whole, load: Load) -> list[np.ndarray]:
        """Of the load's targets, and of its guests."""
        if not solved.network.num_targets:
            return [np.zeros(0), np.zeros(0)]
        assert load.guests
        first = self.requests[0]
        how = for_planning(first.setup, solved.network), load.seed, first.device
        return [solved.forecast(*how), solved.unannounced(self.drones(solved.network, load.guests), *how)]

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
        tracked, unannounced = np.array(chances).swapaxes(0, 1)
        return {"rate_bps": np.array(rates), "chance": tracked, "unannounced": unannounced, "notes": notes}
