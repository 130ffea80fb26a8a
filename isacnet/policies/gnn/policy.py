"""`gnn`: local rounds where the goal allows them; for other goals and under a floor, rounds and then the last step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from isacnet.compiled.at_once import Answer
from isacnet.goals.goal import Goal
from isacnet.models.experience import traits, traits_of
from isacnet.models.resolve import Resolved, resolve
from isacnet.physics.coefficients import LinkCoefficients, compiled_coefficients
from isacnet.physics.network import Network
from isacnet.policies.constrained.last_step import under_constraints
from isacnet.policies.floor import to_allocations, with_idle_beams
from isacnet.policies.gnn import at_once
from isacnet.policies.gnn.search import own_answer, run_rounds
from isacnet.policies.last_step import search_and_secure, secure
from isacnet.policies.options import GnnOptions
from isacnet.scoring.allocation import Allocation
from isacnet.support import sizes
from isacnet.support.machine import autocast_ended, side_by_side, threads_for
from isacnet.support.warning import warn

_TRUSTING = "this model was trained on exact gains, so it trusts the belief; train it with scenario.gain_error_db"
_NOT_LOCAL = "with an SIR floor gnn is not local: the floor is checked, and secured, for the whole network"


def resolved_for(goal: Goal, uncertain: bool, options: GnnOptions, device: str) -> Resolved:
    """The model and the engine that these options stand for."""
    return resolve(
        goal, uncertain, checkpoint=options.checkpoint, model=options.model, runtime=options.runtime, device=device
    )


def _noted(allocation: Allocation, *notes: str | None) -> Allocation:
    """The allocation with those of the notes that apply, each of which is also a warning."""
    for note in filter(None, notes):
        warn(note, stacklevel=3)
        allocation = replace(allocation, notes=(*allocation.notes, note))
    return allocation


def bundled_max_min(c: LinkCoefficients, goal: Goal) -> Allocation:
    """Max-min with its bound, on one network whose gains are taken as they are."""
    return search_and_secure(trusted(c), goal, partial(run_rounds, resolve(goal), None), True)[0]


def trusted(c: LinkCoefficients) -> LinkCoefficients:
    """The coefficients, stated to be exact."""
    return replace(c, gain_error_db=torch.zeros_like(c.gain_error_db)) if c.is_uncertain else c


def _allocations(c: LinkCoefficients, goal: Goal, options: GnnOptions, resolved: Resolved) -> list[Allocation]:
    search = partial(run_rounds, resolved, options.rounds)
    if goal.is_constrained:
        return [under_constraints(own, goal, search, options.last_step, bundled_max_min) for own in c.one_by_one()]
    if resolved.is_local and goal.sir_floor_db is None:
        share = np.exp(own_answer(resolved, options.rounds, goal.left_to_search(c)[0], goal))
        return to_allocations(c, with_idle_beams(c, share, None), None, fill=False)
    allocations = search_and_secure(c, goal, search, options.last_step)
    return [replace(one, notes=(*one.notes, _NOT_LOCAL)) for one in allocations] if resolved.is_local else allocations


def gnn(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GnnOptions) -> list[Allocation]:
    """The gains of a batch's networks are all exact or all uncertain."""
    uncertain = bool(networks[0].gain_error_db)
    resolved = resolved_for(goal, uncertain, options, "cpu" if c.is_cpu else str(c.ap.device))
    if resolved.slow_because:
        warn(f"{resolved.slow_because}, so gnn runs in torch, which is slower", stacklevel=2)
    trusting = uncertain and not resolved.hedges
    allocations = _allocations(trusted(c) if trusting or goal.is_constrained else c, goal, options, resolved)
    return [
        _noted(allocation, resolved.experience.far_outside(trait, resolved.is_local), _TRUSTING if trusting else None)
        for allocation, trait in zip(allocations, traits(networks, c), strict=True)
    ]


def _finished(resolved: Resolved, network: Network, goal: Goal, answer: Answer) -> Allocation:
    if answer.standing is None or answer.standing.settled:
        return at_once.as_allocation(answer, network.num_ues, goal)
    with threads_for(0), autocast_ended():
        c = compiled_coefficients([network])
        problem, aim = goal.left_to_search(c)
        found = at_once.as_search(answer, problem.each[0].ap, aim, network.num_ues)
        return secure(c, goal, partial(run_rounds, resolved, None), found, True, left=(problem, aim))[0]


def gnn_at_once(networks: Sequence[Network], goal: Goal, options: GnnOptions) -> list[Allocation | None]:
    """`gnn` on the CPU, straight from the networks of a batch. None for each that needs the general way."""
    uncertain = bool(networks[0].gain_error_db)
    allocations: list[Allocation | None] = [None] * len(networks)
    if not options.runtime or goal.form == "function" or networks[0].precoder != "mr":
        return allocations
    if goal.is_constrained or networks[0].has_min_rates:
        return allocations
    resolved = resolved_for(goal, uncertain, options, "cpu")
    if not at_once.suits_the_call(resolved, goal, options, uncertain):
        return allocations
    suited = [row for row, network in enumerate(networks) if at_once.suits_the_network(resolved, network)]
    notes: dict[int, str | None] = {}

    def work(part: int) -> None:
        rows = suited[part * sizes.NETWORKS_IN_ONE_CALL : (part + 1) * sizes.NETWORKS_IN_ONE_CALL]
        answers = at_once.answers(resolved, [networks[row] for row in rows], goal, options.rounds)
        for row, answer in zip(rows, answers, strict=True):
            if answer.slots:
                allocations[row] = _finished(resolved, networks[row], goal, answer)
                trait = traits_of(networks[row], answer.slots, answer.typical_received_w)
                notes[row] = resolved.experience.far_outside(trait, resolved.is_local)

    if len(suited) > sizes.NETWORKS_IN_ONE_CALL:
        with threads_for(0):
            side_by_side(work, -(-len(suited) // sizes.NETWORKS_IN_ONE_CALL), least=1)
    elif suited:
        work(0)
    return [own and _noted(own, notes[row]) for row, own in enumerate(allocations)]
