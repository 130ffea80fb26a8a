"""A training run from start, or from where it was killed, to its checkpoint."""

import copy
import hashlib
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only

from isacnet.config import Config
from isacnet.errors import InputError
from isacnet.parallel import check_device, one_thread
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.model import PowerGNN
from isacnet.scenario.build import Deployment
from isacnet.storage import versions
from isacnet.training import stored
from isacnet.training.drops import Batch, RandomDrops
from isacnet.training.folder import RunFolder, Standing
from isacnet.training.module import PowerControl


@dataclass(frozen=True)
class Inputs:
    """What a run takes besides its config."""

    init: str | None = None
    deployment: Deployment | None = None
    networks: tuple[Path, ...] = ()
    labels: Path | None = None
    validation_labels: Path | None = None

    def record(self) -> dict[str, Any]:
        out: dict[str, Any] = {
            name: str(value) for name in ("labels", "validation_labels") if (value := getattr(self, name))
        }
        if self.networks:
            out["networks"] = [str(path) for path in self.networks]
        if self.init:
            out["init_sha256"] = load_checkpoint(self.init).sha256
        if known := self.deployment:
            arrays = [a for s in (known.aps, known.ues, known.targets) if s for a in (s.position_m, s.power_w)]
            data = b"".join(np.ascontiguousarray(a).tobytes() for a in (*arrays, known.ue_gain) if a is not None)
            out["deployment_sha256"] = hashlib.sha256(data).hexdigest()
        return out


def _data(config: Config, inputs: Inputs) -> tuple[Callable[[int], Batch], list[Batch]]:
    if config.training.supervised_share and not inputs.labels:
        raise InputError("training.supervised_share is above 0, which needs --labels")
    held_out = stored.labelled_examples(inputs.validation_labels, "validation") if inputs.validation_labels else None
    if inputs.labels or inputs.networks:
        examples = (
            stored.labelled_examples(inputs.labels, "train") if inputs.labels else stored.file_examples(inputs.networks)
        )
        if held_out is None:
            examples, held_out = stored.hold_out(examples)
        return stored.StoredDrops(config, examples).training, stored.validation_batches(held_out, config)
    drops = RandomDrops(config, inputs.deployment)
    return drops.training, drops.validation() if held_out is None else stored.validation_batches(held_out, config)


def _trainer(out: Path, steps: int, device: str, processes: int, machines: int) -> lightning.Trainer:
    for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.WARNING)
    chosen = torch.device(device)
    return lightning.Trainer(
        accelerator=chosen.type,
        devices=[chosen.index] if chosen.index is not None and chosen.type != "cpu" and processes == 1 else processes,
        num_nodes=machines,
        strategy="ddp" if processes * machines > 1 else "auto",
        max_steps=steps,
        logger=TensorBoardLogger(out, name="tensorboard", version="", default_hp_metric=False),
        log_every_n_steps=1,
        use_distributed_sampler=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def train(
    config: Config,
    out: Path,
    inputs: Inputs | None = None,
    *,
    device: str = "cpu",
    processes: int = 1,
    machines: int = 1,
    overwrite: bool = False,
) -> bool:
    """Train into `out`, resuming an unfinished run there. True on the process that wrote the results."""
    inputs = inputs or Inputs()
    check_device(device)
    standing = Standing()
    if inputs.init:
        start = load_checkpoint(inputs.init)
        model, standing.ranges = copy.deepcopy(start.model).requires_grad_(), start.ranges
        config = config.model_copy(update={"model": model.settings})
    else:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(config.training.seed)
            model = PowerGNN(config.model)

    folder = RunFolder(out)
    # The tensors are too small for threads to help; more cores are better spent on more processes.
    with one_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        batch_of, validation = _data(config, inputs)
        if getattr(rank_zero_only, "rank", 0) == 0:
            folder.prepare(config, inputs.record() | {"processes": processes * machines}, overwrite)
        record = {"seed": config.training.seed, "config": config.model_dump(mode="json"), "versions": versions()}
        module = PowerControl(config, model, batch_of, validation, folder, standing, record)
        trainer = _trainer(out, config.training.steps, device, processes, machines)
        trainer.fit(module, range(config.training.steps))
    if trainer.is_global_zero:
        if module.standing.step < config.training.steps:
            raise KeyboardInterrupt
        folder.finish()
    return trainer.is_global_zero
