"""From the iterates of `gnn` or `gradient` to an allocation that meets the floor: a list of stages."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB, NEPER_PER_DB
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.securing import secured
from isacnet.policies.floor import Reach, floor_in_reach, to_allocation, with_idle_beams
from isacnet.policies.search_result import PROVEN_GAP, UNSETTLED, Search, SearchResult, floor_margin, unsettled_facts
from isacnet.scoring.allocation import Allocation
from isacnet.support import sizes
from isacnet.support.progress import progress


def _as_proven(allocation: Allocation) -> Allocation:
    """Where there is a bound, it alone tells whether the search has settled. It says nothing under a missed floor."""
    if allocation.status == "floor-missed" and allocation.gap is not None:
        return replace(allocation, gap=None, settled=False)
    if allocation.gap is None or allocation.gap <= PROVEN_GAP:
        return allocation
    note = f"the search has not settled: its minimum SINR is only proven within {allocation.gap:.1%} of the optimum"
    return replace(allocation, settled=False, notes=(*allocation.notes, note))


@dataclass
class _Rescue:
    """One network on which the search did not settle, and a later stage may help. Each stage adds to it."""

    c: LinkCoefficients
    goal: Goal
    search: Search
    found: SearchResult
    last_step: bool
    may_finish: bool
    """Whether the gains can be trusted far enough to optimise on them."""
    known_reach: Reach | None = None
    reach: Reach | None = None
    """Found only where no iterate met the floor."""
    share: np.ndarray | None = None
    """[D, K + L] the best shares above the floor that a stage has offered."""
    note: str = ""
    converged: bool = False
    stalled: str = ""
    """Why better powers may exist, whatever is in sight."""
    failures: int = 0

    @property
    def met(self) -> bool:
        """Whether some iterate met the floor."""
        return bool(self.found.best_utility > -math.inf)

    @property
    def unfinished(self) -> bool:
        """Whether the last step may run, and has something to do."""
        return self.last_step and not self.found.settled

    @property
    def floored(self) -> bool:
        """It is unfinished under a floor that not every echo meets."""
        return self.unfinished and self.goal.sir_floor_db is not None and self.c.num_targets > 1

    @property
    def bound(self) -> float | None:
        """The proven bound on the minimum SINR, if there is one."""
        return self.found.bound_of(0)

    @property
    def small(self) -> bool:
        """Whether linear programs are quick on this network."""
        return self.c.num_ues <= sizes.UES_FOR_QUICK_PROGRAMS

    @property
    def floor(self) -> float:
        """With the margin for uncertain gains, as far as the ceiling leaves room."""
        floor_db = self.goal.sir_floor_db or 0
        room_db = (self.reach.ceiling_db - floor_db) / 2 if self.reach else math.inf
        margin_db = floor_margin(self.c).item() / NEPER_PER_DB if self.c.is_uncertain else 0.0
        return 10 ** ((floor_db + min(margin_db, room_db)) / 10)

    @cached_property
    def links(self) -> Links:
        """The network as the solvers take it."""
        return Links(self.c)

    @property
    def last(self) -> np.ndarray:
        """The last iterate's shares, as `Links` has them."""
        return np.nan_to_num(self.links.flat(np.exp(self.found.last)), nan=1e-3).clip(1e-15, 1)

    @property
    def flat_share(self) -> np.ndarray:
        """The best shares on offer, or else the last iterate's, as `Links` has them."""
        return self.last if self.share is None else self.links.flat(self.share[None])

    def utility(self) -> float:
        """The utility of the best shares above the floor so far."""
        return self.found.best_utility.item() if self.share is None else self.links.utility(self.goal, self.flat_share)

    def in_sight(self) -> float:
        """The utility that seems left to gain."""
        return self.found.outlook.item() - self.utility()

    def offer(self, share: np.ndarray, note: str = "") -> None:
        """Keep shares above the floor if they are the best so far."""
        if self.share is None or self.links.utility(self.goal, share) > self.utility():
            self.share = self.links.padded(share)[0].numpy()
            self.note = note


def _find_the_ceiling(r: _Rescue) -> None:
    """The floor may be unreachable. Search again if it must come down, or if the search had given up.

    A bound holds for no lower floor than its own.
    """
    asked_db = r.goal.sir_floor_db or 0
    r.reach = r.known_reach or floor_in_reach(r.c, r.goal.sir_floor_db)
    r.goal = r.goal.with_floor(r.reach.floor_db)
    if (
        r.found.gave_up
        or r.reach.floor_db is None
        or r.reach.floor_db < asked_db - (0 if r.found.proves else FLOOR_TOLERANCE_DB)
    ):
        r.found = r.search(r.c, r.goal, True)


def _keep_the_best_iterate(r: _Rescue) -> None:
    r.share = np.exp(r.found.best[0]) * (r.c.each[0].budget_w > 0)


def _secure_the_floor(r: _Rescue) -> None:
    for share, note in secured(r.links, r.last, r.floor, r.reach.safe if r.reach else None, r.met):
        # Such shares come scaled up to the budgets. A goal that prices watts gets its own scale back.
        if not r.goal.gains_from_scaling_up:
            is_data = r.links.node < r.c.num_ues
            share = share * min(1, r.last[is_data].sum() / share[is_data].sum())
        r.offer(share, note)


