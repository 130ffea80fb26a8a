"""The one place that turns a goal, a kind of network and a call's options into a model that is ready to run."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import nn

from isacnet.compiled.perceptrons import Weights
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models import kinds
from isacnet.models.checkpoint import BUNDLED, ModelLike, manifest_path, read_checkpoint, weights_digest
from isacnet.models.compiled import packed_weights
from isacnet.models.experience import Experience, experience_of
from isacnet.models.kinds import Kind, kind_of
from isacnet.models.own import check_weights
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.support.errors import InputError
from isacnet.support.storage import PathLike


@dataclass(frozen=True)
class Resolved:
    """A model with its engine. Do not alter the model, which other calls may share."""

    model: Any
    kind: Kind
    experience: Experience
    hedges: bool
    """It may have learned what to do about errors in the gains."""
    weights: Weights | None = field(default=None, repr=False)
    """For the kernels; None if the model runs its own code in torch."""
    slow_because: str = ""
    """Why one of our models runs in torch, although the kernels were asked for."""
    manifest: Path | None = None
    """Of its checkpoint, unless it came from memory."""
    stored_sha256: str | None = None

    @property
    def is_local(self) -> bool:
        """It answers in a fixed number of rounds in which a node hears only its neighbours."""
        return self.kind == kinds.LOCAL

    @cached_property
    def searches(self) -> bool:
        """Its rounds can run until they settle. Any other model answers with one call of its `forward`."""
        return self.kind == kinds.ROUNDS and (self.weights is not None or kinds.has_stock_loop(self.model))

    def on(self, c: LinkCoefficients) -> "Resolved":
        """With the engine for these networks. The kernels' rounds know only links with one AP."""
        return replace(self, weights=None) if self.weights is not None and c.is_split else self

    @property
    def hears_reports(self) -> bool:
        """It can run in a controller."""
        return self.kind == kinds.ROUNDS and self.hedges

    @property
    def sha256(self) -> str:
        """Of its weights, as a checkpoint holds them."""
        return self.stored_sha256 or weights_digest(self.model)


def bundled_for(goal: Goal, uncertain: bool = False, closed_loop: bool = False) -> str:
    """The name of the bundled checkpoint for a goal, on exact or `uncertain` gains."""
    if closed_loop:
        return "bundled-general"
    if goal.is_local:
        # Local rounds know nothing of a floor, and the last step would meet it by trusting the belief.
        return "bundled-general" if uncertain and goal.sir_floor_db is not None else "bundled-local"
    return "bundled-max-min" if goal.is_max_min and not uncertain else "bundled-general"


def manifest_for(checkpoint: PathLike | None, goal: Goal, uncertain: bool = False, closed_loop: bool = False) -> Path:
    """Of the checkpoint that was named. None and `bundled` stand for the bundled one that suits the call."""
    is_named = checkpoint is not None and checkpoint != "bundled"
    return manifest_path(checkpoint if is_named else bundled_for(goal, uncertain, closed_loop))


def _with_engine(model: nn.Module, experience: Experience, hedges: bool, runtime: bool, device: str) -> Resolved:
    """Only an unaltered stock model runs in kernels, since those know no other code."""
    in_torch = Resolved(model, kind_of(model), experience, hedges)
    if not (runtime and device == "cpu" and in_torch.kind.is_ours):
        return in_torch
    found = packed_weights(model) if kinds.is_unaltered(model) else f"this {type(model).__name__} is not the stock one"
    return replace(in_torch, slow_because=found) if isinstance(found, str) else replace(in_torch, weights=found)


@lru_cache(maxsize=12)
def _stored(path: Path, code: str | None, runtime: bool, device: str, stamps: tuple[int, ...]) -> Resolved:
    """It stays until its files change, which the `stamps` tell."""
    model, experience, sha256 = read_checkpoint(path, code)
    model.requires_grad_(False).to(device)
    found = _with_engine(model, experience, not experience.trusts_the_belief, runtime, device)
    return replace(found, manifest=path, stored_sha256=sha256)


def _stamps(path: Path, code: str | None) -> tuple[int, ...]:
    if code is None and any(path is own for own in BUNDLED.values()):
        return ()
    files = [path, path.with_suffix(".safetensors"), Path((code or "").rpartition(":")[0])]
    stats = [file.stat() for file in files if file.is_file()]
    return tuple(number for own in stats for number in (own.st_ino, own.st_mtime_ns, own.st_size))


def _in_memory(model: nn.Module, goal: Goal, runtime: bool, device: str) -> Resolved:
    """Nothing of it is kept, so each call sees what its owner has changed."""
    check_weights(model, goal)
    kind = kind_of(model)
    types = {(weight.device.type, weight.dtype if kind.is_ours else torch.float32) for weight in model.parameters()}
    if types - {(torch.device(device).type, torch.float32)}:
        with torch.inference_mode(False):
            model = copy.deepcopy(model).to(device, torch.float32 if kind.is_ours else None)
    # Its owner may have trained it further on anything, so only what it met of wrong gains counts.
    hedges = not experience_of(model).trusts_the_belief
    return _with_engine(model, Experience(), hedges, runtime, device)


def resolve(
    goal: Goal = MAX_MIN,
    uncertain: bool = False,
    *,
    checkpoint: PathLike | None = None,
    model: ModelLike = None,
    runtime: bool = True,
    device: str = "cpu",
    closed_loop: bool = False,
) -> Resolved:
    """What `gnn` runs for a goal, on exact or `uncertain` gains, or in a `closed_loop`."""
    if model is None or isinstance(model, str):
        path = manifest_for(checkpoint, goal, uncertain, closed_loop)
        found = _stored(path, model, runtime, device, _stamps(path, model))
        if not found.experience.serves(goal):
            raise InputError(f"{checkpoint or 'the bundled model'}: {found.experience.refusal(goal)}")
        return found
    if checkpoint is not None:
        model = read_checkpoint(manifest_for(checkpoint, goal, uncertain, closed_loop), model).model
    return _in_memory(model, goal, runtime, device)


def serves(checkpoint: PathLike | None, goal: Goal) -> bool:
    """Whether a checkpoint of one of our models was trained for a goal."""
    path = manifest_for(checkpoint, goal)
    return _stored(path, None, True, "cpu", _stamps(path, None)).experience.serves(goal)
