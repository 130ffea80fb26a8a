"""Trained models on disk: safetensors weights beside a JSON manifest."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from isacnet import limits
from isacnet.config import Model, validated
from isacnet.errors import InputError, located
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.ranges import Ranges, checked_ranges
from isacnet.storage import PathLike, atomic, bundled, check_file, read_manifest, write_json

FORMAT_VERSION = 1
_BUNDLED = bundled("checkpoints") / "model.json"


@dataclass(frozen=True)
class Checkpoint:
    model: PowerGNN
    ranges: Ranges
    sha256: str


def save_checkpoint(folder: Path, model: PowerGNN, ranges: Ranges, training: dict[str, Any]) -> None:
    weights = safetensors.torch.save({name: value.cpu().contiguous() for name, value in model.state_dict().items()})
    manifest = {
        "format_version": FORMAT_VERSION,
        "architecture": model.settings.model_dump(),
        "sha256": hashlib.sha256(weights).hexdigest(),
        "ranges": ranges,
    }
    with atomic(folder / "model.safetensors") as scratch:
        scratch.write_bytes(weights)
    write_json(folder / "model.json", manifest | training)


def manifest_path(checkpoint: PathLike | None) -> Path:
    """From a run's folder, or either of a checkpoint's two files."""
    if checkpoint is None or checkpoint == "bundled":
        return _BUNDLED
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


@lru_cache(maxsize=8)
def _load(path: Path, device: str, stamps: tuple[int, ...]) -> Checkpoint:
    manifest = read_manifest(path, FORMAT_VERSION)
    with located(path):
        for key, kind in (("architecture", dict), ("sha256", str), ("ranges", dict)):
            if not isinstance(manifest.get(key), kind):
                raise InputError(f"the manifest is damaged: '{key}' is missing or malformed")
        settings, ranges = validated(Model, manifest["architecture"]), checked_ranges(manifest["ranges"])
    # Building the model must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        model = PowerGNN(settings)
        with located(weights := path.with_suffix(".safetensors")):
            check_file(weights, limits.TABLE_BYTES)
            data = weights.read_bytes()
            if hashlib.sha256(data).hexdigest() != manifest["sha256"]:
                raise InputError(f"the checkpoint is damaged: its hash differs from the one in {path.name}")
            try:
                model.load_state_dict(safetensors.torch.load(data))
            except (RuntimeError, safetensors.SafetensorError):
                raise InputError(f"the weights do not fit the architecture in {path.name}") from None
            if not all(parameter.isfinite().all() for parameter in model.parameters()):
                raise InputError("the checkpoint is damaged: some weights are not finite")
        return Checkpoint(model.requires_grad_(False).to(device), ranges, manifest["sha256"])


def load_checkpoint(checkpoint: PathLike | None = None, device: str = "cpu") -> Checkpoint:
    """Load and verify a checkpoint. It stays cached until its files change, so do not alter the model."""
    path = manifest_path(checkpoint)
    files = path, path.with_suffix(".safetensors")
    stamps = [(s.st_ino, s.st_mtime_ns, s.st_size) for s in (file.stat() for file in files if file.is_file())]
    return _load(path, device, sum(stamps, ()))
