"""Random training and validation batches. A batch depends only on the config and its own number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isacnet.config import Config, Family, GoalFamily, Scenario, Spread, validated
from isacnet.goals.goal import DEMANDS, ECHO_SETTINGS, Goal
from isacnet.goals.utility import Terms
from isacnet.models.experience import Ranges, span, traits
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import NEPER_PER_DB
from isacnet.physics.network import Network
from isacnet.physics.precoding import Sampling
from isacnet.policies.convex.ceiling import find_ceiling
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment
from isacnet.scenario.geometry import Split, generator
from isacnet.scoring.coverage import coverage
from isacnet.scoring.metrics import decibel
from isacnet.support.errors import InputError

# These fix the shape of the tensors, so a batch draws them once.
_PER_BATCH = """
    phase num_aps num_ues num_targets num_regions num_antennas pilot_length aps_per_ue transmitters_per_target
""".split()
_STREAM = 100
_ATTEMPTS = 20
# Any draws of the precoders give a problem of the right kind, so few will do.
_SAMPLING = Sampling(256)


@dataclass
class Batch:
    coefficients: LinkCoefficients
    goal: Terms
    ceiling_db: Tensor
    sir_floor_db: Tensor
    """Minus infinity where there is none."""
    bps_per_nat: Tensor
    family: Family
    ranges: Ranges
    label_w: Tensor | None = None
    """Solver-labelled link powers."""

    def to(self, device: torch.device | str) -> "Batch":
        label = None if self.label_w is None else self.label_w.to(device)
        goal = type(self.goal)(*(tensor.to(device) for tensor in self.goal))
        return replace(self, coefficients=self.coefficients.to(device), goal=goal, label_w=label)

    def select(self, networks: Tensor) -> "Batch":
        rows = (self.ceiling_db[networks], self.sir_floor_db[networks], self.bps_per_nat[networks])
        label = None if self.label_w is None else self.label_w[networks]
        goal = type(self.goal)(*(tensor[networks] for tensor in self.goal))
        return Batch(self.coefficients.select(networks), goal, *rows, self.family, self.ranges, label)

    def for_goal(self, goal: Goal, sir_floor_db: ArrayLike | None) -> "Batch":
        """With a floor for each network or with none, and without targets if nothing calls for beams."""
        c = self.coefficients
        terms, floors = goal.with_floor(None).terms(c), torch.full((len(c),), -torch.inf)
        if sir_floor_db is not None and c.num_targets > 1:
            floors = torch.tensor(sir_floor_db, dtype=torch.float32)
            terms = terms._replace(floored=terms.floored + 1, log_floor=floors.view(-1, 1, 1) * NEPER_PER_DB)
        elif not goal.sensing_weight:
            c = c.without_targets()
        return replace(self, coefficients=c, goal=terms, sir_floor_db=floors)


def _uniform(ends: ArrayLike, rng: np.random.Generator, count: Any = None) -> Any:
    return rng.uniform(np.min(ends), np.max(ends), count)


def _for_each_ue(ends: tuple[float, float], c: LinkCoefficients, rng: np.random.Generator) -> Tensor:
    """Evenly in the logarithm. Each drop has a range of its own, so that some are nearly uniform."""
    first, second = _uniform(np.log(ends), rng, (2, len(c), 1, 1))
    return torch.tensor(np.exp(first + (second - first) * rng.random((len(c), 1, c.num_ues))), dtype=torch.float32)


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


def goal_families(config: Config, family: Family) -> list[GoalFamily]:
    """The config's mix of goals, or else its one goal; each says whether it has a floor."""
    if config.training.goals:
        return [
            g.model_copy(update={"floor": Goal(g.name).sir_floor_db is not None}) if g.floor is None else g
            for g in config.training.goals
        ]
    goal, floor = Goal.of(config), config.sir_floor_db is not None or family.sir_floor_db is not None
    fairness, weight = None if goal.is_service else (goal.fairness,) * 2, (goal.sensing_weight,) * 2
    return [GoalFamily(name=goal.name, fairness=fairness, sensing_weight=weight, floor=floor)]


def typical_goal(kind: GoalFamily, config: Config) -> Goal:
    """The middle of a family of goals, without a floor."""
    fairness, weight = (ends and float(np.mean(ends)) for ends in (kind.fairness, kind.sensing_weight))
    shared = Goal.of(config).given(*ECHO_SETTINGS, *(DEMANDS if kind.name == config.goal.name else ()))
    return Goal(kind.name, fairness=fairness, sensing_weight=weight, sir_floor_db=None, **shared)


