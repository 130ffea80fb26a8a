"""Batches from users' network files and from label sets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from isacnet.config import Config
from isacnet.errors import InputError
from isacnet.files.labels import LabelSet
from isacnet.files.network_file import load_network, network_files
from isacnet.parallel import progress
from isacnet.physics.network import Allocation, Network
from isacnet.training.drops import Batch, as_batch, has_floor, stream, with_floors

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


def _groups(examples: list[Example], config: Config) -> list[Batch]:
    by_shape = defaultdict(list)
    for network, label in examples:
        by_shape[network.shape, label is not None and label.sir_floor_db is None].append((network, label))
    groups, family = [], config.training.mix[0]
    for (_, no_floor), members in by_shape.items():
        networks, labels = zip(*members, strict=True)
        if labels[0] is None:
            groups.append(as_batch(list(networks), family, has_floor(family, config)))
            continue
        # A label holds only for the floor that it was solved for.
        batch = as_batch(list(networks), family, floored=not no_floor)
        data, sensing = (
            torch.tensor(np.stack([getattr(a, name) for a in labels])).float()
            for name in ("data_power_w", "sensing_power_w")
        )
        label_w = batch.coefficients.pack(data, sensing[:, : batch.coefficients.num_targets])
        groups.append(
            replace(batch, label_w=label_w, sir_floor_db=torch.tensor([a.sir_floor_db or 0.0 for a in labels]))
        )
    return groups


def validation_batches(examples: list[Example], config: Config) -> list[Batch]:
    return [with_floors(group, config, stream(config, "validation", 0)) for group in _groups(examples, config)]


class StoredDrops:
    """Random subsets of the examples that share a shape."""

    def __init__(self, config: Config, examples: list[Example]) -> None:
        self.config, self._groups = config, _groups(examples, config)

    def training(self, number: int) -> Batch:
        rng = stream(self.config, "train", 2, number)
        sizes = np.array([len(group.coefficients) for group in self._groups])
        group = self._groups[rng.choice(len(sizes), p=sizes / sizes.sum())]
        chosen = torch.from_numpy(rng.permutation(len(group.coefficients))[: group.family.batch_size])
        return with_floors(group.select(chosen), self.config, rng)
