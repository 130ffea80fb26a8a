"""Running the rounds on a batch: each network stops as soon as it has settled."""

from itertools import pairwise

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.state import read
from isacnet.policies.iterative import Found

_CHECKS = (0, 6, 8, 10, 13, 16, 20, 26, 34, 48, 64)
# The first rounds are never the best, so they are not recorded.
_WARM_UP = 3
# A network with no round above the floor goes to the last step, which finds out whether it can be: after the first
# number of rounds if its log SIR is still hopelessly short, and after the second in any case.
_PATIENCE, _HOPELESS = (16, 48), 0.1
# Settled: over three rounds the minimum log SINR moved less than this, divided by the rounds so far.
_SETTLED = 0.06


def run_rounds(model: PowerGNN, rounds: int | None, c: LinkCoefficients, sir_floor_db: Tensor) -> Found:
    """Run exactly `rounds` rounds, or by default until each network settles."""
    graph = Graph(c, sir_floor_db, model.settings)
    state = model.start(graph)
    now = read(graph, state.log_share)
    found = Found.empty(c)
    pending = torch.arange(len(c), device=c.ap.device)
    for done, until in pairwise(_CHECKS if rounds is None else (0, rounds)):
        history = []
        for index in range(done, until):
            state = model(graph, state, now)
            now = read(graph, state.log_share)
            if index >= min(_WARM_UP, until - 1):
                history.append((state.log_share, now.level, now.shortfall))
        log_shares, levels, shortfalls = (torch.stack(column) for column in zip(*history, strict=True))
        levels = levels.amin((2, 3))
        best = found.record(pending, log_shares, levels, shortfalls)

        low, high = levels[-3:].aminmax(dim=0)
        # Where the floor is dear, progress pauses and then goes on, so such a network must lie stiller.
        ue_weight, multiplier = (part.sum((1, 2)) for part in state.log_weight.exp().split_with_sizes(graph.kinds, 2))
        strictness = 1 + 3 * (multiplier / ue_weight).clamp_max(1).square()
        settled = (high - low.minimum(best)) * strictness < _SETTLED / until
        if until >= _PATIENCE[0]:
            settled |= best.isinf() & ((now.shortfall > _HOPELESS).flatten(1).any(1) | (until >= _PATIENCE[1]))
        left = (~settled).nonzero().squeeze(1)
        if not len(left):
            break
        if len(left) < len(pending):
            pending, state = pending[left], state.select(left)
            graph = Graph(c.select(pending), sir_floor_db[pending], model.settings)
            now = read(graph, state.log_share)
    return found
