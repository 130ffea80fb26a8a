"""The one place that resolves a goal: what a call knows about its goal, the echoes and the detector.

A config, a `Goal` and keywords can each speak of them. Keywords override a config, as flags do. A `Goal` is a
statement of its own, so whatever contradicts it is refused.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from isacnet.config import Config, ConfigLike, Detection, GoalSetting, changed, load_config, validated
from isacnet.config.base import is_own
from isacnet.config.goals import OWN_FLOOR, TERMS, FloorLike, named_goal
from isacnet.goals.given import CLOSED_FORM_SETTINGS, ECHO_SETTINGS
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.own_code import OwnUtility
from isacnet.physics.network import Network
from isacnet.physics.radar import range_cell_m
from isacnet.support.errors import InputError
from isacnet.support.text import figure, shortened
from isacnet.support.warning import warn

_DEFAULTS = Config()
_DRONE_M_PER_S = 20


def _agree(given: dict[str, Any], others: dict[str, Any]) -> None:
    """Refuse what a goal was `given`, if it contradicts the settings beside it."""
    for name, value in given.items():
        if value != others.get(name, value):
            raise InputError(f"{name} is {value} in the goal, but {others[name]} beside it; give it in one place")


def _closed_form_for(goal: Goal, settings: Detection) -> dict[str, Any]:
    """The keyword that hands a call's settings to a goal that may read `Outcome.detection`."""
    if not (goal.watches or goal.has_own_code):
        return {}
    own = {name: value for name, value in settings.unusual().items() if name in CLOSED_FORM_SETTINGS}
    if "detector" in settings.model_fields_set:
        own["detector"] = "lrt" if settings.detector == "lrt" else "glrt-local"
    if own.get("detector") == (goal.detector or "glrt-local"):
        del own["detector"]
    return {"detection": tuple(sorted(own.items()))} if own or goal.given("detection") else {}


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
def _named(name: str, **settings: Any) -> Goal:
    """Checking a goal would take a tenth of a small network's time."""
    return Goal(name, **settings)


def _as_goal(wish: GoalLike) -> Goal:
    """What a caller wrote. This is the only place that loads a goal's code."""
    if isinstance(wish, Goal):
        if type(wish).utility is not Goal.utility:
            raise InputError(
                f"{type(wish).__name__} has a `utility` of its own, which no policy would pursue; write it as a "
                "function of an isacnet.Outcome, and pass Goal(function)"
            )
        return wish
    if isinstance(wish, GoalSetting):
        return _named(wish.name, **wish.terms)
    if callable(wish):
        return Goal(wish)
    named_goal(wish)
    return Goal(OwnUtility.load(str(wish))) if is_own(wish) else _named(str(wish))


def _with(goal: Goal, settings: dict[str, Any]) -> Goal:
    """`goal.changed`, remembered for the goals that a name and numbers describe."""
    given = goal.given(*TERMS, *ECHO_SETTINGS, "detection", "sir_floor_db") | settings
    if not settings or goal.has_own_code or not all(isinstance(value, Hashable) for value in given.values()):
        return goal.changed(**settings)
    return _named(goal.name, **given)


