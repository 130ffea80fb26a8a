"""The model that a run starts from."""

import torch
from torch import nn

from isacnet.goals.goal import Goal
from isacnet.models.access import experience_of, load_model, remember
from isacnet.models.base import RoundsModel
from isacnet.models.checkpoint import ModelLike, checkpoint_for
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.own import built
from isacnet.models.power_gnn import PowerGNN
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike
from isacnet.training.drops import Batch
from isacnet.training.problems import GoalMix

_SIZES = ("width", "link_state", "node_state")


def _users(goal: Goal, init: PathLike | None, model: str | nn.Module) -> nn.Module:
    if isinstance(model, str):
        return load_model(init, model=model) if init else built(model, goal).train()
    if init:
        stored = load_model(init, model=None if isinstance(model, RoundsModel) else model)
        try:
            model.load_state_dict(stored.state_dict())
        except RuntimeError:
            raise InputError(f"{init}: the weights do not fit the model; leave out one of the two") from None
        remember(model, experience_of(stored))
    return model.train()


def _check_kind(goals: list[Goal], local: bool) -> None:
    if any(goal.is_service != local for goal in goals):
        raise InputError("service has a model of its own: train it alone, and start it only from a model for service")


def first_model(mix: GoalMix, sample: Batch, init: PathLike | None, model: ModelLike) -> nn.Module:
    """The user's module, or else ours: from `init`, from the config's `training.init`, or with nothing learned."""
    config = mix.config
    goals = [problem.goal for problem in mix.each(sample)]
    torch.manual_seed(config.training.seed)
    if model is not None:
        return _users(goals[0], init, model)

    extended = any(goal.form == "function" for goal in goals)
    source = init or config.training.init
    if source is None:
        _check_kind(goals, goals[0].is_service)
        return (LocalGNN if goals[0].is_service else PowerGNN)(config.model, extended)

    start = load_model(checkpoint_for(source, goals[0]))
    assert isinstance(start, RoundsModel)
    _check_kind(goals, isinstance(start, LocalGNN))
    if isinstance(start, PowerGNN):
        start.exact_rent.fill_(1)
    if not init:
        if any(getattr(config.model, size) != getattr(start.settings, size) for size in _SIZES):
            raise InputError(f"training.init: {source} has another {', '.join(_SIZES)} than the config's model")
        start.settings = config.model
    if extended and not start.extended:
        experience = experience_of(start)
        start = start.extended_copy()
        remember(start, experience)
    return start
