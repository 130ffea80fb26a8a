"""`gnn`: local rounds for `service`; for other goals and under a floor, rounds and then the last step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import nn

from isacnet.goals.goal import Goal
from isacnet.models.access import trained_for
from isacnet.models.base import RoundsModel
from isacnet.models.checkpoint import Checkpoint
from isacnet.models.experience import traits
from isacnet.models.local_gnn import LocalGNN
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.policies.floor import to_allocations, with_idle_beams
from isacnet.policies.gnn.search import local_shares, run_rounds
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.options import GnnOptions
from isacnet.scoring.allocation import Allocation
from isacnet.support.warning import warn

_TRUSTING = "this model was trained on exact gains, so it trusts the belief; train it with scenario.gain_error_db"
_NOT_LOCAL = "with an SIR floor gnn is not local: the floor is checked, and secured, for the whole network"


def _hedges(trained: Checkpoint) -> bool:
    """Whether a model may have learned what to do about errors in the gains."""
    is_basic = isinstance(trained.model, RoundsModel) and not trained.model.extended
    return not (is_basic or trained.experience.trusts_the_belief)


def _allocations(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GnnOptions, model: nn.Module
) -> list[Allocation]:
    if isinstance(model, LocalGNN) and goal.sir_floor_db is None:
        share = local_shares(model, options.rounds, goal.left_to_search(c)[0], goal, options.runtime)
        return to_allocations(networks, c, with_idle_beams(c, share, None), None, fill=False)
    search = partial(run_rounds, model, options.rounds, runtime=options.runtime)
    allocations = search_and_secure(networks, c, goal, search, options.last_step)
    if isinstance(model, LocalGNN):
        return [replace(one, notes=(*one.notes, _NOT_LOCAL)) for one in allocations]
    return allocations


def gnn(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GnnOptions) -> list[Allocation]:
    """The networks of a batch have one precoder, and their gains are all exact or all uncertain."""
    uncertain = bool(networks[0].gain_error_db)
    device = "cpu" if c.is_cpu else str(c.ap.device)
    trained = trained_for(goal, options.checkpoint, device, options.model, uncertain, networks[0].precoder)
    trusting = uncertain and not _hedges(trained)
    if trusting:
        c = replace(c, gain_error_db=torch.zeros_like(c.gain_error_db))
    allocations = _allocations(networks, c, goal, options, trained.model)
    for index, trait in enumerate(traits(networks, c)):
        far = trained.experience.far_outside(trait, isinstance(trained.model, LocalGNN))
        for note in filter(None, [far, _TRUSTING if trusting else None]):
            warn(note, stacklevel=2)
            allocations[index] = replace(allocations[index], notes=(*allocations[index].notes, note))
    return allocations
