"""Column generation: the one loop behind the linear programs that finish a search.

A UE's signal and all disturbances are linear in the power of a node with a fixed split over its APs. So a program can
mix such splits, which are its columns, and its prices tell which splits to offer to the next.
"""

from typing import NamedTuple, Protocol

import numpy as np

# A program is exact only at the present powers, so its proposal may overshoot.
_LENGTHS = (1, 0.5, 0.2)


class Point(NamedTuple):
    """Shares of the budgets at which the busiest AP is at its own."""

    share: np.ndarray
    worth: float
    """By the exact formulas; minus infinity under the floor."""


class Master(Protocol):
    """A goal's program over the splits on offer."""

    def at(self, share: np.ndarray) -> Point:
        """The shares, scaled up to the budgets and scored."""

    def proposal(self, now: Point) -> np.ndarray | None:
        """The shares that the program around `now` proposes, or None if it fails."""

    def has_converged(self, before: Point, now: Point) -> bool:
        """Judge a step by the last program's prices. If it is not the last, put their cheapest splits on offer."""


class Generated(NamedTuple):
    """How column generation ended."""

    share: np.ndarray
    converged: bool
    failures: int = 0


def generated(master: Master, start: np.ndarray, most_programs: int) -> Generated:
    """Improve shares that are above the floor, until the `master` has converged."""
    now = master.at(start)
    for _ in range(most_programs):
        proposal = master.proposal(now)
        if proposal is None:
            return Generated(now.share, False, 1)
        before = now
        trials = (master.at(before.share + length * (proposal - before.share)) for length in _LENGTHS)
        now = next((trial for trial in trials if trial.worth > before.worth), before)
        if master.has_converged(before, now):
            return Generated(now.share, True)
    return Generated(now.share, False)
