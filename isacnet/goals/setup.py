"""The one owner of what a call knows about its goal, the echoes and the detector.

A config, a `Goal` and keywords can each speak of them. Keywords override a config, as flags do. A `Goal` is a
statement of its own, so whatever contradicts it is refused.
"""

import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from isacnet.config import Config, ConfigLike, Detection, GoalSetting, changed, load_config
from isacnet.config.goals import OWN_FLOOR, FloorLike, named_goal
from isacnet.goals.goal import ECHO_SETTINGS, Goal, GoalLike
from isacnet.physics.network import Network
from isacnet.physics.radar import range_cell_m
from isacnet.support.errors import InputError, IsacnetWarning
from isacnet.support.text import figure, shortened

_DEFAULTS = Config()
_DRONE_M_PER_S = 20


def _agree(goal: Goal, others: dict[str, Any]) -> None:
    for name, value in goal.given(*others).items():
        if value != others[name]:
            raise InputError(f"{name} is {value} in the goal, but {others[name]} beside it; give it in one place")


def _beyond_the_model(network: Network, settings: Detection) -> Iterator[str]:
    if settings.samples > network.coherence_samples:
        yield (
            f"{settings.samples} samples are more than the {network.coherence_samples} of a coherence block; the "
            "fading is held still through all of them, so the result is not that of such a radio"
        )
    if (dwell_s := settings.dwell_s) and (cell_m := range_cell_m(network.bandwidth_hz)) < _DRONE_M_PER_S * dwell_s:
        yield (
            f"in a dwell of {figure(dwell_s)} s, a target faster than {figure(cell_m / dwell_s, 2)} m/s leaves its "
            f"range cell of {figure(cell_m, 2)} m, which is not modelled"
        )


@lru_cache(maxsize=64)
def _goal_of(given: GoalSetting | str, **changes: Any) -> Goal:
    """Checking a goal would take a tenth of a small network's time."""
    return Goal(**(given.model_dump() if isinstance(given, GoalSetting) else {"name": given}), **changes)


@dataclass(frozen=True)
class Setup:
    goal: Goal
    """Its echo settings are always those of `detection`."""
    detection: Detection
    floor_given: bool
    """The floor holds for any goal."""
    spoken_for: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys of a config that the caller has decided. A config decides all."""

    @classmethod
    def of(
        cls,
        config: ConfigLike | None = None,
        goal: GoalLike = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        detection: dict[str, Any] | None = None,
    ) -> "Setup":
        base = _DEFAULTS if config is None else load_config(config)
        settings = changed(base.detection, **detection) if detection else base.detection
        echo = {name: getattr(settings, name) for name in ECHO_SETTINGS if name in settings.model_fields_set}
        floor = base.model_dump(include={"sir_floor_db"}) if base.floor_given and sir_floor_db is OWN_FLOOR else {}
        spoken_for = {"goal", "sir_floor_db"} if goal is not None else set()
        if isinstance(goal, Goal):
            _agree(goal, echo | floor)
            settings = changed(settings, **own) if (own := goal.given(*ECHO_SETTINGS)) else settings
            goal = goal.changed(**echo, **floor)
        else:
            goal = base.goal if goal is None else goal
            named_goal(getattr(goal, "name", goal))
            goal = _goal_of(goal, **echo, **floor)
        if sir_floor_db is not OWN_FLOOR:
            spoken_for.add("sir_floor_db")
        spoken_for |= settings.model_fields_set if config is None else {*Config.model_fields, *Detection.model_fields}
        floor_given = base.floor_given or sir_floor_db is not OWN_FLOOR
        return cls(goal.with_floor(sir_floor_db), settings, floor_given, frozenset(spoken_for))

    @property
    def named_detector(self) -> str | None:
        return self.detection.detector if "detector" in self.detection.model_fields_set else None

    def review(self, call: str, networks: Iterable[Network], allocates: bool = True, detects: bool = True) -> None:
        """Warn of settings that this call cannot honour, and once of those that it drops from a network's config."""
        used = {"goal", "sir_floor_db"} if allocates else set()
        if detects or self.goal.sensing_weight:
            used |= set(Detection.model_fields if detects else ECHO_SETTINGS)
        notes: dict[str, None] = {}
        for network in networks:
            if "samples" in used and network.num_targets:
                notes |= dict.fromkeys(_beyond_the_model(network, self.detection))
            if (
                (origin := network.origin)
                and call not in origin.warned
                and (lost := self.dropped(origin.settings, used))
            ):
                origin.warned.add(call)
                notes[f"the network came from a config with {lost}, but {call} takes the defaults; pass config="] = None
            own, priority = network.ue_wanted_rate_bps, network.ue_priority
            if allocates and not self.goal.is_service and (own is not None or priority is not None):
                notes["the UEs' wanted rates and priorities steer only the goal service"] = None
            if own is not None and self.goal.given("wanted_rate_bps") and not np.isnan(own).any():
                notes["the goal's wanted rate has no effect, since each UE states its own"] = None
        for note in notes:
            warnings.warn(note, IsacnetWarning, stacklevel=3)

    def dropped(self, settings: dict[str, Any], used: Collection[str]) -> str:
        """In words, those of some earlier settings that a call uses, but leaves at their defaults."""
        return shortened(
            f"{key} {value}" for key, value in settings.items() if key in used and key not in self.spoken_for
        )
