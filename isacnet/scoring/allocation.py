"""The powers that a policy gave to a network."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np

from isacnet.goals.goal import Goal

Status = Literal[
    "ok", "partial-coverage", "floor-missed", "floor-unreachable", "constraints-missed", "constraints-unreachable"
]


@dataclass(frozen=True, eq=False)
class Allocation:
    """Powers for one network, and what the policy knows about them."""

    data_power_w: np.ndarray
    """η, [K, M]; zero off the serving links."""
    sensing_power_w: np.ndarray
    """μ, [L, M]; zero off the illuminating links."""
    _: KW_ONLY
    status: Status = "ok"
    policy: str = ""
    sir_floor_db: float | None = None
    """The floor that was allocated for: lower than the one asked for if that was unreachable."""
    sir_ceiling_db: float | None = None
    """The highest reachable floor, if the policy had to compute it."""
    min_sinr_bound: float | None = None
    """From `gnn` and `optimal`, for max-min on exact gains: no powers above the floor give a higher minimum SINR."""
    gap: float | None = None
    """1 − minimum SINR / bound."""
    used_fallback: bool = False
    """Linear programs or Newton steps had a hand in the powers."""
    solver_failures: int = 0
    notes: tuple[str, ...] = ()
    goal: Goal | None = None
    """The goal that was asked for, with its floor."""
    settled: bool | None = True
    """False if the search ended before it had converged, so that better powers may exist. The notes say more.
    None where the gains are uncertain, so that nobody knows."""
    unserved_ues: tuple[int, ...] = ()
    """UEs that no AP reaches. They get no power, and do not count in the goal."""
    unseen_targets: tuple[int, ...] = ()
    """Targets that no AP lights, or whose receivers do not hear them. The floor holds for the others."""
    margins: dict[str, float] = field(default_factory=dict)
    """The least margin of each constraint, by name, which is met from 0 up. `min_rate` is log(SINR/least SINR)."""

    @classmethod
    def _of(cls, data_power_w: np.ndarray, sensing_power_w: np.ndarray, facts: dict[str, Any]) -> "Allocation":
        """As the constructor, in a fifth of its time."""
        return _BLANK._changed(data_power_w=data_power_w, sensing_power_w=sensing_power_w, margins={}, **facts)

    def _changed(self, **facts: Any) -> "Allocation":
        """As `dataclasses.replace`, in a tenth of its time."""
        copy = object.__new__(Allocation)
        vars(copy).update(vars(self), **facts)
        return copy


_BLANK = Allocation(np.zeros(0), np.zeros(0))
