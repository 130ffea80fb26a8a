"""A training run from start, or from where it was killed, to its checkpoint."""

import copy
import hashlib
import logging
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from isacnet.config import Config
from isacnet.formats.labels import LabelSet
from isacnet.formats.network_file import network_files
from isacnet.goals.goal import Goal
from isacnet.models.checkpoint import checkpoint_for, load_checkpoint
from isacnet.models.experience import Experience
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN
from isacnet.scenario.deployment import Deployment
from isacnet.support.errors import InputError, Stopped
from isacnet.support.identity import described, digest, file_digest
from isacnet.support.parallel import check_device, one_thread
from isacnet.support.progress import progress, tell
from isacnet.support.storage import locked, versions
from isacnet.support.user_code import source_file
from isacnet.training import stored
from isacnet.training.drops import Batch, RandomDrops, goal_families, typical_goal
from isacnet.training.folder import RunFolder, Standing
from isacnet.training.learners import Learner, LocalLearner, OwnLearner, RoundsLearner
from isacnet.training.module import PowerControl

_SIZES = ("width", "link_state", "node_state")
# For all but the rounds that limit each network's gradient themselves.
_GRADIENT_CLIP = 1.0


@dataclass(frozen=True)
class Inputs:
    """What a run takes besides its config."""

    init: str | None = None
    deployment: Deployment | None = None
    networks: tuple[Path, ...] = ()
    labels: Path | None = None
    validation_labels: Path | None = None
    model: str | None = None
    """FILE.py:NAME of a user's module. The record keeps it only to tell runs apart."""

    def __post_init__(self) -> None:
        if self.networks and self.labels:
            raise InputError("train on network files or on --labels, not on both")

    def contents(self) -> list[str]:
        folders = [folder for folder in (self.labels, self.validation_labels) if folder]
        files = [*network_files([*self.networks, *folders]), self.model and source_file(self.model)]
        return [file_digest(file) for file in files if file]

    def record(self) -> dict[str, Any]:
        out: dict[str, Any] = {
            name: str(value) for name in ("labels", "validation_labels", "model") if (value := getattr(self, name))
        }
        if self.networks:
            out["networks"] = [str(path) for path in self.networks]
        if self.init:
            out["init_sha256"] = load_checkpoint(self.init, code=self.model).sha256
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


def _goals(config: Config, inputs: Inputs) -> list[Goal]:
    if inputs.labels:
        return [LabelSet.open(inputs.labels).goal]
    return [typical_goal(kind, config) for kind in goal_families(config, config.training.mix[0])]


def _learner(config: Config, inputs: Inputs, goals: list[Goal]) -> tuple[Learner, Experience]:
    init, local = inputs.init or (None if inputs.model else config.training.init), goals[0].is_service
    start = load_checkpoint(checkpoint_for(init, goals[0]), code=inputs.model) if init else None
    torch.manual_seed(config.training.seed)
    if inputs.model:
        from isacnet.models.own import built

        own = built(inputs.model)
        if start:
            own.load_state_dict(start.model.state_dict())
        return OwnLearner(own), start.experience if start else Experience()
    kinds = {goal.is_service for goal in goals} | {isinstance(start.model, LocalGNN) if start else local}
    if len(kinds) > 1:
        raise InputError("service has a model of its own: train it alone, and start it only from a model for service")
    learner: Any = LocalLearner if local else RoundsLearner
    if start is None:
        return learner((LocalGNN if local else PowerGNN)(config.model)), Experience()
    model = copy.deepcopy(start.model).requires_grad_()
    if not local:
        model.exact_rent.fill_(1)
    if not inputs.init:
        if any(getattr(config.model, size) != getattr(model.settings, size) for size in _SIZES):
            raise InputError(f"training.init: {init} has another {', '.join(_SIZES)} than the config's model")
        model.settings = config.model
    return learner(model), start.experience


def chosen_devices(device: str, processes: int) -> list[int] | int:
    """`cuda:1` with two processes takes the accelerators 1 and 2."""
    chosen = torch.device(device)
    if chosen.type == "cpu" or chosen.index is None:
        return processes
    return list(range(chosen.index, chosen.index + processes))


def _is_first_process(machines: int) -> bool:
    """We start our own processes, whatever job scheduler we run under."""
    if machines == 1 and "LOCAL_RANK" not in os.environ and os.environ.get("SLURM_PROCID", "0") != "0":
        raise InputError("srun started several copies of this command; start one task a machine, and use --processes")
    node = os.environ.get("NODE_RANK", "0") if machines > 1 else "0"
    return node == "0" and os.environ.get("LOCAL_RANK", "0") == "0"


def _trainer(out: Path, steps: int, device: str, processes: int, machines: int, learner: Learner) -> lightning.Trainer:
    for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.WARNING)
    devices, kind = chosen_devices(device, processes), torch.device(device).type
    if kind != "cpu":
        check_device(f"{kind}:{devices[-1] if isinstance(devices, list) else devices - 1}")
    # A user's layers for targets go unused in a batch without any.
    ddp = "ddp_find_unused_parameters_true" if isinstance(learner, OwnLearner) else "ddp"
    return lightning.Trainer(
        accelerator=kind,
        devices=devices,
        num_nodes=machines,
        strategy=ddp if processes * machines > 1 else "auto",
        plugins=[LightningEnvironment()],
        max_steps=steps,
        gradient_clip_val=None if isinstance(learner, RoundsLearner) else _GRADIENT_CLIP,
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
    inputs, folder, steps = inputs or Inputs(), RunFolder(out), config.training.steps
    check_device(device)
    # The tensors are too small for threads to help; more cores are better spent on more processes.
    with one_thread(), warnings.catch_warnings(), torch.random.fork_rng(devices=[]), ExitStack() as held:
        warnings.filterwarnings("ignore", module="lightning")
        learner, experience = _learner(config, inputs, goals := _goals(config, inputs))
        if inputs.init and not inputs.model:
            config = config.model_copy(update={"model": learner.model.settings})
        standing = Standing(experience=experience.widened(goals=goals))
        with progress("Preparing the drops"):
            batch_of, validation = _data(config, inputs)
        first = _is_first_process(machines)
        tell(inputs.deployment.readings if first and inputs.deployment else ())
        trainer = _trainer(out, steps, device, processes, machines, learner)
        if first:
            held.enter_context(locked(out))
            record = inputs.record() | {"processes": processes * machines}
            folder.prepare(config, record, digest(described([inputs, device])), overwrite)
        record = {"seed": config.training.seed, "config": config.model_dump(mode="json"), "versions": versions()}
        module = PowerControl(config, learner, batch_of, validation, folder, standing, record)
        with module.stop.listening():
            trainer.fit(module, range(steps))
        if trainer.is_global_zero:
            if (done := module.standing.step) < steps:
                again = "repeat the command without --overwrite" if overwrite else "repeat the command"
                message = f"stopped at step {done} of {steps}, which is saved in {out}; {again} to resume"
                raise Stopped(message, module.stop.number)
            folder.finish()
    return trainer.is_global_zero
