"""Learned power control for cell-free massive MIMO networks that also sense.

The names below are the public interface. Everything inside the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isacnet.comparison.make import compare
    from isacnet.comparison.result import Comparison
    from isacnet.comparison.sweep import Sweep
    from isacnet.config import Config, load_config
    from isacnet.coverage_maps.make import coverage
    from isacnet.coverage_maps.survey import CoverageMap
    from isacnet.detection.detect import DetectionResult, detect
    from isacnet.detection.forecast import forecast_detection
    from isacnet.formats.network_file import load_network, save_network
    from isacnet.goals.goal import Goal
    from isacnet.goals.loss import max_min_loss
    from isacnet.goals.outcome import Outcome
    from isacnet.models.access import load_model, save_model
    from isacnet.models.dataset import DropDataset
    from isacnet.models.hetero import to_graph
    from isacnet.models.label_loss import label_loss
    from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
    from isacnet.physics.formulas import effective_sir, sinr
    from isacnet.physics.network import Network
    from isacnet.plans.make import plan
    from isacnet.plans.plan import Plan
    from isacnet.policies.controller.controller import Controller
    from isacnet.policies.floor import sir_ceiling
    from isacnet.policies.registry import allocate, allocate_many
    from isacnet.readers.deployment import deploy
    from isacnet.roles.choose import choose_roles
    from isacnet.scenario.build import simulate
    from isacnet.scenario.channels import from_channels
    from isacnet.scenario.ray_tracing import from_sionna
    from isacnet.scoring.allocation import Allocation
    from isacnet.scoring.metrics import Metrics, evaluate
    from isacnet.scoring.outcome import outcome
    from isacnet.support.errors import InputError, IsacnetWarning
    from isacnet.training.data import DropDataModule
    from isacnet.training.labelling import label
    from isacnet.training.module import PowerControlModule
    from isacnet.training.run import train

__version__ = "0.2.0"

# Imported on first use, since torch takes seconds.
_HOMES = {
    "comparison.make": ("compare",),
    "comparison.result": ("Comparison",),
    "comparison.sweep": ("Sweep",),
    "config": ("Config", "load_config"),
    "coverage_maps.make": ("coverage",),
    "coverage_maps.survey": ("CoverageMap",),
    "detection.detect": ("DetectionResult", "detect"),
    "detection.forecast": ("forecast_detection",),
    "formats.network_file": ("load_network", "save_network"),
    "goals.outcome": ("Outcome",),
    "goals.goal": ("Goal",),
    "goals.loss": ("max_min_loss",),
    "models.access": ("load_model", "save_model"),
    "models.dataset": ("DropDataset",),
    "models.hetero": ("to_graph",),
    "models.label_loss": ("label_loss",),
    "physics.coefficients": ("LinkCoefficients", "link_coefficients"),
    "physics.formulas": ("effective_sir", "sinr"),
    "physics.network": ("Network",),
    "plans.make": ("plan",),
    "plans.plan": ("Plan",),
    "policies.controller.controller": ("Controller",),
    "policies.floor": ("sir_ceiling",),
    "policies.registry": ("allocate", "allocate_many"),
    "readers.deployment": ("deploy",),
    "roles.choose": ("choose_roles",),
    "scenario.build": ("simulate",),
    "scenario.channels": ("from_channels",),
    "scenario.ray_tracing": ("from_sionna",),
    "scoring.allocation": ("Allocation",),
    "scoring.metrics": ("Metrics", "evaluate"),
    "scoring.outcome": ("outcome",),
    "support.errors": ("InputError", "IsacnetWarning"),
    "training.data": ("DropDataModule",),
    "training.labelling": ("label",),
    "training.module": ("PowerControlModule",),
    "training.run": ("train",),
}

__all__ = [
    "Allocation", "Comparison", "Config", "Controller", "CoverageMap", "DetectionResult", "DropDataModule",
    "DropDataset", "Goal", "InputError", "IsacnetWarning", "LinkCoefficients", "Metrics", "Network", "Outcome", "Plan",
    "PowerControlModule", "Sweep", "allocate", "allocate_many", "choose_roles", "compare", "coverage", "deploy",
    "detect", "effective_sir", "evaluate", "forecast_detection", "from_channels", "from_sionna", "label",
    "label_loss", "link_coefficients", "load_config", "load_model", "load_network", "max_min_loss", "outcome", "plan",
    "save_model", "save_network", "simulate", "sinr", "sir_ceiling", "to_graph", "train",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"isacnet.{module}"), name)
            return value
    raise AttributeError(f"module 'isacnet' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
