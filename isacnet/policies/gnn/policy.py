"""`gnn`: the rounds, then the last step."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch

from isacnet.errors import IsacnetWarning, located
from isacnet.physics.allocation import Allocation
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.goal import Goal
from isacnet.physics.network import Network
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.experience import traits
from isacnet.policies.gnn.search import run_rounds
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.options import GnnOptions


def gnn(networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GnnOptions) -> list[Allocation]:
    checkpoint = load_checkpoint(options.checkpoint, str(c.ap.device), options.model)
    with located(options.checkpoint or "the bundled model"):
        checkpoint.experience.check_serves(goal)
    search = partial(run_rounds, checkpoint.model, options.rounds, runtime=options.runtime)
    if options.model:
        from isacnet.policies.gnn.own import run_once

        search = partial(run_once, checkpoint.model)
    with torch.inference_mode():
        allocations = search_and_secure(networks, c, goal, search, options.last_step)
    for index, trait in enumerate(traits(networks, c)):
        if note := checkpoint.experience.far_outside(trait):
            warnings.warn(note, IsacnetWarning, stacklevel=2)
            allocations[index] = replace(allocations[index], notes=(*allocations[index].notes, note))
    return allocations
