"""Running the rounds on a batch: each network stops as soon as it has settled."""

from itertools import pairwise

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.state import Reading, State
from isacnet.policies.iterative import Found

_CHECKS = (0, 10, 13, 16, 20, 26, 34, 48, 64, 96)
# The first rounds are never the best, so they are not recorded.
_WARM_UP = 6
# A network with no round above the floor by now goes to the last step, which finds out whether it can be.
_PATIENCE = 48
_SETTLED_GAP = 0.006
_SETTLED_PACE = 0.004


def _promise(state: State, now: Reading, shortfall: Tensor) -> Tensor:
    """The Lagrangian at the present weights: an estimate of the log SINR that balancing would give everyone."""
    weight = state.log_weight.exp()
    value = (weight * torch.cat([now.level, -shortfall], 2)).sum((1, 2))
    return value / weight[..., : now.level.shape[2]].sum((1, 2))


def run_rounds(model: PowerGNN, rounds: int | None, c: LinkCoefficients, sir_floor_db: Tensor) -> Found:
    """Run exactly `rounds` rounds, or by default until each network settles."""
    graph = Graph(c, sir_floor_db, model.settings)
    state = model.start(graph)
    found = Found.empty(c)
    pending = torch.arange(len(c), device=c.ap.device)
    for done, until in pairwise(_CHECKS if rounds is None else (0, rounds)):
        history = list(model.rounds(graph, state, until - done))[max(0, min(_WARM_UP, until - 1) - done) :]
        state, now = history[-1]
        levels = torch.stack([reading.level for _, reading in history]).amin((2, 3))
        shortfalls = torch.stack([reading.shortfall for _, reading in history])
        best = found.record(pending, torch.stack([s.log_share for s, _ in history]), levels, shortfalls)

        pace = (levels[-1] - levels[-min(3, len(levels))]).abs()
        gap = _promise(state, now, now.shortfall) - best
        settled = (gap.abs() < _SETTLED_GAP) & (pace < _SETTLED_PACE)
        if until >= _PATIENCE:
            settled |= best.isinf()
        left = (~settled).nonzero().squeeze(1)
        if not len(left):
            break
        if len(left) < len(pending):
            pending, state = pending[left], state.select(left)
            graph = Graph(c.select(pending), sir_floor_db[pending], model.settings)
    return found
