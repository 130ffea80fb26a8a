"""`isacnet.train`: a run from its start, or from where it was killed, to its checkpoint."""

import hashlib
import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import nn

from isacnet.config import Config, ConfigLike, load_config, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike, term_keywords
from isacnet.formats.network_file import network_files
from isacnet.goals.goal import GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.access import load_model
from isacnet.models.checkpoint import ModelLike
from isacnet.models.kinds import kind_of
from isacnet.physics.network import Network
from isacnet.scenario.deployment import Deployment
from isacnet.support.errors import InputError, Stopped
from isacnet.support.identity import NOVELTY, described, digest, file_digest
from isacnet.support.machine import check_device, one_thread
from isacnet.support.progress import progress, tell
from isacnet.support.storage import PathLike, locked, read_manifest, versions
from isacnet.support.user_code import source_file
from isacnet.support.warning import libraries_muted, warn
from isacnet.training.data import DropDataModule
from isacnet.training.folder import FORMAT_VERSION, RunFolder
from isacnet.training.module import Diverged, PowerControlModule
from isacnet.training.problems import GoalMix
from isacnet.training.recorder import Recorder
from isacnet.training.start import first_model


@dataclass(frozen=True)
class Inputs:
    """What tells a run from others, besides its config."""

    init: str | None = None
    deployment: Deployment | None = None
    networks: tuple[Path, ...] = ()
    labels: Path | None = None
    validation_labels: Path | None = None
    model: str | None = None
    """FILE.py:NAME of a user's module, or the class of one in memory."""
    in_memory: str | None = field(default=None, metadata=NOVELTY)
    """A digest of the networks and the goal that were given as objects, and of the stated error of the gains."""

    @classmethod
    def of(cls, data: DropDataModule, init: PathLike | None, model: ModelLike, goal: Any) -> "Inputs":
        files = tuple(Path(given) for given in data.networks if not isinstance(given, Network))
        objects = [given.ue_gain() for given in data.networks if isinstance(given, Network)]
        further = [objects, goal, data.gain_error_db]
        if data.precoder and (data.networks or data.labels):
            further.append(getattr(data.precoder, "digest", data.precoder))
        in_memory = digest(described(further)) if any(further) else None
        name = type(model).__name__ if isinstance(model, nn.Module) else model
        start = None if init is None else str(init)
        return cls(start, data.deployment, files, data.labels, data.validation_labels, name, in_memory)

    def contents(self) -> list[str]:
        folders = [folder for folder in (self.labels, self.validation_labels) if folder]
        files = [*network_files([*self.networks, *folders]), self.model and source_file(self.model)]
        return [file_digest(file) for file in files if file]

    def record(self, started_from: Path | None) -> dict[str, Any]:
        named = without_none(labels=self.labels, validation_labels=self.validation_labels, model=self.model)
        out: dict[str, Any] = {name: str(value) for name, value in named.items()}
        if self.networks:
            out["networks"] = [str(path) for path in self.networks]
        if self.init and started_from:
            out["init_sha256"] = read_manifest(started_from, FORMAT_VERSION)["sha256"]
        if self.deployment:
            sites = [own for own in (self.deployment.aps, self.deployment.ues, self.deployment.targets) if own]
            arrays = [*(array for own in sites for array in (own.position_m, own.power_w)), self.deployment.ue_gain]
            data = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays if array is not None)
            out["deployment_sha256"] = hashlib.sha256(data).hexdigest()
        return out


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


