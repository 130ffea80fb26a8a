"""Trained models on disk: safetensors weights beside a JSON manifest."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from isacnet.config import Model, validated
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.base import RoundsModel
from isacnet.models.experience import Experience
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.own import built, try_out
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.weights import VERSION_1
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.storage import PathLike, atomic, bundled, check_file, read_manifest, write_json

FORMAT_VERSION = 5
# `bundled` stands for the one that suits the goal, and `bundled-mean` always for that of the goals that are means.
_BUNDLED = dict.fromkeys(("bundled", "bundled-mean"), bundled("checkpoints") / "model.json") | {
    f"bundled-{name}": bundled("checkpoints") / name / "model.json"
    for name in ("max-min", "service", "urban", "operator", "any", "robust", "robust-service")
}
_BUNDLED_BY_FORM = {"mean": "bundled", "service": "bundled-service", "function": "bundled-any"}

ModelLike = str | nn.Module | None
"""A user's FILE.py:NAME, or any module in memory."""


@dataclass(frozen=True)
class Checkpoint:
    """A model with what it was trained on, and the hash of its weights."""

    model: Any
    """A `PowerGNN`, a `LocalGNN` or a user's module."""
    experience: Experience
    sha256: str


def serialised(tensors: Mapping[str, Tensor], header: dict[str, str] | None = None) -> bytes:
    """Copies, since safetensors refuses weights that a model shares between its layers."""
    return safetensors.torch.save({name: value.cpu().contiguous().clone() for name, value in tensors.items()}, header)


def weights_digest(model: nn.Module) -> str:
    """The hash that a checkpoint of the model would have."""
    return hashlib.sha256(serialised(model.state_dict())).hexdigest()


def format_version(model: nn.Module, experience: Experience) -> int:
    """The lowest that holds this model."""
    return 5 if isinstance(model, RoundsModel) and model.extended else experience.format_version


def save_checkpoint(folder: Path, model: nn.Module, experience: Experience, training: dict[str, Any]) -> None:
    """Of a user's model only the class's name is kept, for messages. Code is never loaded from a checkpoint."""
    weights = serialised(model.state_dict())
    manifest: dict[str, Any] = {"format_version": format_version(model, experience)}
    if isinstance(model, RoundsModel):
        manifest |= {"architecture": model.settings.model_dump(), "layout": model.layout}
        manifest |= {"local": isinstance(model, LocalGNN)} | ({"extended": True} if model.extended else {})
    else:
        manifest |= {"architecture": {}, "own_model": type(model).__name__}
    manifest["sha256"] = hashlib.sha256(weights).hexdigest()
    with atomic(folder / "model.safetensors") as scratch:
        scratch.write_bytes(weights)
    write_json(folder / "model.json", manifest | experience.record() | training)


def checkpoint_for(checkpoint: PathLike | None, goal: Goal, uncertain: bool = False, precoder: str = "mr") -> PathLike:
    """The one that was named, or else the bundled one for the goal, the precoder, and exact or `uncertain` gains."""
    if checkpoint is not None and checkpoint != "bundled":
        return checkpoint
    if not uncertain:
        return "bundled-operator" if goal.is_service and precoder == "local-mmse" else _BUNDLED_BY_FORM[goal.form]
    # Local rounds know nothing of a floor, and the last step would meet it by trusting the belief.
    return "bundled-robust-service" if goal.is_service and goal.sir_floor_db is None else "bundled-robust"


def manifest_path(checkpoint: PathLike | None) -> Path:
    """From a run's folder, or either of a checkpoint's two files."""
    if checkpoint is None or checkpoint in _BUNDLED:
        return _BUNDLED[str(checkpoint or "bundled")]
    path = Path(checkpoint)
    if path.is_dir():
        return path / "model.json"
    if not path.exists():
        raise InputError(f"{path}: no such checkpoint")
    if path.suffix not in (".json", ".safetensors"):
        raise InputError(
            f"{path}: not a checkpoint; give a run's folder or its model.safetensors (pickles are never read)"
        )
    return path.with_suffix(".json")


def _blank(manifest: dict[str, Any], code: ModelLike, goal: Goal) -> nn.Module:
    """The model that a manifest describes, with weights still to be loaded."""
    if "own_model" in manifest and code is None:
        raise InputError(f"these are weights of {manifest['own_model']!r:.60}; name its code with --model FILE.py:NAME")
    if code is None:
        kind = LocalGNN if manifest.get("local") else PowerGNN
        return kind(validated(Model, manifest["architecture"]), bool(manifest.get("extended")))
    if "own_model" not in manifest:
        raise InputError("these are weights of isacnet's GNN; give --model the --checkpoint that it was trained into")
    if isinstance(code, str):
        return built(code, goal)
    model = copy.deepcopy(code)
    try_out(model, goal)
    return model


def _fill(model: nn.Module, manifest: dict[str, Any], path: Path, code: ModelLike) -> None:
    """Load the weights that lie beside the manifest at `path`."""
    weights = path.with_suffix(".safetensors")
    with located(weights):
        check_file(weights, limits.TABLE_BYTES)
        data = weights.read_bytes()
        if hashlib.sha256(data).hexdigest() != manifest["sha256"]:
            raise InputError(f"the checkpoint is damaged: its hash differs from the one in {path.name}")
        try:
            stored = safetensors.torch.load(data)
            if isinstance(model, RoundsModel) and code is None:
                stored = model.fitted(stored, manifest.get("layout", VERSION_1))
            model.load_state_dict(stored)
        except (RuntimeError, LookupError, TypeError, safetensors.SafetensorError):
            owner = type(code).__name__ if isinstance(code, nn.Module) else code or f"the architecture in {path.name}"
            raise InputError(f"the weights do not fit {owner}") from None
        if not all(parameter.isfinite().all() for parameter in model.parameters()):
            raise InputError("the checkpoint is damaged: some weights are not finite")


def read_checkpoint(path: Path, code: ModelLike) -> Checkpoint:
    """Load and verify the checkpoint whose manifest is at `path`. The model is the caller's own."""
    manifest = read_manifest(path, FORMAT_VERSION)
    # Building the model must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        with located(path):
            for key, kind in (("architecture", dict), ("sha256", str), ("ranges", dict)):
                if not isinstance(manifest.get(key), kind):
                    raise InputError(f"the manifest is damaged: '{key}' is missing or malformed")
            experience = Experience.read(manifest)
            model = _blank(manifest, code, next((goal for goal in experience.goals if not goal.code_digest), MAX_MIN))
        _fill(model, manifest, path, code)
    return Checkpoint(model, experience, manifest["sha256"])


@lru_cache(maxsize=12)
def _cached(path: Path, device: str, code: str | None, stamps: tuple[int, ...]) -> Checkpoint:
    found = read_checkpoint(path, code)
    found.model.requires_grad_(False).to(device)
    return found


def load_checkpoint(checkpoint: PathLike | None = None, device: str = "cpu", code: str | None = None) -> Checkpoint:
    """The same for use. It stays cached until its files change, so do not alter the model.

    `code` is the FILE.py:NAME of a user's model.
    """
    path = manifest_path(checkpoint)
    if code is None and (checkpoint is None or checkpoint in _BUNDLED):
        return _cached(path, device, None, ())
    files = [path, path.with_suffix(".safetensors"), Path((code or "").rpartition(":")[0])]
    stats = [file.stat() for file in files if path not in _BUNDLED.values() and file.is_file()]
    return _cached(path, device, code, tuple(n for s in stats for n in (s.st_ino, s.st_mtime_ns, s.st_size)))
