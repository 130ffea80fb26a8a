"""Getting a model to use or to train, from a checkpoint or from memory, and saving one."""

import copy
from pathlib import Path

import torch
from torch import nn

from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.base import RoundsModel
from isacnet.models.checkpoint import (
    Checkpoint,
    ModelLike,
    checkpoint_for,
    load_checkpoint,
    manifest_path,
    read_checkpoint,
    save_checkpoint,
    weights_digest,
)
from isacnet.models.experience import Experience
from isacnet.models.own import try_out
from isacnet.physics.checks import checked_gain_error
from isacnet.support.errors import InputError, located
from isacnet.support.storage import PathLike, check_folder, locked, versions

# Where a user's module keeps what it has been trained on.
_EXPERIENCE = "_isacnet_experience"
_MOST_FROZEN = 4
_frozen: dict[tuple[object, ...], nn.Module] = {}


def experience_of(model: nn.Module) -> Experience:
    """What a module is known to have been trained on."""
    return getattr(model, _EXPERIENCE, None) or Experience()


def remember(model: nn.Module, experience: Experience) -> None:
    """Keep that with the module, so that `save_model` can record it."""
    setattr(model, _EXPERIENCE, experience)


def _frozen_copy(model: RoundsModel, digest: str, device: str) -> nn.Module:
    """The kernels keep a model's weights, so they get a copy that further training cannot change."""
    key = type(model), digest, model.settings, device
    if key not in _frozen:
        if len(_frozen) >= _MOST_FROZEN:
            _frozen.clear()
        with torch.inference_mode(False):
            _frozen[key] = copy.deepcopy(model).requires_grad_(False).to(device, torch.float32)
    return _frozen[key]


def _check_weights(model: nn.Module, goal: Goal) -> None:
    with located(type(model).__name__):
        if any(map(nn.parameter.is_lazy, model.parameters())):
            try_out(model, goal)
        if not all(weight.isfinite().all() for weight in model.parameters()):
            raise InputError("some of its weights are not finite")


def _in_memory(model: nn.Module, goal: Goal, device: str) -> Checkpoint:
    """Its owner may have trained it on anything, so it is held to no experience."""
    _check_weights(model, goal)
    digest = weights_digest(model)
    if isinstance(model, RoundsModel):
        model = _frozen_copy(model, digest, device)
    elif any(weight.device.type != torch.device(device).type for weight in model.parameters()):
        model = copy.deepcopy(model).to(device)
    return Checkpoint(model, Experience(), digest)


def trained_for(
    goal: Goal,
    checkpoint: PathLike | None,
    device: str,
    model: ModelLike = None,
    uncertain: bool = False,
    precoder: str = "mr",
) -> Checkpoint:
    """The model that `gnn` runs for a goal, on exact or `uncertain` gains. Do not alter it."""
    if isinstance(model, nn.Module):
        return _in_memory(model if checkpoint is None else load_model(checkpoint, model=model), goal, device)
    found = load_checkpoint(checkpoint_for(checkpoint, goal, uncertain, precoder), device, model)
    if not found.experience.serves(goal):
        raise InputError(f"{checkpoint or 'the bundled model'}: {found.experience.refusal(goal)}")
    return found


def load_model(
    checkpoint: PathLike | None = None, *, goal: GoalLike = None, gain_error_db: float = 0.0, model: ModelLike = None
) -> nn.Module:
    """A model as a plain torch module of your own, on the CPU and ready to train.

    Without a `checkpoint` it is the bundled one for the `goal`, and for uncertain gains with a `gain_error_db`.
    Ours are called as `model(coefficients, goal)`, and give link powers [B, D, K + L]. A checkpoint of your own model
    also needs that `model`: its FILE.py:NAME, or an instance to copy.
    """
    aim = Setup.of(None, goal).goal
    found = read_checkpoint(
        manifest_path(checkpoint_for(checkpoint, aim, checked_gain_error(gain_error_db) > 0)), model
    )
    remember(found.model, found.experience)
    return found.model.train()


def save_model(model: nn.Module, folder: PathLike, *, goal: GoalLike = None, overwrite: bool = False) -> None:
    """Write a module as a checkpoint, for `checkpoint=` and `--checkpoint`. Only its weights are kept, and no code.

    It records the goals that `PowerControlModule` has trained it for. After a training loop of your own, name the
    `goal`, since a checkpoint is refused for goals that it does not list.
    """
    if not isinstance(model, nn.Module):
        raise InputError(f"expected a torch module, not {type(model).__name__}")
    aims = [] if goal is None else [Setup.of(None, goal).goal]
    _check_weights(model, aims[0] if aims else Goal())
    with locked(Path(folder)):
        check_folder(Path(folder), overwrite, "choose another, or pass overwrite=True")
        save_checkpoint(Path(folder), model, experience_of(model).widened(goals=aims), {"versions": versions()})
