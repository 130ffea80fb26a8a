"""The model that a run starts from."""

from pathlib import Path
from typing import Any

import torch
from torch import nn

from isacnet.goals.goal import Goal
from isacnet.models.access import load_model
from isacnet.models.checkpoint import ModelLike, read_checkpoint
from isacnet.models.experience import experience_of, remember
from isacnet.models.kinds import LOCAL, ROUNDS, kind_of
from isacnet.models.own import built
from isacnet.models.resolve import manifest_for
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike
from isacnet.training.drops import Batch
from isacnet.training.problems import GoalMix

_SIZES = ("width", "link_state", "node_state")


def _users(goal: Goal, init: Path | None, model: str | nn.Module) -> nn.Module:
    if isinstance(model, str):
        return load_model(init, model=model) if init else built(model, goal).train()
    if init:
        stored = load_model(init, model=None if kind_of(model).is_ours else model)
        try:
            model.load_state_dict(stored.state_dict())
        except RuntimeError:
            raise InputError(f"{init}: the weights do not fit the model; leave out one of the two") from None
        remember(model, experience_of(stored))
    return model.train()


def _check_kind(goals: list[Goal], local: bool, closed_loop: bool) -> None:
    """Only the closed loop runs `service` through the rounds of the other goals."""
    if any(goal.is_local != local for goal in goals) and (local or not closed_loop):
        raise InputError(
            "service and watch have a model of their own: train them apart from other goals, and start only from it"
        )


def _manifest(source: PathLike, goals: list[Goal], uncertain: bool, closed_loop: bool) -> Path:
    """Of the model that `allocate` would run for these goals. Where they differ, that is the general one."""
    found = {manifest_for(source, goal.with_floor(None), uncertain, closed_loop) for goal in goals}
    return found.pop() if len(found) == 1 else manifest_for(source, goals[0], closed_loop=True)


def first_model(mix: GoalMix, sample: Batch, init: PathLike | None, model: ModelLike) -> tuple[nn.Module, Path | None]:
    """The user's module, or else ours: from `init`, from the config's `training.init`, or with nothing learned.

    Also the manifest of the checkpoint that it starts from.
    """
    config = mix.config
    goals = [problem.goal for problem in mix.each(sample)]
    closed_loop = bool(config.training.closed_loop_share)
    varied = any("gain_error_db" in {**family.scenario, **family.vary} for family in config.training.mix)
    source = init or (config.training.init if model is None else None)
    manifest = _manifest(source, goals, sample.drops.truth is not None or varied, closed_loop) if source else None
    torch.manual_seed(config.training.seed)
    if model is not None:
        return _users(goals[0], manifest, model), manifest

    if manifest is None:
        kind = LOCAL if goals[0].is_local and not closed_loop else ROUNDS
        _check_kind(goals, kind is LOCAL, closed_loop)
        assert kind.stock
        return kind.stock(config.model), None

    start: Any = read_checkpoint(manifest, None).model
    _check_kind(goals, kind_of(start) is LOCAL, closed_loop)
    if kind_of(start) is ROUNDS:
        start.exact_rent.fill_(1)
    if not init:
        if any(getattr(config.model, size) != getattr(start.settings, size) for size in _SIZES):
            raise InputError(f"training.init: {source} has another {', '.join(_SIZES)} than the config's model")
        start.settings = config.model
    return start, manifest