def _close_the_gap(r: _Rescue) -> None:
    from isacnet.policies.convex.closing import closed

    start = np.exp(r.found.best[0]) if r.share is None else r.share
    floor = r.floor if r.floored else 0.0
    with nullcontext() if r.small else progress("Finishing with linear programs"):
        r.share, sinr, bound = closed(r.c.each[0], start, floor, r.found.bound.item())
    r.found.bound[0] = bound
    r.converged = sinr >= (1 - PROVEN_GAP) * bound
    r.note = "linear programs finished the search"


def _finish_by_programs(r: _Rescue) -> None:
    from isacnet.policies.convex.rebalance import rebalanced

    assert r.share is not None
    needed = r.reach.safe > 0 if r.reach else None
    with nullcontext() if r.small else progress("Finishing with linear programs"):
        share, r.converged, r.failures = rebalanced(r.links, r.goal, r.flat_share, r.floor, needed)
    r.share = r.links.padded(share)[0].numpy()
    r.note = "a linear program failed to finish the search" if r.failures else "linear programs finished the search"


def _finish_by_newton(r: _Rescue) -> None:
    from isacnet.policies.convex.interior import ROUND_OFF, polished

    safe = (r.reach or floor_in_reach(r.c, r.goal.sir_floor_db)).safe if r.floored else None
    links = Links(r.c.to(dtype=torch.float64))
    with nullcontext() if r.small else progress("Finishing with Newton steps"):
        share, r.converged = polished(links, r.goal, r.flat_share, r.floor, safe)
    r.offer(share, "Newton steps finished the search")
    r.stalled = "" if r.converged else f"the search has not settled: better powers may exist. {ROUND_OFF}"


def _finish(r: _Rescue) -> None:
    """The linear programs need a utility of concave terms that they know."""
    if r.goal.form == "function":
        _finish_by_newton(r)
    elif r.floored:
        _finish_by_programs(r)


def _worth_finishing(r: _Rescue) -> bool:
    return r.may_finish and r.c.num_ues <= sizes.UES_FOR_PROGRAMS and (r.small or r.in_sight() > UNSETTLED)


# In order, each with its condition.
_STAGES: list[tuple[Callable[[_Rescue], None], Callable[[_Rescue], object]]] = [
    (_find_the_ceiling, lambda r: not r.met and r.goal.sir_floor_db is not None),
    (_keep_the_best_iterate, lambda r: r.unfinished and r.met),
    (_secure_the_floor, lambda r: r.floored and not (r.met and r.small)),
    (_close_the_gap, lambda r: r.unfinished and r.found.proves and r.c.num_ues <= sizes.UES_FOR_PROGRAMS),
    (_finish, lambda r: r.unfinished and not r.converged and _worth_finishing(r)),
]


@torch.inference_mode()
def _rescued(whole: LinkCoefficients, asked_db: float | None, r: _Rescue) -> Allocation:
    """`whole` also has the targets that the search could leave out."""
    for stage, applies in _STAGES:
        if applies(r):
            stage(r)
    facts = {} if r.found.settled or r.converged or r.bound or not r.may_finish else unsettled_facts(r.in_sight())
    if r.stalled:
        facts = {"settled": False, "notes": (r.stalled,)}
    if r.note:
        facts |= {"used_fallback": True, "solver_failures": r.failures, "notes": (r.note, *facts.get("notes", ()))}
    share = r.found.shares(r.last_step) if r.share is None else r.share[None]
    fill = r.last_step and r.goal.gains_from_scaling_up
    share = with_idle_beams(whole, share, asked_db)[0]
    allocation = to_allocation(whole.each[0], share, asked_db, fill, r.bound, **facts)
    allocation = r.reach.stamp(allocation) if r.reach else allocation
    return _as_proven(allocation)


def secure(
    c: LinkCoefficients,
    goal: Goal,
    search: Search,
    found: SearchResult,
    last_step: bool,
    reach: Reach | None = None,
    finish: bool = True,
    left: tuple[LinkCoefficients, Goal] | None = None,
) -> list[Allocation]:
    """Allocations from what a search has `found`. Each network that has not settled goes through the stages.

    Without `last_step`, the last iterate comes back as it is, above the floor or not. Without `finish`, or on
    uncertain gains, the stages only secure the floor. `reach` is that of a lone network, and `left` the goal's
    `left_to_search`, if they are known.
    """
    problem, aim = left or goal.left_to_search(c)
    share = with_idle_beams(c, found.shares(last_step), goal.sir_floor_db)
    fill = last_step and goal.gains_from_scaling_up
    allocations = []
    for row, settled in enumerate(found.settled.tolist()):
        if not settled and (found.proves or aim.sir_floor_db is not None or aim.form == "function"):
            rows = slice(row, row + 1)
            may_finish = finish and not c.is_uncertain
            rescue = _Rescue(problem.select(rows), aim, search, found.select(row), last_step, may_finish, reach)
            allocations.append(_rescued(c.select(rows), goal.sir_floor_db, rescue))
        else:
            facts = {} if settled else unsettled_facts(float(found.outlook[row] - found.best_utility[row]))
            allocation = to_allocation(c.each[row], share[row], goal.sir_floor_db, fill, found.bound_of(row), **facts)
            allocations.append(_as_proven(allocation))
    return allocations


def search_and_secure(
    c: LinkCoefficients, goal: Goal, search: Search, last_step: bool, reach: Reach | None = None, finish: bool = True
) -> list[Allocation]:
    """Run a search on what the goal leaves to search for, and `secure` its result."""
    left = goal.left_to_search(c)
    return secure(c, goal, search, search(*left, False), last_step, reach, finish, left)
