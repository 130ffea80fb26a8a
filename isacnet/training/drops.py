"""Random training and validation batches. A batch depends only on the config and its own number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import Config, Family, Scenario, Spread, validated
from isacnet.errors import InputError
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.metrics import decibel, rate_bps
from isacnet.physics.network import Network
from isacnet.policies.convex.ceiling import find_ceiling
from isacnet.policies.gnn.ranges import Ranges, span, traits
from isacnet.scenario.build import Deployment, build_network
from isacnet.scenario.geometry import Split, generator

# These fix the shape of the tensors, so a batch draws them once.
_PER_BATCH = {
    "phase",
    "num_aps",
    "num_ues",
    "num_targets",
    "num_regions",
    "num_antennas",
    "pilot_length",
    "aps_per_ue",
    "transmitters_per_target",
}
_STREAM = 100
_ATTEMPTS = 20


@dataclass
class Batch:
    coefficients: LinkCoefficients
    ceiling_db: Tensor
    sir_floor_db: Tensor
    bps_per_nat: Tensor
    family: Family
    ranges: Ranges
    label_w: Tensor | None = None
    """Solver-labelled link powers."""

    def to(self, device: torch.device | str) -> "Batch":
        label = None if self.label_w is None else self.label_w.to(device)
        return replace(
            self, coefficients=self.coefficients.to(device), sir_floor_db=self.sir_floor_db.to(device), label_w=label
        )

    def select(self, networks: Tensor) -> "Batch":
        rows = (self.ceiling_db[networks], self.sir_floor_db[networks], self.bps_per_nat[networks])
        label = None if self.label_w is None else self.label_w[networks]
        return Batch(self.coefficients.select(networks), *rows, self.family, self.ranges, label)


def _uniform(ends: ArrayLike, rng: np.random.Generator, count: int | None = None) -> Any:
    return rng.uniform(np.min(ends), np.max(ends), count)


def _draw(spread: Spread, rng: np.random.Generator) -> Any:
    if spread.choice:
        return spread.choice[rng.integers(len(spread.choice))]
    if spread.uniform:
        return _uniform(spread.uniform, rng)
    return np.exp(_uniform(np.log(spread.extremes), rng))


def draw_networks(
    config: Config, family: Family, split: Split, rng: np.random.Generator, known: Deployment | None = None
) -> list[Network]:
    base = config.scenario.model_dump() | family.scenario
    base |= {key: _draw(spread, rng) for key, spread in family.vary.items() if key in _PER_BATCH}
    networks: list[Network] = []
    misses = 0
    while len(networks) < family.batch_size:
        own = {key: _draw(spread, rng) for key, spread in family.vary.items() if key not in _PER_BATCH}
        try:
            networks.append(build_network(validated(Scenario, base | own), int(rng.integers(2**63)), split, known))
        except InputError:
            # In a small drop, every AP may happen to listen.
            misses += 1
            if misses > _ATTEMPTS * (1 + len(networks)):
                raise
    return networks


def has_floor(family: Family, config: Config) -> bool:
    return config.sir_floor_db is not None or family.sir_floor_db is not None


def as_batch(networks: list[Network], family: Family, floored: bool) -> Batch:
    """The networks with their ceilings. The floors are drawn anew at each use."""
    c = link_coefficients(networks, torch.float32)
    ranges = span({name: (value, value) for name, value in trait.items()} for trait in traits(networks, c))
    if c.num_targets < 2 or not floored:
        c = c.without_targets()
    ceilings = [find_ceiling(c.select(slice(i, i + 1))).sir if c.num_targets else np.inf for i in range(len(c))]
    ceiling_db = torch.tensor(decibel(ceilings), dtype=torch.float32)
    bps_per_nat = torch.tensor([float(rate_bps(network, np.expm1(1))) for network in networks])
    return Batch(c, ceiling_db, ceiling_db, bps_per_nat, family, ranges)


def with_floors(batch: Batch, config: Config, rng: np.random.Generator) -> Batch:
    """Floors from the family's range, lowered where need be to a random distance under the ceiling."""
    if batch.label_w is not None:
        return batch
    count = len(batch.coefficients)
    wanted = _uniform(batch.family.sir_floor_db or config.sir_floor_db or 0, rng, count)
    highest = batch.ceiling_db.numpy() - np.exp(_uniform(np.log(config.training.backoff_db), rng, count))
    return replace(batch, sir_floor_db=torch.tensor(np.minimum(wanted, highest).clip(-100), dtype=torch.float32))


def stream(config: Config, split: Split, *numbers: int) -> np.random.Generator:
    """Validation does not depend on the training seed, so that runs can be compared."""
    return generator(config.training.seed if split == "train" else 0, split, _STREAM, *numbers)


class RandomDrops:
    """Drops of the config's mix, on the user's sites if there are any."""

    def __init__(self, config: Config, known: Deployment | None = None) -> None:
        self.config, self.known = config, known
        self._pool: dict[int, Batch] = {}

    def _batch(self, family: Family, split: Split, rng: np.random.Generator) -> Batch:
        return as_batch(
            draw_networks(self.config, family, split, rng, self.known), family, has_floor(family, self.config)
        )

    def training(self, number: int) -> Batch:
        settings = self.config.training
        slot = number % settings.pool_batches if settings.pool_batches else number
        batch = self._pool.get(slot)
        if batch is None:
            rng = stream(self.config, "train", 0, slot)
            weights = np.array([family.weight for family in settings.mix])
            batch = self._batch(settings.mix[rng.choice(len(weights), p=weights / weights.sum())], "train", rng)
            if settings.pool_batches:
                self._pool[slot] = batch
        return with_floors(batch, self.config, stream(self.config, "train", 1, number))

    def validation(self) -> list[Batch]:
        batches = []
        for number, family in enumerate(self.config.training.validation):
            rng = stream(self.config, "validation", number)
            batches.append(with_floors(self._batch(family, "validation", rng), self.config, rng))
        return batches
