"""Random training and validation drops. A batch depends only on the config and its own number."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import Config, Family, Scenario, Spread, validated
from isacnet.goals.goal import Goal
from isacnet.models.experience import Ranges, span, traits
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import Sampling
from isacnet.policies.convex.ceiling import find_ceiling
from isacnet.scenario.around_belief import drawn_around
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment
from isacnet.scenario.geometry import Split, generator
from isacnet.scoring.coverage import coverage
from isacnet.scoring.metrics import decibel
from isacnet.support.errors import InputError
from isacnet.support.identity import described, digest

# These fix the shape of the tensors, so a batch draws them once.
_PER_BATCH = """
    phase num_aps num_ues num_targets num_regions num_antennas pilot_length aps_per_ue transmitters_per_target
""".split()
_STREAM = 100
_ATTEMPTS = 20
# Any draws of the precoders give a problem of the right kind, so few will do.
_SAMPLING = Sampling(256)


@dataclass
class Labels:
    """Solver-labelled link powers. They hold only for the goal and the floors that they were solved for."""

    goal: Goal
    sir_floor_db: np.ndarray | None
    power_w: Tensor


@dataclass
class Drops:
    """Networks of one shape, which many batches may draw on."""

    coefficients: LinkCoefficients
    family: Family
    ranges: Ranges
    labels: Labels | None = None
    truth: LinkCoefficients | None = None
    """What the powers are scored on, where `coefficients` are only believed."""

    @classmethod
    def of(cls, networks: list[Network], family: Family) -> "Drops":
        """Coverage holes are cut out of a lone network. Several must have none.

        A network that only states the error of its gains is scored on one that is drawn around it.
        """
        believed = [network.believed() for network in networks]
        c = link_coefficients(believed, torch.float32, sampling=_SAMPLING)
        truth = None
        if any(network.gain_error_db or network.believed_gain_ratio is not None for network in networks):
            # From the gains themselves, so that each batch has errors of its own, and the same ones in every run.
            rng = generator(int(digest(described(c.path_gain.numpy()))[:15], 16), "train", _STREAM, 4)
            true = [drawn_around(own, rng)[0] if own.believed_gain_ratio is None else own for own in networks]
            truth = link_coefficients(true, torch.float32, sampling=_SAMPLING)
        if len(networks) == 1:
            (cover,) = coverage(believed, c)
            c = cover.reduced(c)
            truth = truth and cover.reduced(truth)
        ranges = span({name: (value, value) for name, value in trait.items()} for trait in traits(networks, c))
        return cls(c, family, ranges, truth=truth)

    @cached_property
    def ceiling_db(self) -> np.ndarray:
        """[B] the highest floor that each network can meet."""
        c = self.coefficients
        ceilings = [find_ceiling(c.select(slice(row, row + 1))).sir for row in range(len(c))]
        return decibel(ceilings).astype(np.float32)


@dataclass
class Batch:
    """The networks of one step. They get their goal when they are used."""

    drops: Drops
    config: Config
    rng: np.random.Generator
    """For the goal and the floors."""
    number: int = 0
    rows: Tensor | None = None
    """Which of the drops, if not all."""

    def __len__(self) -> int:
        return len(self.drops.coefficients if self.rows is None else self.rows)


def uniform(ends: ArrayLike, rng: np.random.Generator, count: Any = None) -> Any:
    """Draws between the least and the greatest of `ends`, which may be one number."""
    return rng.uniform(np.min(ends), np.max(ends), count)


def weighted(options: list[Any], rng: np.random.Generator) -> Any:
    """One of the options, by their `weight`."""
    weights = np.array([option.weight for option in options])
    return options[rng.choice(len(weights), p=weights / weights.sum())]


def stream(config: Config, split: Split, *numbers: int) -> np.random.Generator:
    """Validation does not depend on the training seed, so that runs can be compared."""
    return generator(config.training.seed if split == "train" else 0, split, _STREAM, *numbers)


def _draw(spread: Spread, rng: np.random.Generator) -> Any:
    if spread.choice:
        return spread.choice[rng.integers(len(spread.choice))]
    if spread.uniform:
        return uniform(spread.uniform, rng)
    return np.exp(uniform(np.log(spread.extremes), rng))


def draw_networks(
    config: Config, family: Family, split: Split, rng: np.random.Generator, known: Deployment | None = None
) -> list[Network]:
    """One batch of a family."""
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


def is_covered(network: Network) -> bool:
    """Whether it has no coverage hole. That does not depend on the precoder, so the quickest is taken."""
    plain = replace(network, check=False, precoder="mr", beam_nulling=None, ue_direct_path=None)
    return coverage([network], link_coefficients(plain))[0].whole


class RandomDrops:
    """Drops of the config's mix, on the user's sites if there are any."""

    def __init__(self, config: Config, known: Deployment | None = None, gain_error_db: float | None = None) -> None:
        self.gain_error_db = gain_error_db
        self.config = config
        self.known = known
        self._pool: dict[int, Drops] = {}

    def _drops(self, family: Family, split: Split, rng: np.random.Generator) -> Drops:
        networks = draw_networks(self.config, family, split, rng, self.known)
        # Only measured gains, empty budgets and blocked paths leave holes.
        if self.known or not all(network.target_gain.all() for network in networks):
            networks = list(filter(is_covered, networks)) or networks[:1]
        return Drops.of([network.with_gain_error(self.gain_error_db) for network in networks], family)

    def training(self, number: int) -> Batch:
        settings = self.config.training
        slot = number % settings.pool_batches if settings.pool_batches else number
        drops = self._pool.get(slot)
        if drops is None:
            rng = stream(self.config, "train", 0, slot)
            drops = self._drops(weighted(settings.mix, rng), "train", rng)
            if settings.pool_batches:
                self._pool[slot] = drops
        return Batch(drops, self.config, stream(self.config, "train", 1, number), number)

    def validation(self, split: Split = "validation") -> list[Batch]:
        """A batch for each family of `training.validation`."""
        batches = []
        for number, family in enumerate(self.config.training.validation):
            rng = stream(self.config, split, number)
            batches.append(Batch(self._drops(family, split, rng), self.config, rng))
        return batches
