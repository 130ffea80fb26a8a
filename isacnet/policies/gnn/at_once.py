"""The usual call of `gnn`: small networks under MR go from their arrays to their powers in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacnet.compiled import at_once
from isacnet.compiled.at_once import Answer
from isacnet.compiled.scores import check_finite
from isacnet.goals.goal import Goal
from isacnet.models.graph import CROWDING, hears_everyone
from isacnet.models.resolve import Resolved
from isacnet.physics.formulas import meets_floor
from isacnet.physics.links import held_arrays, is_held_under_mr
from isacnet.physics.network import Network
from isacnet.policies.gnn.stopping import record, rules_for
from isacnet.policies.options import GnnOptions
from isacnet.policies.search_result import SearchResult
from isacnet.scoring.allocation import Allocation


def suits_the_call(resolved: Resolved, goal: Goal, options: GnnOptions, uncertain: bool) -> bool:
    """Whether nothing in a call needs Python between the statistics and the verdict."""
    if resolved.weights is None or goal.form == "function" or goal.for_each_ue:
        return False
    if resolved.is_local:
        return goal.sir_floor_db is None and (resolved.hedges or not uncertain)
    return options.last_step and not (options.rounds or uncertain)


def suits_the_network(resolved: Resolved, network: Network) -> bool:
    """Whether its statistics are held and have a closed form, and it is so small that every node hears every other."""
    k, m, targets, _ = network.shape
    settings = resolved.model.settings
    if not is_held_under_mr(network):
        return False
    pilots = network.pilot_index.tolist()
    on_one_pilot = max(map(pilots.count, set(pilots))) if k <= CROWDING * settings.ue_neighbours else k
    return hears_everyone(k, m, 0 if resolved.is_local else targets, 2 * (on_one_pilot - 1), settings)


def answers(resolved: Resolved, networks: Sequence[Network], goal: Goal, rounds: int | None) -> list[Answer]:
    """Of networks of one shape. The interpreter is free for other threads meanwhile."""
    assert resolved.weights
    k, _, targets, _ = networks[0].shape
    aim = goal if targets > 1 else goal.with_floor(None)
    with_beams = bool(aim.sensing_weight) or aim.sir_floor_db is not None
    given = list(map(held_arrays, networks))
    if resolved.is_local:
        usual = resolved.model.rounds_for(goal)
        return at_once.by_local_rounds(given, aim.compiled, resolved.weights, rounds or usual, with_beams)
    has_floor = goal.sir_floor_db is not None
    return at_once.searched(given, aim.compiled, resolved.weights, rules_for(aim, k), with_beams, has_floor)


def as_allocation(answer: Answer, num_ues: int, goal: Goal) -> Allocation:
    """Of an answer that needs no last step."""
    check_finite(answer.lowest_sinr)
    facts: dict[str, Any] = {"sir_floor_db": goal.sir_floor_db}
    if not meets_floor(answer.lowest_sir, goal.sir_floor_db):
        facts["status"] = "floor-missed"
    elif answer.standing and goal.is_max_min:
        bound = answer.standing.bound
        facts |= {"min_sinr_bound": bound, "gap": max(0.0, 1 - answer.lowest_sinr / bound)}
    return Allocation._of(answer.power_w[:num_ues], answer.power_w[num_ues:], facts)


def as_search(answer: Answer, ap: np.ndarray, goal: Goal, num_ues: int) -> SearchResult:
    """Of an answer that has not settled, for the last step. `ap` [D, nodes] has the AP of each link of its problem."""
    assert answer.standing and answer.log_shares is not None
    rules = rules_for(goal, num_ues)
    found = SearchResult.blank(1, len(ap), ap.shape[1], rules.proves)
    record(found, 0, rules, answer.standing, answer.log_shares[:, np.arange(ap.shape[1]), ap])
    return found
