"""The messages with nothing learned in them: what one more watt on a link is worth, and what it costs.

Benefit and cost are the two sides of the derivative, in a link's power, of the Lagrangian
U + Σ multiplier · log SIR − Σ rent · power. At the optimum they are equal on every link that is in use.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.models.graph import Graph, LocalGraph
from isacnet.models.state import EchoReports, Reading, State, positive

_NETTED = 0.8


class Weights(NamedTuple):
    """∂Lagrangian/∂log SINR of each UE and ∂/∂log SIR of each target, [B, 1, K + L]."""

    constraint: Tensor
    """The part that the minimum and the floors call for."""
    whole: Tensor
    """With the goal's smooth terms. A target's includes the sensing weight, spread evenly."""
    ue: Tensor
    multiplier: Tensor


class Prices(NamedTuple):
    """Per watt of each link. The other fields are parts of `benefit` or `cost`."""

    benefit: Tensor
    cost: Tensor
    surplus: Tensor
    """log(benefit/cost)"""
    own_cost: Tensor
    echo_benefit: Tensor
    echo_cost: Tensor
    snr_benefit: Tensor
    rent: Tensor
    echo_reports: EchoReports


def weights(graph: Graph, now: Reading, ue_log_weight: Tensor, urgency: Tensor, target_log_weight: Tensor) -> Weights:
    """The constraints' log weights are relative to the UEs' sum, which stands for the goal's fairness."""
    goal, standing = graph.goal, ue_log_weight.exp()
    total = standing.sum(2, keepdim=True)
    worst, typical = goal.ue_slopes(now.level)
    minimum = (standing * worst).sum(2, keepdim=True) / total
    binding = (ue_log_weight + urgency).exp() * (minimum / total)
    multiplier = target_log_weight.exp() * (goal.floored * (minimum + typical.sum(2, keepdim=True)) / total)
    ue, sensing = binding + typical, goal.sensing_weight / (1 - graph.is_ue).sum(2, keepdim=True).clamp_min(1)
    whole = positive(torch.cat([ue, multiplier + sensing], 2))
    return Weights(torch.cat([binding, multiplier], 2), whole, ue, multiplier)


def interference_cost(graph: LocalGraph, now: Reading, price: Tensor) -> Tensor:
    """The disturbance that each link causes to nearby UEs, at their prices [B, 1, K]."""
    amplitude, beams = graph.split(now.amplitude)[0], graph.split(graph.live)[1]
    leak = graph.hear(amplitude.unsqueeze(2) * graph.contamination)
    victims_price = price.gather(2, graph.victim.flatten(1).unsqueeze(1)).view_as(leak)
    leak_cost = (graph.tell(leak * victims_price) * graph.contamination).sum(2) / amplitude
    return graph.ue_link.send(price).view_as(graph.live) + torch.cat([leak_cost, torch.zeros_like(beams)], 2)


def better_rent(graph: LocalGraph, worth: Tensor, cost: Tensor, guess: Tensor, step: Tensor | float = 1) -> Tensor:
    """Towards the price per watt at which an AP's next shares, worth/(cost + rent), just fit its budget.

    It is one Newton step on 1/demand, which is nearly linear.
    """
    price = cost + guess
    wanted = (worth / price).clamp_max(1e6)
    demand, slope = graph.ap_total(wanted), graph.ap_total(wanted / price)
    return (guess + step * (demand - 1) * demand / positive(slope)).relu()


def _rent(graph: Graph, state: State, benefit: Tensor, cost: Tensor, exact: Tensor) -> Tensor:
    """The guess is right at the optimum. Models of version 1 were trained on it alone."""
    share = state.log_share.exp()
    guess = graph.ap_total((benefit - cost) * share).relu() * state.load**8
    return better_rent(graph, share * benefit, cost, guess, exact)


def prices(graph: Graph, state: State, weight: Weights, part: Tensor, exact_rent: Tensor) -> Prices:
    """`part` is each link's share of its own node's signal."""
    now, power = state.now, state.now.power_w
    price = weight.ue / now.disturbance
    # A link costs at least what it does to its own UE, even where leaks cancel or that UE is not among its neighbours.
    own_cost = graph.tell(torch.cat([price, weight.multiplier], 2)) * (graph.own_gain * graph.is_ue)
    cost = torch.maximum(interference_cost(graph, now, price), own_cost)

    worth = weight.multiplier / now.illumination
    harm = graph.target_target.send(weight.multiplier / now.other_echoes)
    # Near the ceiling the two nearly cancel. Netting most of what they share keeps their ratio responsive.
    common = _NETTED * torch.minimum(worth, harm)
    echo_benefit, echo_cost = (graph.target_link.send(side - common).view_as(graph.live) for side in (worth, harm))

    snr_benefit = graph.goal.beam_slopes(graph.coefficients, power)
    benefit = positive(graph.tell(weight.whole) * graph.is_ue * part / power + echo_benefit + snr_benefit)
    cost = positive(cost + echo_cost)
    rent = _rent(graph, state, benefit, cost, exact_rent)
    cost = cost + rent
    surplus = (benefit.log() - cost.log()).clamp(-6, 6)

    sent = torch.cat([power, power * surplus, power * graph.live / (benefit + cost)], 1).view(power.shape[0], 3, -1)
    light, lit_surplus, give = graph.target_link.send_back(sent).split(1, 1)
    light = positive(light)
    influence, balance = give / light * graph.peak_light * worth, harm / positive(worth)
    reports = EchoReports(lit_surplus / light, influence, balance)
    return Prices(benefit, cost, surplus, own_cost, echo_benefit, echo_cost, snr_benefit, rent, reports)
