"""The model that a run starts from."""

import torch
from torch import nn

from isacnet.goals.goal import MAX_MIN, Goal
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


def _check_kind(goals: list[Goal], local: bool, closed_loop: bool) -> None:
    """Only the closed loop runs `service` through the rounds of the other goals."""
    if any(goal.is_service != local for goal in goals) and (local or not closed_loop):
        raise InputError("service has a model of its own: train it alone, and start it only from a model for service")


def first_model(mix: GoalMix, sample: Batch, init: PathLike | None, model: ModelLike) -> nn.Module:
    """The user's module, or else ours: from `init`, from the config's `training.init`, or with nothing learned."""
    config = mix.config
    goals = [problem.goal for problem in mix.each(sample)]
    torch.manual_seed(config.training.seed)
    if model is not None:
        return _users(goals[0], init, model)

    closed_loop = bool(config.training.closed_loop_share)
    varied = any("gain_error_db" in {**family.scenario, **family.vary} for family in config.training.mix)
    uncertain = sample.drops.truth is not None or varied or closed_loop
    extended = uncertain or any(goal.form == "function" for goal in goals)
    source = init or config.training.init
    if source is None:
        local = goals[0].is_service and not closed_loop
        _check_kind(goals, local, closed_loop)
        return (LocalGNN if local else PowerGNN)(config.model, extended)

    start = load_model(checkpoint_for(source, MAX_MIN if closed_loop else goals[0].with_floor(None), uncertain))
    assert isinstance(start, RoundsModel)
    _check_kind(goals, isinstance(start, LocalGNN), closed_loop)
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
