"""Drops as a Lightning data module."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import lightning
from torch.utils.data import DataLoader

from isacnet.config import ConfigLike, changed, load_config
from isacnet.config.loading import from_contents, with_precoder
from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.physics.checks import checked_gain_error
from isacnet.physics.network import Network
from isacnet.readers.deployment import prepared
from isacnet.readers.sources import Sources
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike
from isacnet.training import stored
from isacnet.training.drops import Batch, RandomDrops


class _Epoch:
    """The batches up to the next validation. Each process makes those of its own rank, so resuming is exact."""

    def __init__(self, data: "DropDataModule") -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.config.training.validate_every

    def __iter__(self) -> Iterator[Batch]:
        data = self.data
        ranks, rank = (data.trainer.world_size, data.trainer.global_rank) if data.trainer else (1, 0)
        for _ in range(len(self)):
            data.drawn += 1
            yield data.training_batch((data.drawn - 1) * ranks + rank)


def _as_it_is(batch: Batch) -> Batch:
    return batch


def _loader(batches: Any) -> DataLoader[Any]:
    return DataLoader(batches, batch_size=None, collate_fn=_as_it_is)  # type: ignore[arg-type]


class DropDataModule(lightning.LightningDataModule):
    """Drops for `PowerControlModule`: random ones of a config, your own networks, or a label set.

    An epoch is the config's `training.validate_every` batches, and each has new ones. Training and validation drops
    come from streams of their own, so no test drop is ever among them.

        lightning.Trainer(max_steps=300).fit(module, isacnet.DropDataModule("paper", batch_size=8))

    Args:
        config: A bundled config's name, a path, a `Config`, or a file's contents as `LightningCLI` passes them. It
            gives the scenario and the settings of training.
        batch_size: Networks in a step, in place of those of the config's `training.mix`.
        networks: Networks, their files or folders of those, in place of random drops. Every tenth is for validation.
        labels: A folder from `isacnet.label(split="train")`, in place of random drops.
        validation_labels: A folder from `isacnet.label(split="validation")`, to validate on.
        gain_error_db: How far to trust the gains of your own networks. Each is scored on one drawn around it.
        precoder: In the place of the config's, or of the stored networks' own.
        **sites: Real sites to draw the drops on, with the keywords of `deploy`, such as `aps` and `random_ues`.
    """

    def __init__(
        self,
        config: dict[str, Any] | ConfigLike = "paper",
        batch_size: int | None = None,
        *,
        networks: Sequence[Network | PathLike] | PathLike = (),
        labels: PathLike | None = None,
        validation_labels: PathLike | None = None,
        gain_error_db: float | None = None,
        precoder: PrecoderLike | None = None,
        **sites: Any,
    ) -> None:
        super().__init__()
        self.networks = (networks,) if isinstance(networks, str | Path) else tuple(networks)  # type: ignore[arg-type]
        self.labels = Path(labels) if labels else None
        self.validation_labels = Path(validation_labels) if validation_labels else None
        self.gain_error_db = None if gain_error_db is None else checked_gain_error(gain_error_db)
        self.drawn = 0
        """The steps that it has fed."""
        settings = from_contents(config) if isinstance(config, dict) else load_config(config)
        if self.networks and labels:
            raise InputError("train on network files or on --labels, not on both")
        if settings.training.supervised_share and not labels:
            raise InputError("training.supervised_share is above 0, which needs --labels")
        if batch_size is not None:
            mix = [family.model_dump() | {"batch_size": batch_size} for family in settings.training.mix]
            settings = changed(settings, training={"mix": mix})
        sources = Sources.of(sites)
        is_stored = bool(self.networks or labels)
        self.precoder = None if precoder is None else loaded_precoder(precoder)
        settings = settings if is_stored else with_precoder(settings, self.precoder)
        self.config, self.deployment = (
            prepared(sources, settings, is_stored) if is_stored or sources.given() else (settings, None)
        )

    @cached_property
    def _prepared(self) -> tuple[Callable[[int], Batch], list[Batch]]:
        """The training batch of each number, and the validation batches."""
        config = self.config
        labelled = partial(stored.labelled_examples, precoder=self.precoder)
        held_out = labelled(self.validation_labels, "validation") if self.validation_labels else None
        if not (self.labels or self.networks):
            drops = RandomDrops(config, self.deployment, self.gain_error_db)
            return drops.training, stored.validation_batches(held_out, config) if held_out else drops.validation()
        examples = labelled(self.labels, "train") if self.labels else stored.given_examples(self.networks)
        examples = [
            (network.with_gain_error(self.gain_error_db).with_precoder(self.precoder), label)
            for network, label in examples
        ]
        if held_out is None:
            examples, held_out = stored.hold_out(examples)
        return stored.StoredDrops(config, examples).training, stored.validation_batches(held_out, config)

    def training_batch(self, number: int) -> Batch:
        return self._prepared[0](number)

    def validation_batches(self) -> list[Batch]:
        return self._prepared[1]

    def train_dataloader(self) -> _Epoch:
        return _Epoch(self)

    def val_dataloader(self) -> DataLoader[Any]:
        return _loader(self.validation_batches())

    def test_dataloader(self) -> DataLoader[Any]:
        """Drops of the test stream, as many as for validation and of the same kinds."""
        if self.networks or self.labels:
            raise InputError("stored networks have no test drops; give those to `compare` or `allocate_many`")
        return _loader(RandomDrops(self.config, self.deployment, self.gain_error_db).validation("test"))

    def predict_dataloader(self) -> DataLoader[Any]:
        """The test drops."""
        return self.test_dataloader()

    def state_dict(self) -> dict[str, Any]:
        return {"drawn": self.drawn}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.drawn = state_dict["drawn"]
