"""What a UE, a target and a link know in a round. The tables in `features` pick from these."""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.models.graph import Graph
from isacnet.models.prices import Prices, Weights
from isacnet.models.state import Reports, State


class NodeView:
    def __init__(self, graph: Graph, state: State, side: int) -> None:
        self.graph, self.state, self.now, self.goal = graph, state, state.now, graph.goal
        self.nodes = (state.ues, state.targets)[side]
        self.report = Reports(*(graph.split(values)[side] for values in state.reports))
        self.own = graph.hear(graph.split(state.now.power_w * graph.own_gain)[side])
        """What the node's own links cause: a UE's disturbance, or a target's light."""


class UeView(NodeView):
    """A UE also hears sums over the UEs around its APs, and the mean level of the whole network."""

    def __init__(self, graph: Graph, state: State) -> None:
        super().__init__(graph, state, 0)
        level = state.now.level
        self.weight, self.weakness = self.nodes.log_weight.exp(), (-2 * level.clamp(-20, 20)).exp()
        sent = torch.cat([self.weight, self.weight * level, self.weight * state.aim, self.weakness], 1)
        heard = graph.ue_ap.send_back(graph.ue_ap.send(sent)) + sent
        self.weight_nearby, levels, aims, self.weakness_nearby = heard.split(1, 1)
        self.aim, self.aim_nearby = levels / self.weight_nearby, aims / self.weight_nearby
        self.error = self.aim - level
        self.lag = (self.weight * level).sum(2, keepdim=True) / self.weight.sum(2, keepdim=True) - self.aim
        """How far the neighbourhood lies under the network. It is zero where everyone is a neighbour."""


class TargetView(NodeView):
    def __init__(self, graph: Graph, state: State) -> None:
        super().__init__(graph, state, 1)
        self.error, self.echo = state.now.shortfall, state.echo_reports
        self.ue_weight = state.ues.log_weight.exp().sum(2, keepdim=True)


class LinkView(NamedTuple):
    graph: Graph
    state: State
    weights: Weights
    prices: Prices
    part: Tensor
    """The link's share of its own node's signal."""
    node_surplus: Tensor
    """The mean surplus of its node's links."""
    binding: Tensor
    order: Tensor
    """Which way its node tells it to go."""
    push: Tensor
    """The orders of all targets, each weighted by the link's share of that target's light."""