@dataclass(frozen=True)
class Setup:
    """A call's goal and detector, with all that spoke of them taken into account."""

    goal: Goal
    """The call's goal. Its echo settings are always those of `detection`."""
    detection: Detection
    floor_given: bool
    """The floor holds for any goal."""
    spoken_for: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys of a config that the caller has decided. A config decides all."""
    swept: str | None = field(default=None, compare=False)
    """A term that is swept holds for every goal that has it."""

    @classmethod
    def of(
        cls,
        config: ConfigLike | None = None,
        goal: GoalLike = None,
        sir_floor_db: FloorLike = OWN_FLOOR,
        detection: dict[str, Any] | None = None,
        terms: dict[str, Any] | None = None,
    ) -> "Setup":
        """`detection` and `terms` are keywords for the detector and for the goal.

        A goal of the config's name keeps the config's terms, so naming the goal that is in force changes nothing.
        """
        is_plain = config is None and not detection and not terms and (goal is None or type(goal) is str)
        if (
            is_plain
            and (sir_floor_db is None or sir_floor_db is OWN_FLOOR or type(sir_floor_db) is float)
            and not is_own(goal)
        ):
            return _plain_setup(goal, sir_floor_db)
        return cls._resolved(config, goal, sir_floor_db, detection, terms)

    @classmethod
    def _resolved(
        cls,
        config: ConfigLike | None,
        goal: GoalLike,
        sir_floor_db: FloorLike,
        detection: dict[str, Any] | None,
        terms: dict[str, Any] | None,
    ) -> "Setup":
        base = _DEFAULTS if config is None else load_config(config)
        settings = changed(base.detection, **detection) if detection else base.detection
        echo = {name: getattr(settings, name) for name in ECHO_SETTINGS if name in settings.model_fields_set}
        floor = base.model_dump(include={"sir_floor_db"}) if base.floor_given and sir_floor_db is OWN_FLOOR else {}

        resolved = _as_goal(base.goal if goal is None else goal)
        resolved.check_loaded()
        _agree(resolved.given(*echo | floor), echo | floor)
        if resolved.given(*ECHO_SETTINGS):
            settings = changed(settings, **resolved.given(*ECHO_SETTINGS))
        if own := dict(resolved.given("detection").get("detection", ())):
            _agree(own, {name: getattr(settings, name) for name in own.keys() & settings.model_fields_set})
            settings = changed(settings, **own)
        echo |= _closed_form_for(resolved, settings)
        inherited = base.goal.terms if resolved.name == base.goal.name else {}
        resolved = _with(resolved, inherited | resolved.given(*inherited) | echo | floor | (terms or {}))

        spoken_for = {"goal", "sir_floor_db"} if goal is not None else set()
        if sir_floor_db is not OWN_FLOOR:
            spoken_for.add("sir_floor_db")
        spoken_for |= settings.model_fields_set if config is None else {*Config.model_fields, *Detection.model_fields}
        floor_given = base.floor_given or sir_floor_db is not OWN_FLOOR
        return cls(resolved.with_floor(sir_floor_db), settings, floor_given, frozenset(spoken_for))

    def goal_of(self, own: Mapping[str, Any]) -> Goal:
        """The goal of a policy that has changes of its `own`, as in `gnn:goal=balanced,fairness=0.5`.

        Another goal than the call's brings its own terms, and its own floor unless one was given for all.
        Constraints hold for all.
        """
        changes = dict(own)
        name = changes.pop("goal", None)
        if name is None or (name == self.goal.name and not is_own(name)):
            return self.goal.changed(**changes)
        other = _as_goal(name)
        if (other.name, other.code_digest) == (self.goal.name, self.goal.code_digest):
            return self.goal.changed(**changes)
        shared = self.goal.given(*ECHO_SETTINGS) | _closed_form_for(other, self.detection)
        shared |= self.goal.given("min_rate_bps", "constraints")
        shared |= _closed_form_for(self.goal, self.detection) if self.goal.constraints else {}
        if self.swept in ("sensing_weight", *named_goal(other.name).terms):
            shared |= self.goal.given(self.swept)
        if self.floor_given:
            shared["sir_floor_db"] = self.goal.sir_floor_db
        return other.changed(**shared | changes)

    def written_into(self, config: Config) -> Config:
        """The config with this goal, as far as a config can hold it. It never holds a goal's code."""
        if not is_own(config.goal.name) and self.goal == Setup.of(config).goal:
            return config
        terms = {name: value for name, value in self.goal.given(*TERMS).items() if not isinstance(value, tuple)}
        content = config.model_dump(exclude_unset=True) | {"goal": terms | {"name": self.goal.name}}
        content |= self.goal.given("sir_floor_db")
        content["detection"] = content.get("detection", {}) | self.goal.given(*ECHO_SETTINGS)
        if self.goal.watches:
            content["detection"] |= dict(self.goal.detection or ())
        return validated(Config, content)

    def shared_by(self, goals: Sequence[Goal]) -> "Setup":
        """For what the policies of a plan or a map have in common: their roles and their detector.

        These follow the policies' goal if all have the same, and else the call's.
        """
        return replace(self, goal=goals[0]) if len(set(goals)) == 1 else self

    def wanted_by(self, goals: Sequence[Goal]) -> Goal:
        """The goal whose wanted rates all policies of a plan or a map are held to."""
        stated = {goal.given("wanted_rate_bps").get("wanted_rate_bps") for goal in goals}
        return goals[0] if len(stated) == 1 and None not in stated else self.goal

    def warn_of_idle_terms(self, goals: Sequence[Goal]) -> None:
        """The wanted rate is never idle, since reports go by it, and nor is the least rate."""
        idle = [term for term in self.goal.given(*TERMS) if term not in ("wanted_rate_bps", "min_rate_bps", self.swept)]
        if idle and all(goal.name != self.goal.name for goal in goals):
            message = (
                f"{idle[0]} is for the goal {self.goal.name}, which no policy pursues; give it to a policy, as in "
                f"gnn:goal={goals[0].name},{idle[0]}=…, or change the goal of the whole call"
            )
            warn(message, stacklevel=3)

    @property
    def named_detector(self) -> str | None:
        return self.detection.detector if "detector" in self.detection.model_fields_set else None

    @property
    def closed_form(self) -> Detection:
        """The settings of `Outcome.detection` in this call, whatever its goal."""
        is_lrt = (self.named_detector or self.goal.detector) == "lrt"
        return changed(self.detection, detector="lrt" if is_lrt else "glrt-local")

    def _unheeded(self, in_closed_form: bool) -> Iterator[str]:
        settings = self.detection
        if settings.expected_rcs_dbsm is not None and self.closed_form.detector != "lrt":
            yield "detection.expected_rcs_dbsm has no effect, since only the detector lrt expects an RCS of its own"
        if in_closed_form and settings.receiver_mismatch:
            yield "detection in closed form leaves out detection.receiver_mismatch, so it is hopeful"

    def review(
        self,
        call: str,
        networks: Iterable[Network],
        allocates: bool = True,
        detects: bool = True,
        in_closed_form: bool = False,
    ) -> None:
        """Warn of settings that this call cannot honour, and once of those that it drops from a network's config."""
        used = {"goal", "sir_floor_db"} if allocates else set()
        if detects or self.goal.uses_echo_snr:
            used.update(Detection.model_fields if detects else ECHO_SETTINGS)
        notes: dict[str, None] = {}
        if allocates and (self.goal.watches or self.goal.constraints):
            used.update(CLOSED_FORM_SETTINGS)
            in_closed_form = True
        if detects or in_closed_form:
            notes |= dict.fromkeys(self._unheeded(in_closed_form))
        for network in networks:
            if "samples" in used and network.num_targets:
                notes |= dict.fromkeys(_beyond_the_model(network, self.detection))
            origin = network.origin
            lost = (
                self.dropped(origin.settings, used) if origin and origin.settings and call not in origin.warned else ""
            )
            if origin and lost:
                origin.warned.add(call)
                notes[f"the network came from a config with {lost}, but {call} takes the defaults; pass config="] = None
            own = network.ue_wanted_rate_bps
            priority = network.ue_priority
            if allocates and not self.goal.has_demands and (own is not None or priority is not None):
                notes["the UEs' wanted rates and priorities steer only the goal service or watch"] = None
            if own is not None and self.goal.given("wanted_rate_bps") and not np.isnan(own).any():
                notes["the goal's wanted rate has no effect, since each UE states its own"] = None
            least = network.ue_min_rate_bps
            is_common = self.goal.min_rate_bps and not isinstance(self.goal.min_rate_bps, tuple)
            if least is not None and is_common and not np.isnan(least).any():
                notes["the goal's least rate has no effect, since each UE states its own"] = None
        for note in notes:
            warn(note, stacklevel=3)

    def dropped(self, settings: dict[str, Any], used: Collection[str]) -> str:
        """In words, those of some earlier settings that a call uses, but leaves at their defaults."""
        return shortened(
            f"{key} {value}" for key, value in settings.items() if key in used and key not in self.spoken_for
        )


@lru_cache(maxsize=64)
def _plain_setup(name: str | None, sir_floor_db: FloorLike) -> Setup:
    """Of a call that gives at most a name and a floor. Resolving would take a tenth of a quick answer's time."""
    return Setup._resolved(None, name, sir_floor_db, None, None)
