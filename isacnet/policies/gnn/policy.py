"""`gnn`: the rounds, then the last step."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch

from isacnet.errors import IsacnetWarning
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.network import Allocation, Network
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.policies.gnn.ranges import far_outside, traits
from isacnet.policies.gnn.search import run_rounds
from isacnet.policies.iterative import search_and_secure
from isacnet.policies.options import GnnOptions


def gnn(networks: Sequence[Network], sir_floor_db: float | None, device: str, options: GnnOptions) -> list[Allocation]:
    checkpoint = load_checkpoint(options.checkpoint, device)
    with torch.inference_mode():
        c = link_coefficients(networks, torch.float32, device)
        search = partial(run_rounds, checkpoint.model, options.rounds)
        allocations = search_and_secure(networks, c, sir_floor_db, search, options.last_step)
        for index, trait in enumerate(traits(networks, c)):
            if note := far_outside(trait, checkpoint.ranges):
                warnings.warn(note, IsacnetWarning, stacklevel=2)
                allocations[index] = replace(allocations[index], notes=(*allocations[index].notes, note))
    return allocations
