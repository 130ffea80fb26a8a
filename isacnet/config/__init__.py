"""Validated settings. `schema` says what they are, `loading` reads them from YAML."""

from isacnet.config.goals import GoalFamily, GoalSetting
from isacnet.config.loading import ConfigLike, changed, dump_config, load_config, validated, without_none
from isacnet.config.schema import Config, Detection, Family, Model, Scenario, Spread, Training

__all__ = [
    "Config", "ConfigLike", "Detection", "Family", "GoalFamily", "GoalSetting", "Model", "Scenario", "Spread",
    "Training", "changed", "dump_config", "load_config", "validated", "without_none",
]  # fmt: skip
