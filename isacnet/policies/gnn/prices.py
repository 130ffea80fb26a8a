"""The messages with nothing learned in them: what one more watt on a link is worth, and what it costs."""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.policies.gnn.graph import TINY, Graph
from isacnet.policies.gnn.state import Reading, State, stack

_NETTED = torch.tensor(0.8)


class Prices(NamedTuple):
    surplus: Tensor
    """log(benefit/cost): the two sides of the derivative of Σ weight · log SINR + Σ multiplier · log SIR."""
    rent: Tensor
    """The part of the cost that comes from the AP's budget."""
    push: Tensor
    """The targets' orders, each weighted by the link's share of that target's illumination."""
    features: list[Tensor]
    echo_report: Tensor


def interference_cost(graph: Graph, now: Reading, price: Tensor) -> Tensor:
    """Per watt of each link, the disturbance that it causes to nearby UEs, at their prices [B, 1, K]."""
    cost = graph.ue_link.send(price).view_as(now.power_w)
    amplitude = now.amplitude.narrow(2, 0, price.shape[2])
    leak = (amplitude.unsqueeze(2) * graph.contamination).sum(1, keepdim=True)
    leak_cost = (leak * price.gather(2, graph.victim).view_as(leak) * graph.contamination).sum(2) / amplitude
    return cost + torch.cat([leak_cost, graph.beam_zeros], 2)


def prices(graph: Graph, state: State, now: Reading, weight: Tensor, order: Tensor, part: Tensor) -> Prices:
    """`weight` and `order` come from the nodes; `part` is each link's share of its own node's signal."""
    c, t, power = graph.coefficients, now.totals, now.power_w
    ue_weight, multiplier = weight.split_with_sizes(graph.kinds, 2)
    price = ue_weight / t.disturbance
    # A link costs at least what it does to its own UE, even where leaks cancel or that UE is not among its neighbours.
    own_cost = torch.cat([price, multiplier], 2) * graph.own_data_gain
    cost = torch.maximum(interference_cost(graph, now, price), own_cost) + TINY
    benefit = torch.addcdiv(graph.tiny, weight * graph.is_ue * part, power)
    if c.num_targets:
        lit = t.illumination + TINY
        worth = multiplier / lit
        harm = graph.target_target.send(multiplier / (t.other_echoes + TINY))
        # Near the ceiling the two nearly cancel. Netting most of what they share keeps their ratio responsive.
        common = torch.minimum(worth, harm) * _NETTED
        sent = torch.cat([worth - common, harm - common, order.narrow(2, c.num_ues, c.num_targets) / lit], 1)
        echo_benefit, echo_cost, push = graph.target_link.send(sent).view(-1, 3, *power.shape[1:]).unbind(1)
        benefit, cost, push = benefit + echo_benefit, cost + echo_cost, push * power
    else:
        echo_benefit = echo_cost = push = torch.zeros_like(power)

    # An AP close to its budget charges its links what they would gain from more power.
    rent = graph.ap_total((benefit - cost) * power).relu() * state.load.pow(8) / graph.budget_w
    cost = cost + rent
    log_benefit, log_cost, log_part, log_echo_benefit, log_echo_cost, log_spend = (
        (stack([benefit, cost, part, echo_benefit / benefit, echo_cost / cost, power * cost / weight]) + TINY)
        .log()
        .unbind()
    )
    surplus = (log_benefit - log_cost).clamp(-6, 6)

    echo_report = state.echo_report
    if c.num_targets:
        sent = torch.cat([power, power * surplus, power * graph.live_ones / (benefit + cost)], 1).view(
            power.shape[0], 3, -1
        )
        light, echo_surplus, give = (graph.target_link.send_back(sent) + TINY).chunk(3, 1)
        influence = torch.addcmul(graph.tiny, give / light, graph.peak_light * worth)
        echo_report = stack([echo_surplus / light, influence.log(), torch.addcdiv(graph.tiny, harm, worth).log()])
    return Prices(
        surplus, rent / cost, push, [own_cost / cost, log_part, log_echo_benefit, log_echo_cost, log_spend], echo_report
    )
