"""`load_model` and `save_model`: our models as plain torch modules of the user's own."""

from pathlib import Path

from torch import nn

from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.checkpoint import ModelLike, read_checkpoint, save_checkpoint
from isacnet.models.experience import experience_of
from isacnet.models.own import check_weights
from isacnet.models.resolve import manifest_for
from isacnet.physics.checks import checked_gain_error
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike, check_folder, locked, versions


def load_model(
    checkpoint: PathLike | None = None, *, goal: GoalLike = None, gain_error_db: float = 0.0, model: ModelLike = None
) -> nn.Module:
    """A model as a plain torch module of your own, on the CPU and ready to train.

    Without a `checkpoint` it is the bundled one for the `goal`, and for uncertain gains with a `gain_error_db`.
    Ours are called as `model(coefficients, goal)`, and give link powers [B, D, K + L]. A checkpoint of your own model
    also needs that `model`: its FILE.py:NAME, or an instance to copy.
    """
    aim = Setup.of(None, goal).goal
    return read_checkpoint(manifest_for(checkpoint, aim, checked_gain_error(gain_error_db) > 0), model).model.train()


def save_model(model: nn.Module, folder: PathLike, *, goal: GoalLike = None, overwrite: bool = False) -> None:
    """Write a module as a checkpoint, for `checkpoint=` and `--checkpoint`. Only its weights are kept, and no code.

    It records the goals that `PowerControlModule` has trained it for. After a training loop of your own, name the
    `goal`, since a checkpoint is refused for goals that it does not list.
    """
    if not isinstance(model, nn.Module):
        raise InputError(f"expected a torch module, not {type(model).__name__}")
    aims = [] if goal is None else [Setup.of(None, goal).goal]
    check_weights(model, aims[0] if aims else Goal())
    with locked(Path(folder)):
        check_folder(Path(folder), overwrite, "choose another, or pass overwrite=True")
        save_checkpoint(Path(folder), model, experience_of(model).widened(goals=aims), {"versions": versions()})
