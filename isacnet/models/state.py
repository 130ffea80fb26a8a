"""What the rounds carry along, and what they measure."""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.goals.multipliers import Multipliers
from isacnet.kernels.constants import FIRST_BEAM, FIRST_LOAD, FIRST_TARGET_LOG_WEIGHT, LOWEST_LOG_SHARE, TINY
from isacnet.models.feedback import Feedback
from isacnet.models.graph import Graph, LocalGraph
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, measure

_YIELDING_PASSES = 4


def positive(values: Tensor) -> Tensor:
    """The values, raised to where they are safe to divide by."""
    return values.clamp_min(TINY)


class Nodes(NamedTuple):
    """The UEs, or the targets."""

    log_weight: Tensor
    """What the node's constraint costs: a UE's part in the minimum, or the multiplier of a target's floor."""
    weight_step: Tensor
    """Its last change."""
    hidden: Tensor
    link_hidden: Tensor
    """The mean hidden state of the node's own links."""


class Reports(NamedTuple):
    """What each UE and target heard from its own links in the last round, [B, 1, K + L]."""

    surplus: Tensor
    load: Tensor
    budget_price: Tensor
    """As a part of the links' cost."""
    binding: Tensor
    """The share of the node's whole weight that is due to its constraint, and not to the goal's smooth terms."""


class EchoReports(NamedTuple):
    """What each target heard in the last round from all the links that illuminate it."""

    surplus: Tensor
    influence: Tensor
    """How far its multiplier moves them."""
    balance: Tensor
    """What its echo costs the other targets, over what it is worth."""


class Trail(NamedTuple):
    """What the UEs keep of the last round, [B, 1, K]."""

    log_sinr: Tensor
    log_slope: Tensor
    log_weight: Tensor
    """The slope as the round used it."""
    margin: Tensor
    """How far under its believed log SINR a UE takes itself to be, in units of its uncertainty."""


class State(NamedTuple):
    """All that one round hands to the next."""

    log_share: Tensor
    """Of each link: the log of its share of the AP's budget."""
    step: Tensor
    """Its last change."""
    load: Tensor
    """The used share of the budget of the link's AP."""
    hidden: Tensor
    """[B, channels, links]"""
    ues: Nodes
    targets: Nodes
    reports: Reports
    echo_reports: EchoReports
    aim: Tensor
    """The log SINR that each UE's neighbourhood was heading for."""
    now: Measurement
    trail: Trail | None = None
    feedback: Feedback | None = None
    multipliers: Multipliers | None = None
    """Of the goal's constraints."""
    ap_price: Tensor | None = None
    """[B, M + 1] the last budget prices, where links have several APs."""


def measure_at(c: LinkCoefficients, log_share: Tensor, budget_w: Tensor) -> Measurement:
    """What the nodes get when each link has this log share of `budget_w`."""
    amplitude = (log_share / 2).exp() * budget_w.sqrt()
    return measure(c, amplitude * amplitude, amplitude, TINY)


def signal_parts(graph: LocalGraph, now: Measurement) -> Tensor:
    """[B, D, K] each data link's share of its UE's signal."""
    signal = graph.split(now.amplitude * graph.coefficients.signal)[0]
    return signal / positive(signal.sum(1, keepdim=True))


def read(graph: LocalGraph, log_share: Tensor) -> Measurement:
    """What the nodes of a graph get at some log shares."""
    return measure_at(graph.coefficients, log_share, graph.budget_w)


def within_budgets(graph: LocalGraph, log_share: Tensor) -> tuple[Tensor, Tensor]:
    """Scale down each AP that is over its budget. Gives the log shares, and the load of each link's AP."""
    log_share = log_share.clamp_min(LOWEST_LOG_SHARE)
    budgets = graph.budgets
    # A link with several APs first yields to each by its part there, or a slight share of one AP would cost it dearly.
    for _ in range(_YIELDING_PASSES * budgets.is_split):
        log_share = log_share - budgets.mean(budgets.load(log_share.exp()).clamp_min(1).log())
    load = budgets.busiest_load(log_share.exp())
    return log_share - load.clamp_min(1).log(), load.clamp_max(1)


def start(graph: Graph, node_state: int, link_state: int) -> State:
    """The state before the first round. Each AP spreads a tenth of its budget, less on beams than on data."""
    wish = (graph.is_ue * (1 - FIRST_BEAM) + FIRST_BEAM).expand_as(graph.live)
    log_share = (FIRST_LOAD * wish / graph.budgets.busiest_load(wish)).log()
    links = torch.zeros_like(log_share)
    nodes = torch.zeros_like(graph.is_ue)
    ues, targets = graph.split(nodes)
    binding = torch.cat([ues + graph.goal.fairness, targets + graph.goal.floored], 2)

    def fresh(zeros: Tensor, log_weight: float) -> Nodes:
        return Nodes(zeros + log_weight, zeros, zeros.repeat(1, node_state, 1), zeros.repeat(1, link_state, 1))

    return State(
        log_share=log_share,
        step=links,
        load=links + FIRST_LOAD,
        hidden=links.flatten(1).unsqueeze(1).repeat(1, link_state, 1),
        ues=fresh(ues, 0),
        targets=fresh(targets, FIRST_TARGET_LOG_WEIGHT),
        reports=Reports(nodes, nodes, nodes, binding),
        echo_reports=EchoReports(targets, targets + 1, targets + 1),
        aim=ues,
        now=read(graph, log_share),
    )
