"""A run's folder: its record, and the state that lets a killed run go on."""

import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import torch

from isacnet.config import Config, dump_config, load_config
from isacnet.config.base import version_for
from isacnet.models.checkpoint import format_version, serialised
from isacnet.models.experience import Experience
from isacnet.models.kinds import kind_of
from isacnet.models.weights import VERSION_1, fitted, layout
from isacnet.support.errors import InputError, check_version, located
from isacnet.support.storage import atomic, check_folder, read_manifest, versions, write_json, write_text

FORMAT_VERSION = 7
_OWN_FILES = ("run.json", "state.safetensors", "model.json", "model.safetensors", "config.yaml")


@dataclass
class Standing:
    """How far a run has come. The learning rate and the drops follow from the step."""

    step: int = 0
    best_score: float | None = None
    experience: Experience = field(default_factory=Experience)


class RunFolder:
    """Starts a run's folder, and saves and restores its state."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._record = path / "run.json"
        self._state = path / "state.safetensors"
        self.config_path = path / "config.yaml"

    def prepare(self, config: Config, inputs: dict[str, Any], mark: str, overwrite: bool) -> None:
        """Start a run, or accept an unfinished one with the same config and inputs, whose whole `mark` digests."""
        if self._record.exists() and not overwrite:
            record = read_manifest(self._record, FORMAT_VERSION)
            if record.get("finished"):
                raise InputError(f"{self.path}: holds a finished run; choose another folder, or pass --overwrite")
            same_inputs = record.get("inputs") == inputs and record.get("mark", mark) == mark
            if load_config(self.config_path).model_dump() != config.model_dump() or not same_inputs:
                raise InputError(
                    f"{self.path}: holds an unfinished run with other settings; repeat its command to resume it "
                    "(run.json and config.yaml record it), choose another folder, or pass --overwrite"
                )
            return
        # A config.yaml alone is a run that was killed at once, if it is this one's.
        begun = self.config_path.is_file() and self.config_path.read_bytes() == dump_config(config).encode()
        check_folder(self.path, overwrite or (begun and len(list(self.path.glob("[!.]*"))) == 1))
        for name in _OWN_FILES:
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.path / "tensorboard", ignore_errors=True)
        write_text(self.config_path, dump_config(config))
        record = {"seed": config.training.seed, "inputs": inputs, "versions": versions(), "finished": False}
        version = version_for(config.model_dump())
        write_json(self._record, {"format_version": version, "mark": mark} | record)

    def finish(self) -> None:
        write_json(self._record, read_manifest(self._record, FORMAT_VERSION) | {"finished": True})

    def save(self, model: torch.nn.Module, optimiser: torch.optim.Optimizer, standing: Standing) -> None:
        tensors = {f"model/{name}": value for name, value in model.state_dict().items()}
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
        facts = {"step": standing.step, "best_score": standing.best_score, **standing.experience.record()}
        facts |= {"format_version": format_version(model, standing.experience), "layout": layout()}
        header = {"standing": json.dumps(facts)}
        with atomic(self._state) as scratch:
            scratch.write_bytes(serialised(tensors, header))

    def restore(self, model: Any, optimiser: torch.optim.Optimizer) -> Standing | None:
        if not self._state.exists():
            return None
        with located(self._state):
            try:
                with safetensors.safe_open(self._state, "pt") as file:
                    stored = json.loads(file.metadata()["standing"])
                    check_version(stored["format_version"], FORMAT_VERSION)
                    tensors = {tuple(name.split("/")): file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
                weights = {key[1]: value for key, value in tensors.items() if key[0] == "model"}
                ours = kind_of(model).is_ours
                stored_layout = stored.get("layout", VERSION_1)
                model.load_state_dict(model.fitted(weights, stored_layout) if ours else weights)
                names = [name for name, weight in model.named_parameters() if weight.requires_grad]
                moments: dict[int, dict[str, torch.Tensor]] = {}
                for key, value in tensors.items():
                    if key[0] == "optimiser":
                        value = fitted(names[int(key[1])], value, stored_layout, layout()) if ours else value
                        moments.setdefault(int(key[1]), {})[key[2]] = value
                optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
                # Version 1 scored the log SINR, which is not comparable with a utility.
                score = stored["best_score"] if stored["format_version"] > 1 else None
                return Standing(int(stored["step"]), score, Experience.read(stored))
            except (safetensors.SafetensorError, json.JSONDecodeError, LookupError, TypeError, RuntimeError):
                raise InputError("the saved state is damaged; pass --overwrite to start again") from None
