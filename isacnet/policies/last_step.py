"""From the iterates of `gnn` or `gradient` to an allocation that meets the floor: a list of stages."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB
from isacnet.physics.network import Network
from isacnet.policies.convex.boost import boosted
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import mixed_with_safe
from isacnet.policies.floor import Reach, floor_in_reach, to_allocations, with_idle_beams
from isacnet.policies.search_result import UNSETTLED, Search, SearchResult, left_to_search
from isacnet.scoring.allocation import Allocation
from isacnet.support import sizes
from isacnet.support.progress import progress


def _unsettled(left: float) -> dict[str, Any]:
    if left <= UNSETTLED:
        return {}
    amount = f"about {-math.expm1(-left):.0%} may be left to gain" if left < 0.5 else "much may be left to gain"
    return {"settled": False, "notes": (f"the search has not settled: {amount}; check with `optimal` if it fits",)}


@dataclass
class _Rescue:
    """One network under a floor, on which the search did not settle. Each stage adds to it."""

    c: LinkCoefficients
    goal: Goal
    search: Search
    found: SearchResult
    last_step: bool
    reach: Reach | None = None
    """Known only where no iterate met the floor."""
    share: np.ndarray | None = None
    """The best shares above the floor that a stage has offered."""
    note: str = ""
    converged: bool = False
    failures: int = 0

    @property
    def met(self) -> bool:
        return bool(self.found.best_utility > -math.inf)

    @property
    def unfinished(self) -> bool:
        return self.last_step and not self.found.settled and self.goal.sir_floor_db is not None

    @property
    def small(self) -> bool:
        return self.c.num_ues <= sizes.UES_FOR_QUICK_PROGRAMS

    @property
    def floor(self) -> float:
        return 10 ** ((self.goal.sir_floor_db or 0) / 10)

    @cached_property
    def links(self) -> Links:
        return Links(self.c)

    @cached_property
    def light(self) -> np.ndarray:
        return self.links.illumination()

    @property
    def last(self) -> np.ndarray:
        return np.nan_to_num(self.links.flat(np.exp(self.found.last)), nan=1e-3).clip(1e-15, 1)

    def utility(self) -> float:
        return self.found.best_utility.item() if self.share is None else self.links.utility(self.goal, self.share)

    def in_sight(self) -> float:
        return self.found.outlook.item() - self.utility()

    def offer(self, share: np.ndarray | None, note: str = "") -> None:
        if share is not None and (self.share is None or self.links.utility(self.goal, share) > self.utility()):
            self.share, self.note = share, note


def _find_the_ceiling(r: _Rescue) -> None:
    """The floor may be unreachable. Search again if it must come down, or if the search had given up."""
    asked_db, r.reach = r.goal.sir_floor_db or 0, floor_in_reach(r.c, r.goal.sir_floor_db)
    r.goal = r.goal.with_floor(r.reach.floor_db)
    if r.found.gave_up or r.reach.floor_db is None or r.reach.floor_db < asked_db - FLOOR_TOLERANCE_DB:
        r.found = r.search(r.c, r.goal, True)


def _keep_the_best_iterate(r: _Rescue) -> None:
    r.offer(r.links.flat(np.exp(r.found.best)))


def _raise_the_purest_links(r: _Rescue) -> None:
    r.offer(boosted(r.links, r.light, r.last, r.floor))


def _mix_in_the_ceilings_powers(r: _Rescue) -> None:
    assert r.reach
    r.offer(mixed_with_safe(r.links, r.last, r.reach.safe, r.floor))


def _top_up_by_program(r: _Rescue) -> None:
    from isacnet.policies.convex.top_up import topped_up

    assert r.reach
    with progress("Securing the floor"):
        r.offer(topped_up(r.links, r.light, r.last, r.reach.safe, r.floor), "a linear program secured the floor")


def _finish_by_programs(r: _Rescue) -> None:
    from isacnet.policies.convex.rebalance import rebalanced

    assert r.share is not None
    needed = r.reach.safe > 0 if r.reach else None
    with nullcontext() if r.small else progress("Finishing with linear programs"):
        r.share, r.converged, r.failures = rebalanced(r.links, r.goal, r.share, r.floor, needed)
    r.note = "a linear program failed to finish the search" if r.failures else "linear programs finished the search"


def _worth_programs(r: _Rescue) -> bool:
    return r.c.num_ues <= sizes.UES_FOR_PROGRAMS and (r.small or r.in_sight() > UNSETTLED)


# In order, each with its condition.
_STAGES: list[tuple[Callable[[_Rescue], None], Callable[[_Rescue], object]]] = [
    (_find_the_ceiling, lambda r: not r.met),
    (_keep_the_best_iterate, lambda r: r.unfinished and r.met),
    (_raise_the_purest_links, lambda r: r.unfinished and not (r.met and r.small)),
    (_mix_in_the_ceilings_powers, lambda r: r.unfinished and not r.met and r.small),
    (_top_up_by_program, lambda r: r.unfinished and r.reach and not r.small),
    (_finish_by_programs, lambda r: r.unfinished and _worth_programs(r)),
]


def _rescued(network: Network, r: _Rescue) -> Allocation:
    asked_db = r.goal.sir_floor_db
    for stage, applies in _STAGES:
        if applies(r):
            stage(r)
    facts = {} if r.found.settled or r.converged else _unsettled(r.in_sight())
    if r.note:
        facts |= {"used_fallback": True, "solver_failures": r.failures, "notes": (r.note, *facts.get("notes", ()))}
    share = r.found.shares(r.last_step) if r.share is None else r.links.padded(r.share).numpy()
    (allocation,) = to_allocations([network], r.c, share, asked_db, r.last_step, **facts)
    return r.reach.stamp(allocation) if r.reach else allocation


def search_and_secure(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, search: Search, last_step: bool
) -> list[Allocation]:
    """Without `last_step`, the last iterate comes back as it is, above the floor or not."""
    problem, aim = left_to_search(c, goal)
    found = search(problem, aim, False)
    open_rows = (~found.settled).nonzero()[0].tolist()
    retried = {
        row: _rescued(networks[row], _Rescue(c.select(slice(row, row + 1)), goal, search, found.select(row), last_step))
        for row in (open_rows if aim.sir_floor_db is not None else ())
    }
    if len(retried) == len(networks):
        return list(retried.values())
    share = with_idle_beams(c, found.shares(last_step), goal.sir_floor_db)
    allocations = to_allocations(networks, c, share, goal.sir_floor_db, last_step)
    for row in open_rows:
        left = float(found.outlook[row] - found.best_utility[row])
        allocations[row] = retried.get(row) or replace(allocations[row], **_unsettled(left))
    return allocations
