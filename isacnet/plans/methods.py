"""The two ways from a network to scored powers and forecasts: whole and exact, or in tiles."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from isacnet.config import Detection
from isacnet.detection.detect import check_detectable
from isacnet.detection.outlook import expected_chances
from isacnet.detection.scene import is_bounded
from isacnet.detection.unannounced import Drones, forecast_unannounced
from isacnet.echoes.clutter import warn_of_left_out
from isacnet.goals.goal import Goal
from isacnet.physics.formulas import meets_floor, sinr
from isacnet.physics.network import Network
from isacnet.physics.pairs import held
from isacnet.policies.fpc import fractional_share
from isacnet.policies.spec import PolicySpec
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Metrics, Scorer
from isacnet.scoring.uncertain import without_claims
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress
from isacnet.tiles.layout import Layout
from isacnet.tiles.powers import allocated
from isacnet.tiles.scores import forecast_in_tiles, scored, unannounced_in_tiles
from isacnet.tiles.surroundings import Surroundings


@dataclass
class Whole:
    """A network with its powers and their exact scores."""

    network: Network
    allocation: Allocation
    metrics: Metrics
    by_rule: np.ndarray
    """The SINRs under the simplest rule, which show what the sites can do."""
    tiles = 0

    @classmethod
    def solved(cls, network: Network, spec: PolicySpec, goal: Goal, device: str) -> "Whole":
        with progress("Allocating"):
            allocation = spec.allocate(network, goal, device)
        with progress("Scoring"):
            scorer = Scorer(network)
            metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
            c = scorer.coefficients
            return cls(network, allocation, metrics, sinr(c, fractional_share(c) * c.budget_w)[0].numpy())

    def forecast(self, settings: Detection, seed: int, device: str, how: Any = expected_chances) -> np.ndarray:
        warn_of_left_out(self.network, settings)
        return how(self.network.whole(), self._held_powers(), settings, seed, device)

    def unannounced(self, drones: Drones, settings: Detection, seed: int, device: str) -> np.ndarray:
        return forecast_unannounced(self.network.whole(), self._held_powers(), drones, settings, seed, device)

    def _held_powers(self) -> tuple[np.ndarray, np.ndarray]:
        return held(self.allocation.data_power_w), held(self.allocation.sensing_power_w)


@dataclass
class InTiles(Whole):
    """The same for a city, whose scores rest on an estimate of the far field."""

    around: Surroundings
    light_w: np.ndarray

    @classmethod
    def cut_and_solved(cls, network: Network, spec: PolicySpec, goal: Goal, device: str, workers: Workers) -> "InTiles":
        """The powers are as dense or as sparse as the network's roles."""
        bound, common = goal.bound(network.with_gain_error(spec.options.get("gain_error_db")))
        with progress("Cutting tiles"):
            layout = Layout(bound.believed(), workers)
            powers, facts = allocated(layout, spec, common, device)
            around = Surroundings(layout if layout.network is bound else Layout(bound, workers), powers)
            metrics, cover, light_w = scored(around)
        met = meets_floor(metrics.effective_sir[cover.seen].min(initial=np.inf), goal.sir_floor_db)
        kept: Any = map(held, powers) if isinstance(network.serves, np.ndarray) else powers
        allocation = Allocation(*kept, policy=str(spec.policy), goal=goal, sir_floor_db=goal.sir_floor_db, **facts)
        allocation = cover.stamped(replace(allocation, status="ok" if met else "floor-missed"), network)
        return cls(network, without_claims(allocation, bound), metrics, metrics.sinr, around, light_w)

    @property
    def tiles(self) -> int:  # type: ignore[override]
        return len(self.around.layout)

    def forecast(self, settings: Detection, seed: int, device: str, how: Any = expected_chances) -> np.ndarray:
        check_detectable(self.network, settings)
        if self.tiles == 1 or not is_bounded(settings):
            return super().forecast(settings, seed, device, how)
        return forecast_in_tiles(
            self.around, self.light_w, settings, partial(how, settings=settings, seed=seed, device=device)
        )

    def unannounced(self, drones: Drones, settings: Detection, seed: int, device: str) -> np.ndarray:
        if self.tiles == 1 or not is_bounded(settings):
            return super().unannounced(drones, settings, seed, device)
        work = partial(forecast_unannounced, settings=settings, seed=seed, device=device)
        return unannounced_in_tiles(self.around, self.light_w, settings, drones, work)