def has_floor(family: Family, config: Config) -> bool:
    return any(kind.floor for kind in goal_families(config, family))


def as_batch(networks: list[Network], family: Family, floored: bool) -> Batch:
    """The networks with their ceilings. The goals and floors are drawn anew at each use.

    Coverage holes are cut out of a lone network. A batch must have none.
    """
    c = link_coefficients(networks, torch.float32, sampling=_SAMPLING)
    if len(networks) == 1:
        c = coverage(networks, c)[0].reduced(c)
    ranges = span({name: (value, value) for name, value in trait.items()} for trait in traits(networks, c))
    floored = floored and c.num_targets > 1
    ceilings = [find_ceiling(c.select(slice(i, i + 1))).sir if floored else np.inf for i in range(len(c))]
    ceiling_db = torch.tensor(decibel(ceilings), dtype=torch.float32)
    bps_per_nat = torch.tensor([network.bps_per_nat for network in networks])
    return Batch(c, Goal().terms(c), ceiling_db, ceiling_db, bps_per_nat, family, ranges)


def is_covered(network: Network) -> bool:
    return coverage([network], link_coefficients(replace(network, precoder="mr", check=False)))[0].whole


def with_goal(batch: Batch, config: Config, rng: np.random.Generator, kind: GoalFamily | None = None) -> Batch:
    """A goal from the mix, and floors from the family's range, lowered where need be to under the ceiling."""
    if batch.label_w is not None:
        return batch
    count, kinds = len(batch.coefficients), goal_families(config, batch.family)
    wanted = _uniform(batch.family.sir_floor_db or config.sir_floor_db or 0, rng, count)
    highest = batch.ceiling_db.numpy() - np.exp(_uniform(np.log(config.training.backoff_db), rng, count))
    kind = kind or _weighted(kinds, rng)
    batch = batch.for_goal(typical_goal(kind, config), np.minimum(wanted, highest).clip(-100) if kind.floor else None)
    drawn = {
        name: torch.tensor(_uniform(ends, rng, count), dtype=torch.float32).view(-1, 1, 1)
        for name in ("fairness", "sensing_weight")
        if (ends := getattr(kind, name))
    }
    c = batch.coefficients
    if kind.wanted_rate_bps:
        drawn["wanted_nats"] = _for_each_ue(kind.wanted_rate_bps, c, rng) / c.bps_per_nat
    if kind.priority:
        drawn["priority"] = _for_each_ue(kind.priority, c, rng)
    return replace(batch, goal=batch.goal._replace(**drawn))


def with_each_goal(batch: Batch, config: Config, rng: np.random.Generator) -> list[Batch]:
    kinds = goal_families(config, batch.family)
    return [with_goal(batch, config, rng, kind) for kind in (kinds if batch.label_w is None else kinds[:1])]


def _weighted(options: list[Any], rng: np.random.Generator) -> Any:
    weights = np.array([option.weight for option in options])
    return options[rng.choice(len(weights), p=weights / weights.sum())]


def stream(config: Config, split: Split, *numbers: int) -> np.random.Generator:
    """Validation does not depend on the training seed, so that runs can be compared."""
    return generator(config.training.seed if split == "train" else 0, split, _STREAM, *numbers)


class RandomDrops:
    """Drops of the config's mix, on the user's sites if there are any."""

    def __init__(self, config: Config, known: Deployment | None = None) -> None:
        self.config, self.known = config, known
        self._pool: dict[int, Batch] = {}

    def _batch(self, family: Family, split: Split, rng: np.random.Generator) -> Batch:
        networks = draw_networks(self.config, family, split, rng, self.known)
        # Only measured gains, empty budgets and blocked paths leave holes.
        if self.known or not all(network.target_gain.all() for network in networks):
            networks = list(filter(is_covered, networks)) or networks[:1]
        return as_batch(networks, family, has_floor(family, self.config))

    def training(self, number: int) -> Batch:
        settings = self.config.training
        slot = number % settings.pool_batches if settings.pool_batches else number
        batch = self._pool.get(slot)
        if batch is None:
            rng = stream(self.config, "train", 0, slot)
            batch = self._batch(_weighted(settings.mix, rng), "train", rng)
            if settings.pool_batches:
                self._pool[slot] = batch
        return with_goal(batch, self.config, stream(self.config, "train", 1, number))

    def validation(self) -> list[Batch]:
        batches = []
        for number, family in enumerate(self.config.training.validation):
            rng = stream(self.config, "validation", number)
            batches += with_each_goal(self._batch(family, "validation", rng), self.config, rng)
        return batches
