"""Trained models on disk: safetensors weights beside a JSON manifest."""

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
from isacnet.goals.goal import Goal
from isacnet.models.experience import Experience
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.weights import VERSION_1, fitted_weights, layout
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.storage import PathLike, atomic, bundled, check_file, read_manifest, write_json

FORMAT_VERSION = 4
_BUNDLED = {
    "bundled": bundled("checkpoints") / "model.json",
    "bundled-max-min": bundled("checkpoints") / "max-min" / "model.json",
    "bundled-service": bundled("checkpoints") / "service" / "model.json",
    "bundled-urban": bundled("checkpoints") / "urban" / "model.json",
}


@dataclass(frozen=True)
class Checkpoint:
    model: Any
    """A `PowerGNN`, a `LocalGNN` or a user's module."""
    experience: Experience
    sha256: str


def serialised(tensors: Mapping[str, Tensor], header: dict[str, str] | None = None) -> bytes:
    """Copies, since safetensors refuses weights that a model shares between its layers."""
    return safetensors.torch.save({name: value.cpu().contiguous().clone() for name, value in tensors.items()}, header)


def save_checkpoint(folder: Path, model: nn.Module, experience: Experience, training: dict[str, Any]) -> None:
    """Of a user's model only the class's name is kept, for messages. Code is never loaded from a checkpoint."""
    weights = serialised(model.state_dict())
    if isinstance(model, PowerGNN | LocalGNN):
        kind: dict[str, Any] = {"architecture": model.settings.model_dump(), "layout": layout()}
        kind["local"] = isinstance(model, LocalGNN)
    else:
        kind = {"architecture": {}, "own_model": type(model).__name__}
    manifest = {"format_version": experience.format_version, **kind, "sha256": hashlib.sha256(weights).hexdigest()}
    with atomic(folder / "model.safetensors") as scratch:
        scratch.write_bytes(weights)
    write_json(folder / "model.json", manifest | experience.record() | training)


def checkpoint_for(checkpoint: PathLike | None, goal: Goal) -> PathLike | None:
    """`service` has a bundled model of its own."""
    return "bundled-service" if goal.is_service and checkpoint in (None, "bundled") else checkpoint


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


def _blank(manifest: dict[str, Any], code: str | None) -> nn.Module:
    if "own_model" in manifest and code is None:
        raise InputError(f"these are weights of {manifest['own_model']!r:.60}; name its code with --model FILE.py:NAME")
    if code is None:
        return (LocalGNN if manifest.get("local") else PowerGNN)(validated(Model, manifest["architecture"]))
    if "own_model" not in manifest:
        raise InputError("these are weights of isacnet's GNN; give --model the --checkpoint that it was trained into")
    from isacnet.models.own import built

    return built(code)


@lru_cache(maxsize=8)
def _load(path: Path, device: str, code: str | None, stamps: tuple[int, ...]) -> Checkpoint:
    manifest = read_manifest(path, FORMAT_VERSION)
    # Building the model must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        with located(path):
            for key, kind in (("architecture", dict), ("sha256", str), ("ranges", dict)):
                if not isinstance(manifest.get(key), kind):
                    raise InputError(f"the manifest is damaged: '{key}' is missing or malformed")
            model, experience = _blank(manifest, code), Experience.read(manifest)
        with located(weights := path.with_suffix(".safetensors")):
            check_file(weights, limits.TABLE_BYTES)
            data = weights.read_bytes()
            if hashlib.sha256(data).hexdigest() != manifest["sha256"]:
                raise InputError(f"the checkpoint is damaged: its hash differs from the one in {path.name}")
            try:
                stored = safetensors.torch.load(data)
                model.load_state_dict(stored if code else fitted_weights(stored, manifest.get("layout", VERSION_1)))
            except (RuntimeError, LookupError, TypeError, safetensors.SafetensorError):
                raise InputError(f"the weights do not fit {code or f'the architecture in {path.name}'}") from None
            if not all(parameter.isfinite().all() for parameter in model.parameters()):
                raise InputError("the checkpoint is damaged: some weights are not finite")
        return Checkpoint(model.requires_grad_(False).to(device), experience, manifest["sha256"])


def load_checkpoint(checkpoint: PathLike | None = None, device: str = "cpu", code: str | None = None) -> Checkpoint:
    """Load and verify a checkpoint. It stays cached until its files change, so do not alter the model.

    `code` is the FILE.py:NAME of a user's model.
    """
    path = manifest_path(checkpoint)
    files = (
        ()
        if path in _BUNDLED.values()
        else (path, path.with_suffix(".safetensors"), Path((code or "").rpartition(":")[0]))
    )
    stamps = [(s.st_ino, s.st_mtime_ns, s.st_size) for s in (file.stat() for file in files if file.is_file())]
    return _load(path, device, code, sum(stamps, ()))


def trained_for(goal: Goal, checkpoint: PathLike | None, device: str, code: str | None = None) -> Checkpoint:
    found = load_checkpoint(checkpoint_for(checkpoint, goal), device, code)
    with located(checkpoint or "the bundled model"):
        found.experience.check_serves(goal)
    return found
