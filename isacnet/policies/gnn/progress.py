"""A round together with its bookkeeping: the best powers so far, and whether better ones are still in sight."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.state import State
from isacnet.policies.gnn.views import LinkView

NOTHING = -1e9
"""The best utility while no round has met the floor."""


class Progress(NamedTuple):
    """All but `state` and `best` are [B, 1, 1]."""

    state: State
    utility: Tensor
    best: Tensor
    """The log shares of the best round that met the floor."""
    best_utility: Tensor
    outlook: Tensor
    """An estimate of the highest utility within reach."""
    rounds: Tensor
    settled: Tensor
    """1 once the best is within the tolerance of the outlook. From then on the record stands still."""


def _within_reach(links: LinkView) -> Tensor:
    """How much utility the optimality conditions say is left, at the point where the prices were taken.

    Constraints with a price should be tight, and each link's benefit should equal its cost. Where the benefit is
    signal, a mismatch is worth its square. Where it is light on a target, it is linear in the power, and a small
    mismatch can lead a long way. A missed floor earns no discount: far from it, its price is not to be trusted.
    """
    now, price = links.state.now, links.prices
    slack = torch.cat([now.level - now.level.amin(2, keepdim=True), (-now.shortfall).relu()], 2)
    mismatch = (price.benefit - price.cost).abs()
    reach = (mismatch + price.echo_benefit) / torch.maximum(price.benefit, price.cost)
    moves = now.power_w * mismatch * reach * links.graph.live
    return (links.weights.constraint * slack + moves.sum(1, keepdim=True)).sum(2, keepdim=True)


class Stepper(nn.Module):
    """What the runtime is generated from."""

    def __init__(self, model: PowerGNN) -> None:
        super().__init__()
        self.model = model

    def start(self, graph: Graph) -> Progress:
        state, zero = self.model.start(graph), torch.zeros_like(graph.goal.fairness)
        return Progress(state, zero, state.log_share, zero + NOTHING, zero - NOTHING, zero, zero)

    def forward(self, graph: Graph, before: Progress | None = None, tolerance: Tensor | None = None) -> Progress:
        """One round on from `before`; without it, the start. `tolerance[n]` holds after n rounds."""
        if before is None or tolerance is None:
            return self.start(graph)
        state, links = self.model.round(graph, before.state)
        utility = graph.goal.utility(graph.coefficients, state.now.level, state.now.power_w)
        going = before.settled == 0
        met = state.now.shortfall.relu().sum(2, keepdim=True) == 0
        better = going & met & (utility > before.best_utility)
        best_utility = torch.where(better, utility, before.best_utility)
        outlook = torch.where(going, before.utility + _within_reach(links), before.outlook)
        rounds = before.rounds + going
        settled = outlook - best_utility < tolerance[rounds.long()]
        best = torch.where(better, state.log_share, before.best)
        return Progress(state, utility, best, best_utility, outlook, rounds, settled.to(utility.dtype))
