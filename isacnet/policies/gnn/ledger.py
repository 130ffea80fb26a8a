"""A round together with its bookkeeping: the best powers so far, and whether better ones are still in sight."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from isacnet.goals.terms import shortfall
from isacnet.models.graph import Graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import State
from isacnet.models.views import LinkView

NOTHING = -1e9
"""The best utility while no round has met the floor."""
# Fitted on validation drops: it finds nearly all stalls, and linear programs finish under 2% of the paper's drops.
_BEAM_LEVERAGE = 12


class Ledger(NamedTuple):
    """The scalars of a network are [B, 1, 1]."""

    state: State
    utility: Tensor
    best: Tensor
    """The log shares of the best round that met the floor."""
    best_utility: Tensor
    outlook: Tensor
    """An estimate of the highest utility within reach."""
    rounds: Tensor
    """[B] whole numbers."""
    settled: Tensor
    """1 once the best is within the tolerance of the outlook. From then on the best stands still."""


def _within_reach(links: LinkView) -> Tensor:
    """How much utility the optimality conditions say is left, at the point where the prices were taken.

    Constraints with a price should be tight, and each link's benefit should equal its cost. Where the benefit is
    signal, a mismatch is worth about twice its square. Where it is illumination, it is linear in the power, and a
    small mismatch can lead a long way. A missed floor earns no discount: far from it, its price is not to be trusted.

    A strong beam that costs more than its illumination is worth leads further still. The UEs' powers have risen to
    drown it and would fall with it, so each watt taken off gains more than the one before.
    """
    graph = links.graph
    now = links.state.now
    price = links.prices
    above_the_worst = now.log_sinr - now.log_sinr.amin(2, keepdim=True)
    slack = torch.cat([above_the_worst, (-shortfall(graph.goal, now.log_sir)).relu()], 2)
    mismatch = (price.benefit - price.cost).abs()
    wasteful_beam = (1 - graph.is_ue) * (price.cost > price.benefit)
    leverage = 1 + _BEAM_LEVERAGE * wasteful_beam * now.power_w / graph.budget_w
    reach = (2 * mismatch + leverage * price.echo_benefit) / torch.maximum(price.benefit, price.cost)
    moves = now.power_w * graph.live * mismatch * reach
    return (links.weights.constraint * slack + graph.hear(moves)).sum(2, keepdim=True)


class Stepper(nn.Module):
    """What the runtime is generated from."""

    def __init__(self, model: PowerGNN) -> None:
        super().__init__()
        self.model = model

    def start(self, graph: Graph) -> Ledger:
        state = self.model.start(graph)
        zero = torch.zeros_like(graph.goal.fairness)
        return Ledger(state, zero, state.log_share, zero + NOTHING, zero - NOTHING, zero.flatten().long(), zero)

    def forward(self, graph: Graph, before: Ledger, tolerance: Tensor) -> Ledger:
        """One round on from `before`. `tolerance[n]` holds after n rounds."""
        state, links = self.model.round(graph, before.state)
        utility = graph.goal.utility(graph.coefficients, state.now)
        barred = shortfall(graph.goal, state.now.log_sir).relu().sum(2, keepdim=True) + before.settled
        better = (barred == 0) & (utility > before.best_utility)
        best = torch.where(better, state.log_share, before.best)
        best_utility = torch.where(better, utility, before.best_utility)
        # A round that gained all that was in sight is still climbing, so its gain is not taken off.
        outlook = torch.maximum(before.utility, best_utility) + _within_reach(links)
        rounds = before.rounds + 1
        close = outlook - best_utility < tolerance.view(-1, 1, 1).index_select(0, rounds)
        settled = torch.maximum(before.settled, close.to(utility.dtype))
        return Ledger(state, utility, best, best_utility, outlook, rounds, settled)