def _trainer(recorder: Recorder, device: str, processes: int, machines: int) -> lightning.Trainer:
    """The recorder logs, validates and saves, so that a resumed run counts on from its own step."""
    for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.WARNING)
    devices = chosen_devices(device, processes)
    kind = torch.device(device).type
    if kind != "cpu":
        check_device(f"{kind}:{devices[-1] if isinstance(devices, list) else devices - 1}")
    # Layers for targets or for reports go unused in a batch without any.
    ddp = "ddp_find_unused_parameters_true"
    return lightning.Trainer(
        accelerator=kind,
        devices=devices,
        num_nodes=machines,
        strategy=ddp if processes * machines > 1 else "auto",
        plugins=[LightningEnvironment()],
        callbacks=[recorder],
        max_steps=recorder.settings.steps,
        max_epochs=-1,
        limit_val_batches=0,
        num_sanity_val_steps=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def _fit(trainer: lightning.Trainer, recorder: Recorder, overwrite: bool) -> None:
    """Train to the end, or say where the run stopped."""
    out = recorder.folder.path
    try:
        with recorder.stop.listening():
            trainer.fit(recorder.module, recorder.data)
    except Diverged as error:
        raise InputError(f"{out}: {error}") from None
    if not trainer.is_global_zero:
        return
    done = recorder.standing.step
    if done < recorder.settings.steps:
        again = "repeat the command without --overwrite" if overwrite else "repeat the command"
        message = f"stopped at step {done} of {recorder.settings.steps}, which is saved in {out}; {again} to resume"
        raise Stopped(message, recorder.stop.number)
    recorder.folder.finish()


def _with_goal(config: Config, setup: Setup) -> tuple[Config, Any]:
    """The config with the call's goal, and that goal itself if a config cannot hold all of it."""
    config = setup.written_into(config)
    is_held = not setup.goal.has_own_code and Setup.of(config).goal == setup.goal
    if config.training.goals and not is_held:
        warn(f"training.goals has no effect beside the goal {setup.goal.name}", stacklevel=3)
    return config, None if is_held else setup.goal


def train(
    *networks: Network | PathLike,
    out: PathLike,
    config: ConfigLike | None = None,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    goal: GoalLike = None,
    sir_floor_db: FloorLike = OWN_FLOOR,
    init: PathLike | None = None,
    model: ModelLike = None,
    labels: PathLike | None = None,
    validation_labels: PathLike | None = None,
    gain_error_db: float | None = None,
    seed: int | None = None,
    device: str = "cpu",
    processes: int = 1,
    machines: int = 1,
    overwrite: bool = False,
    **flags: Any,
) -> nn.Module | None:
    """All that `isacnet train` does: train into the folder `out`, or resume the run that was killed there.

    It trains on random drops of `config`, or on `networks`, their files and folders, or on `labels`. The config
    defaults to `train-quick`, and with `init`, a checkpoint to start from, to `fine-tune`. `overrides` are as in
    `load_config`. `model` is your own module's FILE.py:NAME, or any module in memory, which is trained in place.
    Further keywords are the command's flags, such as `aps="sites.csv"`, `precoder="p-mmse"` and `min_mbps=2`.

    It returns the run's checkpoint, as `load_model` would. With several `processes`, Lightning runs your script
    again for each, and all but the first return None.
    """
    settings = load_config(config or ("fine-tune" if init else "train-quick"), overrides)
    if seed is not None:
        settings = load_config(settings, {"training.seed": seed})
    setup = Setup.of(settings, goal, sir_floor_db, terms=term_keywords(flags))
    settings, own_goal = _with_goal(settings, setup)
    device = str(device)
    check_device(device)
    flags |= {"labels": labels, "validation_labels": validation_labels, "gain_error_db": gain_error_db}
    data = DropDataModule(settings, networks=networks, **flags)
    inputs = Inputs.of(data, init, model, own_goal)

    # The tensors are too small for threads to help; more cores are better spent on more processes.
    with one_thread(), libraries_muted(package="lightning"), torch.random.fork_rng(devices=[]), ExitStack() as held:
        with progress("Preparing the drops"):
            sample = data.training_batch(0)
        first, started_from = first_model(GoalMix(data.config, own_goal), sample, init, model)
        module = PowerControlModule(first, own_goal)
        # A goal that cannot be trained for is refused before the folder is touched.
        module.problems(sample)
        recorded = data.config
        if init and kind_of(module.model).is_ours:
            recorded = recorded.model_copy(update={"model": module.model.settings})
        record = {"seed": recorded.training.seed, "config": recorded.model_dump(mode="json"), "versions": versions()}
        recorder = Recorder(module, data, RunFolder(Path(out)), record)
        trainer = _trainer(recorder, device, processes, machines)
        if _is_first_process(machines):
            tell(data.deployment.readings if data.deployment else ())
            held.enter_context(locked(Path(out)))
            record = inputs.record(started_from) | {"processes": processes * machines}
            recorder.folder.prepare(recorded, record, digest(described([inputs, device])), overwrite)
        _fit(trainer, recorder, overwrite)
    if not trainer.is_global_zero:
        return None
    return load_model(Path(out), model=None if kind_of(module.model).is_ours else module.model)
