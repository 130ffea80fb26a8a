"""From a search under constraints to an allocation: exact least rates, the proof that there are none, or a solver."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.constrained.common_part import CommonPart, MaxMin, highest_common_part, why_short
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.convex.problem import Links
from isacnet.policies.floor import Reach, floor_in_reach, to_allocation, with_idle_beams
from isacnet.policies.search_result import Search, SearchResult, unsettled_facts
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.margins import TOLERANCE
from isacnet.support import sizes
from isacnet.support.progress import progress


def _allocation(whole: LinkCoefficients, goal: Goal, share: np.ndarray, fill: bool, **facts: Any) -> Allocation:
    """`whole` also has the targets that the search could leave out."""
    share = with_idle_beams(whole, share[None], goal.sir_floor_db)[0]
    return to_allocation(whole.each[0], share, goal.sir_floor_db, fill, **facts)


def common_part_of(problem: Problem, max_min: MaxMin) -> CommonPart | None:
    """None without least rates."""
    least_sinr = problem.linear.sinr
    return highest_common_part(problem.c, least_sinr, problem.goal.sir_floor_db, max_min) if least_sinr.any() else None


def at_common_part(whole: LinkCoefficients, goal: Goal, problem: Problem, common: CommonPart) -> Allocation:
    """The answer where the least rates leave no room."""
    allocation = _allocation(whole, goal, common.share, True, used_fallback=common.used_solver)
    if common.part >= math.exp(-TOLERANCE):
        return allocation
    status = "constraints-unreachable" if common.is_proven_short else "constraints-missed"
    return allocation._changed(status=status, notes=(why_short(problem.c, common, problem.linear.sinr),))


def _finished_by_newton(problem: Problem, start: np.ndarray, reach: Reach | None) -> tuple[np.ndarray, bool]:
    """The local optimum near some shares, or the least miss; and whether the steps converged."""
    from isacnet.policies.convex.interior import polished

    c, goal = problem.c, problem.goal
    safe = None if goal.sir_floor_db is None else (reach or floor_in_reach(c, goal.sir_floor_db)).safe
    links = Links(c.to(dtype=torch.float64))
    flat = np.nan_to_num(links.flat(start[None]), nan=1e-3).clip(1e-15, 1)
    with nullcontext() if c.num_ues <= sizes.UES_FOR_QUICK_PROGRAMS else progress("Finishing with Newton steps"):
        share, converged = polished(links, goal, flat, problem.linear.floor, safe)
    return links.padded(share)[0].numpy(), converged


def _rescued(
    whole: LinkCoefficients, goal: Goal, problem: Problem, search: Search, found: SearchResult, max_min: MaxMin
) -> tuple[Allocation, Reach | None]:
    """For a search that has not settled."""
    reach = common = None
    if found.best_utility[0] == -math.inf:
        asked_db = problem.goal.sir_floor_db
        reach = None if asked_db is None else floor_in_reach(problem.c, asked_db)
        problem = Problem(problem.c, problem.goal.with_floor(reach.floor_db)) if reach else problem
        common = common_part_of(problem, max_min)
        if common and common.part < 1:
            return at_common_part(whole, goal, problem, common), reach
        if found.gave_up[0] or (reach and reach.unreachable):
            found = search(problem.c, problem.goal, True)
    fill = goal.gains_from_scaling_up
    if found.settled[0]:
        return _allocation(whole, goal, np.exp(found.best[0]), fill), reach

    share = np.exp(found.best[0])
    problem.offer(share)
    if common and problem.best is None:
        problem.offer(common.share)
    facts = unsettled_facts(found.outlook[0] - problem.best_utility)
    if problem.c.num_ues <= sizes.UES_FOR_PROGRAMS:
        share, converged = _finished_by_newton(problem, share, reach)
        problem.offer(share)
        facts = {} if converged else unsettled_facts(math.inf)
        facts |= {"used_fallback": True, "notes": ("Newton steps finished the search", *facts.get("notes", ()))}
    return _allocation(whole, goal, share if problem.best is None else problem.best, fill, **facts), reach


def under_constraints(c: LinkCoefficients, goal: Goal, search: Search, last_step: bool, max_min: MaxMin) -> Allocation:
    """Search on one network, and secure the result. Without `last_step`, the last iterate comes back as it is."""
    left, aim = goal.left_to_search(c)
    found = search(left, aim, not last_step)
    if not last_step:
        facts = {} if found.settled[0] else unsettled_facts(found.outlook[0] - found.best_utility[0])
        return _allocation(c, goal, np.exp(found.last[0]), False, **facts)
    if found.settled[0]:
        return _allocation(c, goal, np.exp(found.best[0]), goal.gains_from_scaling_up)
    allocation, reach = _rescued(c, goal, Problem(left, aim), search, found, max_min)
    return reach.stamp(allocation) if reach else allocation
