"""The named goals and their settings. A further goal is a further row, and everything else reads it from here."""

from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import PureWindowsPath
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from isacnet.config.base import Fraction, MinRate, Positive, Priority, SensingWeight, Settings, Wanted, is_own
from isacnet.support.errors import InputError, suggestion


class Unset(Enum):
    """Stands for a floor that was not given, since None means no floor."""

    FLOOR = "the goal's own"


OWN_FLOOR = Unset.FLOOR
FloorLike = float | None | Unset

WANTED_RATE_BPS = 2.5e6
DEMANDS = ("wanted_rate_bps", "priority")
ANY_UTILITY = "any-utility"
"""In training, a family of random utilities. A model that has met it serves every goal that is given as a function."""


class NamedGoal(NamedTuple):
    """What a goal's name stands for."""

    meaning: str
    terms: Mapping[str, float]
    """The settings that it takes beside `sensing_weight` and `min_rate_bps`, with their defaults."""
    form: str = "mean"
    """How its utility is written: as a weighted `mean`, as `service`, or as a `function`."""
    function: Callable[..., Any] | None = None
    """Of an `Outcome` and the terms."""
    exponent: float = 0.0
    """Of the power mean of the SEs: 0 is geometric, 1 arithmetic."""
    sensing_weight: float = 0.0
    sir_floor_db: float | None = None
    detector: str | None = None
    """The one that leads in plans and reports, if the goal has a preference."""
    is_local: bool = False
    """Its UEs' term is that of `service`, and each node can know its own slopes."""
    watches: bool = False
    """Its sensing term is in the targets' chances of detection, and not in the beams' SNRs."""
    needs_min_rate: bool = False
    """Its utility cares nothing for the UEs."""


def energy_efficiency(outcome: Any, amplifier_efficiency: float, fixed_power_w: float) -> Any:
    """The log of the bits per joule."""
    drawn_w = outcome.sent_w / amplifier_efficiency + fixed_power_w
    return (outcome.rate_bps.sum(-1) / drawn_w.sum(-1)).log()


def least_power(outcome: Any) -> Any:
    """Minus the log of all that the APs send."""
    return -outcome.sent_w.sum(-1).log()


def echoes_alone(outcome: Any) -> Any:
    """Nothing, so that the sensing term is the whole utility."""
    return outcome.sinr.new_zeros(len(outcome.sinr))


_USUAL_DEMANDS = {"wanted_rate_bps": WANTED_RATE_BPS, "priority": 1.0}

GOALS = {
    "max-min": NamedGoal(
        "the highest rate for the worst UE, whatever it costs the others", {"fairness": 1.0}, sir_floor_db=-5.0
    ),
    "balanced": NamedGoal(
        "the worst UE, the typical UE and the echoes together", {"fairness": 1 / 3}, sensing_weight=0.15
    ),
    "proportional-fair": NamedGoal("the highest geometric mean of the rates", {"fairness": 0.0}),
    "sum-rate": NamedGoal("the highest total rate, even if weak UEs get none", {"fairness": 0.0}, exponent=1.0),
    "service": NamedGoal(
        "each UE's wanted rate first, then fair shares and strong echoes",
        _USUAL_DEMANDS,
        form="service",
        sensing_weight=0.4,
        detector="glrt-local",
        is_local=True,
    ),
    "watch": NamedGoal(
        "each UE's wanted rate first, then fair shares and targets that are detected",
        _USUAL_DEMANDS,
        form="function",
        sensing_weight=12.0,
        detector="lrt",
        is_local=True,
        watches=True,
    ),
    "energy-efficiency": NamedGoal(
        "the most bits per joule, even if weak UEs get none",
        {"amplifier_efficiency": 0.4, "fixed_power_w": 1.025},
        form="function",
        function=energy_efficiency,
    ),
    "least-power": NamedGoal(
        "the least power that gives each UE its least rate", {}, "function", least_power, needs_min_rate=True
    ),
    "sensing-first": NamedGoal(
        "the strongest echoes that leave each UE its least rate",
        {},
        "function",
        echoes_alone,
        sensing_weight=1.0,
        needs_min_rate=True,
    ),
}
SELF_CONTAINED = tuple(name for name, row in GOALS.items() if not row.needs_min_rate)
"""The goals whose name alone poses a problem."""
_OWN = NamedGoal("the highest value of your own utility", _USUAL_DEMANDS, form="function")


