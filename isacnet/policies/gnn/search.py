"""Running a model on a batch, by the engine that it was resolved to. Each network stops as soon as it has settled."""

from contextlib import nullcontext

import numpy as np

from isacnet.goals.goal import Goal
from isacnet.models.resolve import Resolved
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.precoders.registry import quick_way
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.gnn.in_kernels import last_round_in_kernels, search_in_kernels
from isacnet.policies.gnn.in_torch import one_pass, search_in_torch
from isacnet.policies.gnn.loud_beams import without_loud_beams
from isacnet.policies.gnn.stopping import rules_for
from isacnet.policies.gnn.under_constraints import search_under_constraints
from isacnet.policies.search_result import SearchResult
from isacnet.support import sizes
from isacnet.support.progress import progress

# The local rounds were trained on the usual radios. Plain ones after them cost little beside the others' statistics.
# With one power for each UE, as under centralised precoding, they settle sooner.
_MORE_FOR_SERVICE, _MORE_IF_SPLIT, _MORE_FOR_WATCH = 124, 20, 8


def _forward(resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal) -> np.ndarray:
    if resolved.on(c).weights is None:
        return one_pass(resolved, rounds, c, goal)
    usual = resolved.model.rounds_for(goal)
    return last_round_in_kernels(resolved, c, goal, rounds or usual)


def own_answer(resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal) -> np.ndarray:
    """[B, D, K + L] the log shares of the APs' budgets that the model gives, with no last step."""
    # On uncertain gains, plain rounds would undo what the learned ones hedge.
    if rounds or not resolved.is_local or c.is_uncertain or all(quick_way(own.network) for own in c.sources):
        return _forward(resolved, rounds, c, goal)
    usual = resolved.model.rounds_for(goal)
    if goal.watches:
        return _forward(resolved, usual + _MORE_FOR_WATCH, c, goal)
    more = _MORE_IF_SPLIT if c.is_split else _MORE_FOR_SERVICE
    return without_loud_beams(c, goal, _forward(resolved, usual + more, c, goal))


def _search(
    resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal, patient: bool, all_targets: bool
) -> SearchResult:
    rules = rules_for(goal, c.num_ues, rounds, patient)
    is_large = c.num_aps > sizes.APS_WORTH_PROGRESS
    engine = search_in_torch if resolved.weights is None else search_in_kernels
    with progress("Rounds", len(rules.tolerance) - 1) if is_large else nullcontext(lambda: None) as report:
        return engine(resolved, c, goal, rules, all_targets, report)


def _constrained(
    resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal, patient: bool
) -> SearchResult:
    if resolved.searches:
        return search_under_constraints(resolved, rounds, c, goal, patient)
    return Problem(c, goal).standing_on(own_answer(resolved, rounds, c, goal)[0].astype(float))


def run_rounds(
    resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal, patient: bool = True
) -> SearchResult:
    """Exactly `rounds` rounds, or by default until each network settles. Unless `patient`, it may also give up.

    A target can be drowned by strong transmitters far away, which do not hear its price and so never yield. Networks
    that do not settle under a floor therefore run again with all targets heard, and a patient search starts so.
    """
    resolved = resolved.on(c)
    if goal.is_constrained:
        return SearchResult.joined([_constrained(resolved, rounds, own, goal, patient) for own in c.one_by_one()])
    # On uncertain gains, to pick the best round or to stop by the believed utility would be to trust the belief again.
    if not resolved.searches or c.is_uncertain:
        return SearchResult.at(c, goal, own_answer(resolved, rounds, c, goal))

    hears_some = c.num_targets > resolved.model.settings.target_neighbours
    may_widen = not rounds and goal.sir_floor_db is not None and hears_some
    found = _search(resolved, rounds, c, goal, patient, may_widen and patient)
    if may_widen and not patient:
        is_worth_it = ~found.settled & (np.isinf(found.best_utility) | (c.num_ues <= sizes.UES_FOR_A_SECOND_SEARCH))
        for row in is_worth_it.nonzero()[0].tolist():
            found.take_over(row, _search(resolved, rounds, c.select(slice(row, row + 1)), goal, patient, True))
    return found
