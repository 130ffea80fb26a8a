"""Batches from users' network files and from label sets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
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
from isacnet.training.drops import Batch, as_batch, has_floor, is_covered, stream, with_each_goal, with_goal

Example = tuple[Network, Allocation | None]

_HOLD_OUT_EVERY = 10


def labelled_examples(folder: Path, split: str) -> list[Example]:
    labels = LabelSet.open(folder)
    if labels.split != split:
        raise InputError(f"{folder}: these are {labels.split} drops; for this use, run `isacnet label --split {split}`")
    if not (seeds := labels.seeds()):
        raise InputError(f"{folder}: no drop is labelled yet")
    examples: list[Example] = []
    with progress("Reading labels", len(seeds)) as advance:
        for seed in seeds:
            examples.append(labels.read(seed)[:2])
            advance()
    return examples


def file_examples(paths: Sequence[Path]) -> list[Example]:
    return [(load_network(path), None) for path in network_files(list(paths))]


def hold_out(examples: list[Example]) -> tuple[list[Example], list[Example]]:
    """Training examples, and every tenth for validation."""
    if len(examples) < 2:
        raise InputError("training on stored networks needs at least two, since one is held out for validation")
    return [e for i, e in enumerate(examples) if i % _HOLD_OUT_EVERY], examples[::_HOLD_OUT_EVERY]


def _labelled(networks: list[Network], labels: list[Allocation], config: Config) -> Batch:
    """A label holds only for the goal and the floor that it was solved for."""
    goal, floored = labels[0].goal, labels[0].sir_floor_db is not None
    assert goal
    batch = as_batch(networks, config.training.mix[0], floored)
    batch = batch.for_goal(goal, np.array([label.sir_floor_db for label in labels]) if floored else None)
    data, sensing = (np.stack([getattr(a, name) for a in labels]) for name in ("data_power_w", "sensing_power_w"))
    if len(networks) == 1:
        kept = Scorer(networks[0]).coverage
        data, sensing = data[:, kept.served], sensing[:, kept.lit]
    powers = data, sensing[:, : batch.coefficients.num_targets]
    return replace(batch, label_w=batch.coefficients.pack(*(torch.tensor(power).float() for power in powers)))


def _groups(examples: list[Example], config: Config) -> list[Batch]:
    """Networks of one shape go together. One with coverage holes has a shape of its own."""
    by_shape = defaultdict(list)
    for index, (network, label) in enumerate(examples):
        shape = network.shape if is_covered(network) else index
        by_shape[shape, label is not None and label.sir_floor_db is None].append((network, label))
    groups, family = [], config.training.mix[0]
    for members in by_shape.values():
        networks, labels = [network for network, _ in members], [label for _, label in members if label]
        groups.append(
            _labelled(networks, labels, config) if labels else as_batch(networks, family, has_floor(family, config))
        )
    return groups


def validation_batches(examples: list[Example], config: Config) -> list[Batch]:
    return [
        b for group in _groups(examples, config) for b in with_each_goal(group, config, stream(config, "validation", 0))
    ]


class StoredDrops:
    """Random subsets of the examples that share a shape."""

    def __init__(self, config: Config, examples: list[Example]) -> None:
        self.config, self._groups = config, _groups(examples, config)

    def training(self, number: int) -> Batch:
        rng = stream(self.config, "train", 2, number)
        sizes = np.array([len(group.coefficients) for group in self._groups])
        group = self._groups[rng.choice(len(sizes), p=sizes / sizes.sum())]
        chosen = torch.from_numpy(rng.permutation(len(group.coefficients))[: group.family.batch_size])
        return with_goal(group.select(chosen), self.config, rng)