def named_goal(name: object) -> NamedGoal:
    if is_own(name):
        return _OWN
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown goal {name!r}; {suggestion(str(name), GOALS)}")
    return GOALS[name]


def plain_name(name: str) -> str:
    """A user's goal without the folders of its file, since results are passed on."""
    source, colon, function = name.rpartition(":")
    return PureWindowsPath(source).name + colon + function


def name_of(goal: Any) -> str | None:
    """Of anything that stands for a goal. A function's is only known to be a user's own."""
    return "own:function" if callable(goal) else getattr(goal, "name", goal)


def term_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Take out of a call's further keywords those that change its goal."""
    terms = {"sensing_weight": keywords.pop("sensing_weight", None)}
    for keyword, term in ("wanted_mbps", "wanted_rate_bps"), ("min_mbps", "min_rate_bps"):
        if (mbps := keywords.pop(keyword, None)) is not None:
            try:
                terms[term] = 1e6 * np.asarray(mbps, float)
            except (TypeError, ValueError):
                raise InputError(f"{keyword} must hold numbers, not text or objects") from None
    return {term: value for term, value in terms.items() if value is not None}


def check_terms(name: str, given: Mapping[str, Any]) -> None:
    """Refuse a term that the goal does not have. Any goal has a fairness of zero."""
    known = {"sensing_weight", "min_rate_bps", *named_goal(name).terms}
    for term, value in given.items():
        if term in known or value is None or (term == "fairness" and not value):
            continue
        owners = [other for other, row in GOALS.items() if term in row.terms]
        if len(owners) > 1 and term not in DEMANDS:
            raise InputError(f"the goal {name} has no {term}; that is for {', '.join(owners)}")
        what = "wanted rates and priorities are" if term in DEMANDS else f"{term} is"
        raise InputError(f"{what} for the goal {' or '.join(owners)}, not for {name}")


class GoalSetting(Settings):
    """A named goal, with any changes to its terms. The name alone will do."""

    name: str = "max-min"
    fairness: Fraction | None = None
    sensing_weight: SensingWeight | None = None
    wanted_rate_bps: Wanted | None = None
    priority: Priority | None = None
    amplifier_efficiency: Annotated[float, Field(ge=1e-3, le=1)] | None = None
    fixed_power_w: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    min_rate_bps: MinRate | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"name": given}

    @field_validator("name")
    @classmethod
    def _without_folders(cls, name: str) -> str:
        return plain_name(name)

    @model_validator(mode="after")
    def _known(self) -> Self:
        check_terms(self.name, self.terms)
        return self

    @property
    def terms(self) -> dict[str, float]:
        """Those that were given."""
        return {term: value for term, value in self if term != "name" and value is not None}


TERMS = tuple(term for term in GoalSetting.model_fields if term != "name")


class GoalFamily(Settings):
    """One kind of goal in a training mix. Each drop draws its own weights from the ranges."""

    name: str = "max-min"
    weight: Positive = 1.0
    fairness: tuple[Fraction, Fraction] | None = None
    sensing_weight: tuple[SensingWeight, SensingWeight] | None = None
    wanted_rate_bps: tuple[Wanted, Wanted] | None = None
    priority: tuple[Priority, Priority] | None = None
    floor: bool | None = None
    """Whether the drops get their family's floors. Default: if the named goal brings a floor."""

    @model_validator(mode="after")
    def _known(self) -> Self:
        ranges = {term: getattr(self, term) for term in ("fairness", *DEMANDS)}
        if is_own(self.name):
            raise InputError("a config never loads code; train for a goal of your own with --goal FILE.py:NAME")
        if self.name != ANY_UTILITY:
            check_terms(self.name, ranges)
        elif any(ranges.values()):
            raise InputError(f"{ANY_UTILITY} draws its own terms")
        return self
