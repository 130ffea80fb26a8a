"""`opc`, `opc-sensing` and `optimal`: the floor's ceiling first, then a solver."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.policies.constrained.last_step import at_common_part, common_part_of
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.convex.problem import Links, Solved, is_convex
from isacnet.policies.floor import floor_in_reach, to_allocations, with_idle_beams
from isacnet.policies.gnn.policy import bundled_max_min
from isacnet.policies.options import NoOptions, SensingOptions
from isacnet.scoring.allocation import Allocation
from isacnet.support import limits

_SMALL_GAP = 0.005
_NOT_CERTIFIED = "not certified: for this goal `optimal` is the best local optimum from several starts"

Solver = Callable[[LinkCoefficients, float, np.ndarray | None], Solved]


def _solve(c: LinkCoefficients, goal: Goal, solver: Solver, raise_to_db: float | None = None) -> Allocation:
    reach = floor_in_reach(c, goal.sir_floor_db, raise_to_db)
    links = Links(c if goal.with_floor(reach.floor_db).needs_beams(c) else c.without_targets())
    if reach.floor_db is not None and c.num_targets > 1:
        solved = solver(c, 10 ** (reach.floor_db / 10), reach.safe)
    else:
        solved = solver(links.coefficients, 0.0, None)

    notes = [solved.stalled]
    facts: dict[str, Any] = {"solver_failures": solved.failures, "settled": not solved.stalled}
    if solved.bound is not None:
        gap = max(0.0, 1 - links.score(solved.share)[0] / solved.bound)
        facts |= {"min_sinr_bound": solved.bound, "gap": gap, "settled": bool(gap <= _SMALL_GAP)}
        if gap > _SMALL_GAP:
            notes.append(f"the optimum is not certified: the minimum SINR is {gap:.2%} under the upper bound")
    if not (goal.is_max_min or is_convex(goal, c.num_targets)):
        notes.append(_NOT_CERTIFIED)
    share = with_idle_beams(c, links.padded(solved.share).numpy(), reach.floor_db)
    facts["notes"] = tuple(filter(None, notes))
    return reach.stamp(to_allocations(c, share, goal.sir_floor_db, goal.gains_from_scaling_up, **facts)[0])


def opc(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: NoOptions | SensingOptions
) -> list[Allocation]:
    """Max-min under the goal's floor, whatever else the goal asks for."""
    from isacnet.policies.convex.sca import solve_sca

    raise_to_db = options.backoff_db if isinstance(options, SensingOptions) else None
    return [_solve(c, MAX_MIN.with_floor(goal.sir_floor_db), solve_sca, raise_to_db)]


def _certified_max_min(c: LinkCoefficients, goal: Goal) -> Allocation:
    from isacnet.policies.convex.relaxation import solve_relaxation

    links_per_ue = int((c.path_gain[..., : c.num_ues] > 0).sum(1).max())
    limits.check("APs of one UE for `optimal`", links_per_ue, limits.OPTIMAL_LINKS_PER_UE)
    return _solve(c, goal, solve_relaxation)


def _out_of_reach(c: LinkCoefficients, goal: Goal) -> Allocation | None:
    """The answer if the least rates leave no room."""
    left, aim = goal.left_to_search(c)
    reach = floor_in_reach(left, aim.sir_floor_db)
    problem = Problem(left, aim.with_floor(reach.floor_db))
    common = common_part_of(problem, bundled_max_min)
    if not common or common.part >= 1:
        return None
    return reach.stamp(at_common_part(c, goal, problem, common_part_of(problem, _certified_max_min) or common))


def optimal(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: NoOptions) -> list[Allocation]:
    """The yardstick for one network: certified for max-min, global for least-power, and else the best local optimum."""
    if goal.is_max_min:
        return [_certified_max_min(c, goal)]
    from isacnet.policies.convex.interior import solve_locally

    short = _out_of_reach(c, goal) if goal.min_rate_bps is not None else None
    return [short or _solve(c, goal, partial(solve_locally, goal=goal))]
