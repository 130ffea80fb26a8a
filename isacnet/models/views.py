"""What a UE, a target and a link know in a round. The tables in `features` pick from these."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.goals.slopes import Slopes
from isacnet.goals.terms import shortfall
from isacnet.kernels.constants import CERTAINTY_PER_REPORT, LEAST_RELATIVE_SLOPE
from isacnet.models.feedback import Feedback
from isacnet.models.graph import Graph
from isacnet.models.prices import Prices, Weights, common_surplus
from isacnet.models.state import Reports, State, Trail, positive, signal_parts

_UES, _TARGETS = 0, 1


def _ue_uncertainty(graph: Graph, state: State) -> Tensor:
    """The deviation of the log of a UE's believed gains, which falls as its reports come in."""
    return (
        graph.uncertainty / (1 + CERTAINTY_PER_REPORT * state.feedback.count) if state.feedback else graph.uncertainty
    )


def as_estimated(graph: Graph, state: State) -> State:
    """The state with the SINRs and SIRs that a round goes by: the believed ones, with offsets and margins.

    The disturbances stay the believed ones, since the prices must match the believed gains.
    """
    log_sinr = state.now.log_sinr
    log_sir = state.now.log_sir
    if state.feedback:
        log_sinr = log_sinr + state.feedback.sinr_offset
        log_sir = log_sir + state.feedback.sir_offset
    if state.trail:
        log_sinr = log_sinr - state.trail.margin * _ue_uncertainty(graph, state)
    return state._replace(now=state.now._replace(log_sinr=log_sinr, log_sir=log_sir))


class NodeView:
    """What UEs and targets both know."""

    def __init__(self, graph: Graph, state: State, side: int) -> None:
        self.graph = graph
        self.goal = graph.goal
        self.now = state.now
        self.nodes = (state.ues, state.targets)[side]
        self.report = Reports(*(graph.split(values)[side] for values in state.reports))
        self.own = graph.hear(graph.split(state.now.power_w * graph.own_gain)[side])
        """What the node's own links cause: a UE's disturbance, or a target's illumination."""


class UeView(NodeView):
    """A UE also hears sums over the UEs around its APs, and the mean log SINR of the whole network."""

    def __init__(self, graph: Graph, state: State, slopes: Slopes) -> None:
        super().__init__(graph, state, _UES)
        self.state = state
        self.slopes = slopes
        log_sinr = state.now.log_sinr
        self.weight = self.nodes.log_weight.exp()
        self.weakness = (-2 * log_sinr.clamp(-20, 20)).exp()
        sent = torch.cat([self.weight, self.weight * log_sinr, self.weight * state.aim, self.weakness], 1)
        heard = graph.ue_ap.send_back(graph.ue_ap.send(sent)) + sent
        self.weight_nearby, weighted_log_sinr, weighted_aim, self.weakness_nearby = heard.split(1, 1)
        self.aim = weighted_log_sinr / self.weight_nearby
        self.aim_nearby = weighted_aim / self.weight_nearby
        self.error = self.aim - log_sinr
        self.lag = (self.weight * log_sinr).sum(2, keepdim=True) / self.weight.sum(2, keepdim=True) - self.aim
        """How far the neighbourhood lies under the network. It is zero where everyone is a neighbour."""

    @cached_property
    def log_slope(self) -> Tensor:
        """Of the goal's smooth terms, over their mean. The least that counts is a thousandth of that."""
        slope = self.slopes.sinr_gain
        return (slope / positive(slope.mean(2, keepdim=True))).clamp_min(LEAST_RELATIVE_SLOPE).log()

    @cached_property
    def trail(self) -> Trail:
        """What the UEs kept of the last round, or in the first round their present values."""
        return self.state.trail or Trail(self.now.log_sinr, self.log_slope, self.log_slope, torch.zeros_like(self.aim))

    @cached_property
    def feedback(self) -> Feedback:
        """What the UEs' reports have told so far."""
        return self.state.feedback or Feedback.before_any(self.now)

    @cached_property
    def uncertainty(self) -> Tensor:
        """The deviation of the log of a believed gain, which falls with a UE's reports."""
        return _ue_uncertainty(self.graph, self.state)

    @cached_property
    def parts(self) -> Tensor:
        """[B, D, K] each link's share of its UE's signal."""
        return signal_parts(self.graph, self.now)


class TargetView(NodeView):
    """A target also hears from all the links that illuminate it."""

    def __init__(self, graph: Graph, state: State) -> None:
        super().__init__(graph, state, _TARGETS)
        self.error = shortfall(graph.goal, state.now.log_sir)
        self.echo = state.echo_reports
        self.ue_weight = state.ues.log_weight.exp().sum(2, keepdim=True)


class LinkView(NamedTuple):
    """A link knows its prices, and what its node and its AP tell it."""

    graph: Graph
    state: State
    slopes: Slopes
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
    """The orders of all targets, each weighted by the link's share of that target's illumination."""

    @property
    def common_surplus(self) -> Tensor:
        """log(benefit/cost) of raising all powers alike."""
        return common_surplus(self.graph, self.state.now, self.slopes, self.weights, self.prices)

    @property
    def ue_uncertainty(self) -> Tensor:
        """The uncertainty of each link's UE."""
        return self.graph.from_ues(_ue_uncertainty(self.graph, self.state).expand_as(self.state.aim))

    @property
    def watts_part(self) -> Tensor:
        """The part of its cost that is the goal's own price on power."""
        return self.slopes.signed.power_loss / self.prices.cost if self.slopes.signed else torch.zeros_like(self.part)
