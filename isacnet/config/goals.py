"""The named goals. A further one is a further row: every policy, the loss and the reports read it from here."""

from enum import Enum
from typing import NamedTuple

from isacnet.support.errors import InputError, suggestion


class Unset(Enum):
    """Stands for a floor that was not given, since None means no floor."""

    FLOOR = "the goal's own"


OWN_FLOOR = Unset.FLOOR
FloorLike = float | None | Unset


class Named(NamedTuple):
    """The terms of `Goal.utility`, and the floor that the goal brings."""

    meaning: str
    fairness: float = 0.0
    exponent: float = 0.0
    sensing_weight: float = 0.0
    sir_floor_db: float | None = None
    wanted_rate_bps: float | None = None
    """Only `service` has one, and a priority."""
    priority: float | None = None


WANTED_RATE_BPS = 2.5e6

GOALS = {
    "max-min": Named(
        "the highest rate for the worst UE, whatever it costs the others", fairness=1.0, sir_floor_db=-5.0
    ),
    "balanced": Named("the worst UE, the typical UE and the echoes together", fairness=1 / 3, sensing_weight=0.15),
    "proportional-fair": Named("the highest geometric mean of the rates"),
    "sum-rate": Named("the highest total rate, even if weak UEs get none", exponent=1.0),
    "service": Named(
        "each UE's wanted rate first, then fair shares and strong echoes",
        sensing_weight=0.4,
        wanted_rate_bps=WANTED_RATE_BPS,
        priority=1.0,
    ),
}


def named_goal(name: object) -> Named:
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown goal {name!r}; {suggestion(str(name), GOALS)}")
    return GOALS[name]


def check_terms(name: str, fairness: object, wanted_rate_bps: object, priority: object) -> None:
    """Refuse a term that the goal does not have."""
    if named_goal(name).wanted_rate_bps is None:
        if wanted_rate_bps is not None or priority is not None:
            raise InputError(f"wanted rates and priorities are for the goal service, not for {name}")
    elif fairness:
        raise InputError("the goal service has no fairness; its wanted rates and priorities take that place")
