"""`gnn`: local rounds for `service`; for other goals and under a floor, rounds and then the last step."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.models.access import trained_for
from isacnet.models.experience import traits
from isacnet.models.local_gnn import LocalGNN
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.policies.floor import to_allocations, with_idle_beams
from isacnet.policies.gnn.search import run_locally, run_rounds
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.options import GnnOptions
from isacnet.scoring.allocation import Allocation
from isacnet.support.errors import IsacnetWarning

_NOT_LOCAL = "with an SIR floor gnn is not local: the floor is checked, and secured, for the whole network"


def gnn(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GnnOptions) -> list[Allocation]:
    trained = trained_for(goal, options.checkpoint, str(c.ap.device), options.model)
    local = isinstance(trained.model, LocalGNN)
    with torch.inference_mode():
        if local and goal.sir_floor_db is None:
            log_share = run_locally(trained.model, options.rounds, goal.left_to_search(c)[0], goal, options.runtime)
            share = with_idle_beams(c, np.exp(log_share.numpy(force=True)), None)
            allocations = to_allocations(networks, c, share, None, fill=False)
        else:
            search = partial(run_rounds, trained.model, options.rounds, runtime=options.runtime)
            allocations = search_and_secure(networks, c, goal, search, options.last_step)
            if local:
                allocations = [replace(one, notes=(*one.notes, _NOT_LOCAL)) for one in allocations]
    for index, trait in enumerate(traits(networks, c)):
        if note := trained.experience.far_outside(trait, local):
            warnings.warn(note, IsacnetWarning, stacklevel=2)
            allocations[index] = replace(allocations[index], notes=(*allocations[index].notes, note))
    return allocations
