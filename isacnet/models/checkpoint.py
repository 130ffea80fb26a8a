"""Trained models on disk: safetensors weights beside a JSON manifest."""

import copy
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from torch import Tensor, nn

from isacnet.config import Model, validated
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.models.experience import Experience, remember
from isacnet.models.kinds import LOCAL, kind_of
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.own import built, try_out
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.weights import VERSION_1
from isacnet.support import limits
from isacnet.support.errors import InputError, located
from isacnet.support.storage import PathLike, atomic, bundled, check_file, read_manifest, write_json

FORMAT_VERSION = 7
BUNDLED = {f"bundled-{name}": bundled("checkpoints") / name / "model.json" for name in ("max-min", "general", "local")}
"""The manifests by name. `bundled` itself stands for the one that suits a call, which `resolve` knows."""
BUNDLED |= dict.fromkeys(("bundled", "bundled-mean"), BUNDLED["bundled-max-min"])
BUNDLED |= dict.fromkeys(("bundled-any", "bundled-robust", "bundled-urban"), BUNDLED["bundled-general"])
BUNDLED |= dict.fromkeys(("bundled-service", "bundled-robust-service", "bundled-operator"), BUNDLED["bundled-local"])

ModelLike = str | nn.Module | None
"""A user's FILE.py:NAME, or any module in memory."""


class Checkpoint(NamedTuple):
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
    """The lowest version of a checkpoint that holds this model."""
    return max(kind_of(model).format_version, experience.format_version)


def build_of(model: Any) -> dict[str, Any]:
    """What a manifest says of a model's kind and sizes."""
    if not kind_of(model).is_ours:
        return {"architecture": {}, "own_model": type(model).__name__}
    # Readers of version 5 go by `extended`.
    kind = {"local": kind_of(model) == LOCAL, "extended": True}
    return {"architecture": model.settings.model_dump(), "layout": model.layout} | kind


def blank_of(build: dict[str, Any]) -> nn.Module:
    """One of our models as `build_of` describes it, with weights still to be loaded."""
    return (LocalGNN if build.get("local") else PowerGNN)(validated(Model, build["architecture"]))


def save_checkpoint(folder: Path, model: Any, experience: Experience, training: dict[str, Any]) -> None:
    """Of a user's model only the class's name is kept, for messages. Code is never loaded from a checkpoint."""
    weights = serialised(model.state_dict())
    manifest = {"format_version": format_version(model, experience)} | build_of(model)
    manifest["sha256"] = hashlib.sha256(weights).hexdigest()
    with atomic(folder / "model.safetensors") as scratch:
        scratch.write_bytes(weights)
    write_json(folder / "model.json", manifest | experience.record() | training)


def manifest_path(checkpoint: PathLike | None) -> Path:
    """From a run's folder, or either of a checkpoint's two files."""
    if checkpoint is None or checkpoint in BUNDLED:
        return BUNDLED[str(checkpoint or "bundled")]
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
        return blank_of(manifest)
    if "own_model" not in manifest:
        raise InputError("these are weights of isacnet's GNN; give --model the --checkpoint that it was trained into")
    if isinstance(code, str):
        return built(code, goal)
    model = copy.deepcopy(code)
    try_out(model, goal)
    return model


def _fill(model: Any, manifest: dict[str, Any], path: Path, code: ModelLike) -> None:
    """Load the weights that lie beside the manifest at `path`."""
    weights = path.with_suffix(".safetensors")
    with located(weights):
        check_file(weights, limits.TABLE_BYTES)
        data = weights.read_bytes()
        if hashlib.sha256(data).hexdigest() != manifest["sha256"]:
            raise InputError(f"the checkpoint is damaged: its hash differs from the one in {path.name}")
        try:
            stored = safetensors.torch.load(data)
            if code is None:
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
        # Parts that the checkpoint lacks are the same each time.
        torch.default_generator.manual_seed(0)
        with located(path):
            for key, kind in (("architecture", dict), ("sha256", str), ("ranges", dict)):
                if not isinstance(manifest.get(key), kind):
                    raise InputError(f"the manifest is damaged: '{key}' is missing or malformed")
            experience = Experience.read(manifest)
            model = _blank(manifest, code, next((goal for goal in experience.goals if not goal.has_own_code), MAX_MIN))
        _fill(model, manifest, path, code)
    remember(model, experience)
    return Checkpoint(model, experience, manifest["sha256"])
