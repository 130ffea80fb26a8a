"""Batches from users' networks and from label sets."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from isacnet.config import Config
from isacnet.formats.labels import LabelSet
from isacnet.formats.network_file import load_network, network_files
from isacnet.physics.network import Network
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.errors import InputError
from isacnet.support.progress import progress
from isacnet.support.storage import PathLike
from isacnet.training.drops import Batch, Drops, Labels, is_covered, stream

Example = tuple[Network, Allocation | None]

_HOLD_OUT_EVERY = 10


def labelled_examples(folder: Path, split: str, precoder: str | None = None) -> list[Example]:
    """The networks and labels of a label set, which must be of this split."""
    labels = LabelSet.open(folder)
    if labels.split != split:
        raise InputError(f"{folder}: these are {labels.split} drops; for this use, run `isacnet label --split {split}`")
    seeds = labels.seeds()
    if not seeds:
        raise InputError(f"{folder}: no drop is labelled yet")
    examples: list[Example] = []
    with progress("Reading labels", len(seeds)) as advance:
        for seed in seeds:
            examples.append(labels.read(seed, labels.checked_precoder(precoder))[:2])
            advance()
    return examples


def given_examples(given: Sequence[Network | PathLike]) -> list[Example]:
    """From networks, their files, and folders of those."""
    networks: list[Network] = []
    for one in given:
        networks += [one.whole()] if isinstance(one, Network) else map(load_network, network_files([Path(one)]))
    return [(network, None) for network in networks]


def hold_out(examples: list[Example]) -> tuple[list[Example], list[Example]]:
    """Training examples, and every tenth for validation."""
    if len(examples) < 2:
        raise InputError("training on stored networks needs at least two, since one is held out for validation")
    return [e for i, e in enumerate(examples) if i % _HOLD_OUT_EVERY], examples[::_HOLD_OUT_EVERY]


def _labels(drops: Drops, networks: list[Network], allocations: list[Allocation]) -> Labels:
    data = np.stack([allocation.data_power_w for allocation in allocations])
    sensing = np.stack([allocation.sensing_power_w for allocation in allocations])
    if len(networks) == 1:
        kept = Scorer(networks[0]).coverage
        data = data[:, kept.served]
        sensing = sensing[:, kept.lit]
    power_w = drops.coefficients.pack(torch.tensor(data).float(), torch.tensor(sensing).float())
    first = allocations[0]
    assert first.goal
    floor_db = None if first.sir_floor_db is None else np.array([own.sir_floor_db for own in allocations])
    return Labels(first.goal, floor_db, power_w)


def _groups(examples: list[Example], config: Config) -> list[Drops]:
    """Networks of one shape go together. One with coverage holes has a shape of its own."""
    by_shape = defaultdict(list)
    for index, (network, label) in enumerate(examples):
        shape = network.shape if is_covered(network) else index
        by_shape[shape, label is not None and label.sir_floor_db is None].append((network, label))
    groups = []
    for members in by_shape.values():
        networks = [network for network, _ in members]
        allocations = [label for _, label in members if label]
        drops = Drops.of(networks, config.training.mix[0])
        drops.labels = _labels(drops, networks, allocations) if allocations else None
        groups.append(drops)
    return groups


def validation_batches(examples: list[Example], config: Config) -> list[Batch]:
    """All the examples, as one batch for each shape."""
    return [Batch(group, config, stream(config, "validation", 0)) for group in _groups(examples, config)]


class StoredDrops:
    """Random subsets of the examples that share a shape."""

    def __init__(self, config: Config, examples: list[Example]) -> None:
        self.config = config
        self._groups = _groups(examples, config)

    def training(self, number: int) -> Batch:
        rng = stream(self.config, "train", 2, number)
        sizes = np.array([len(group.coefficients) for group in self._groups])
        group = self._groups[rng.choice(len(sizes), p=sizes / sizes.sum())]
        rows = torch.from_numpy(rng.permutation(len(group.coefficients))[: group.family.batch_size])
        return Batch(group, self.config, rng, number, rows)
