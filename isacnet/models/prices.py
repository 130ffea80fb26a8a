"""The messages with nothing learned in them: what one more watt on a link is worth, and what it costs.

Benefit and cost are the two sides of the derivative, in a link's power, of the Lagrangian
U + Σ multiplier · log SIR − Σ budget price · power. At the optimum they are equal on every link that is in use.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.goals.slopes import Slopes
from isacnet.kernels.constants import LARGEST_LOG_SURPLUS, NEGLIGIBLE_STAKE, NETTED
from isacnet.models.graph import Graph, LocalGraph
from isacnet.models.state import EchoReports, State, positive
from isacnet.physics.formulas import Measurement

_STEPS_FOR_SPLIT_LINKS = 8


class Weights(NamedTuple):
    """∂Lagrangian/∂log SINR of each UE and ∂/∂log SIR of each target, [B, 1, K + L]."""

    constraint: Tensor
    """The part that the minimum and the floors call for."""
    whole: Tensor
    """With the goal's smooth terms. A target's includes the weight of its beams."""
    ue: Tensor
    multiplier: Tensor


class Prices(NamedTuple):
    """Per watt of each link. The fields after `surplus` are parts of `benefit` or `cost`."""

    benefit: Tensor
    cost: Tensor
    surplus: Tensor
    """log(benefit/cost)"""
    own_cost: Tensor
    echo_benefit: Tensor
    echo_cost: Tensor
    snr_benefit: Tensor
    budget_price: Tensor
    echo_reports: EchoReports
    ap_price: Tensor
    """[B, M + 1] the budget price of each AP."""


def weights(
    graph: Graph, now: Measurement, slopes: Slopes, ue_log_weight: Tensor, urgency: Tensor, target_log_weight: Tensor
) -> Weights:
    """Turn the nodes' log weights into multipliers, in the units of the goal's slopes."""
    standing = ue_log_weight.exp()
    total = standing.sum(2, keepdim=True)
    minimum = (standing * slopes.worst_ue).sum(2, keepdim=True) / total
    binding = (ue_log_weight + urgency).exp() * (minimum / total)

    at_stake = minimum + slopes.sinr_gain.sum(2, keepdim=True)
    target_weight = slopes.beams
    if slopes.signed:
        # A function may not care for the UEs at all, and its floor still needs a price.
        by_power = (slopes.power_gain + slopes.signed.power_loss) * now.power_w
        at_stake = at_stake + by_power.sum((1, 2), keepdim=True) + slopes.signed.sir_gain.sum(2, keepdim=True)
        target_weight = target_weight + slopes.signed.sir_gain
    multiplier = target_log_weight.exp() * (graph.goal.floored * at_stake / total)

    ue = binding + slopes.sinr_gain
    whole = positive(torch.cat([ue, multiplier + target_weight], 2))
    return Weights(torch.cat([binding, multiplier], 2), whole, ue, multiplier)


def interference_cost(graph: LocalGraph, now: Measurement, price: Tensor) -> Tensor:
    """The disturbance that each link causes to nearby UEs, at their prices [B, 1, K]."""
    amplitude = graph.split(now.amplitude)[0]
    leak = graph.hear(amplitude.unsqueeze(2) * graph.contamination)
    victims_price = price.gather(2, graph.victim.flatten(1).unsqueeze(1)).view_as(leak)
    leak_cost = (graph.tell(leak * victims_price) * graph.contamination).sum(2) / amplitude
    no_leak = torch.zeros_like(graph.split(graph.live)[1])
    return graph.ue_link.send(price).view_as(graph.live) + torch.cat([leak_cost, no_leak], 2)


def better_budget_price(
    graph: LocalGraph, worth: Tensor, cost: Tensor, guess: Tensor, step: Tensor | float = 1
) -> Tensor:
    """Move towards the prices per watt [B, M + 1] at which the next shares, worth/(cost + price), just fit the budgets.

    It is one Newton step on 1/demand, which is nearly linear. Links with several APs tie the prices together, and then
    it takes more.
    """
    budgets = graph.budgets
    for _ in range(_STEPS_FOR_SPLIT_LINKS if budgets.is_split else 1):
        price = cost + budgets.mean(guess)
        wanted = (worth / price).clamp_max(1e6)
        demand = budgets.load(wanted)
        slope = budgets.load(wanted / price)
        guess = (guess + step * (demand - 1) * demand / positive(slope)).relu()
    return guess


def _budget_price(graph: Graph, state: State, benefit: Tensor, cost: Tensor, exact: Tensor) -> Tensor:
    """The multiplier of each AP. The first guess is right at the optimum; models of version 1 use it alone."""
    share = state.log_share.exp()
    guess = state.ap_price
    if guess is None:
        guess = graph.budgets.load((benefit - cost) * share).relu() * graph.budgets.load(share).clamp_max(1) ** 8
    return better_budget_price(graph, share * benefit, cost, guess, 1 if graph.budgets.is_split else exact)


def _echo_prices(graph: Graph, now: Measurement, multiplier: Tensor, slopes: Slopes) -> tuple[Tensor, Tensor]:
    """What a watt of illumination on each target is worth, and what its echo costs the other targets."""
    gain = multiplier + slopes.signed.sir_gain if slopes.signed else multiplier
    worth = gain / now.illumination
    harm = graph.target_target.send(gain / now.other_echoes)
    if slopes.signed:
        worth = worth + graph.target_target.send(slopes.signed.sir_loss / now.other_echoes)
        harm = harm + slopes.signed.sir_loss / now.illumination
    return worth, harm


def _echo_reports(
    graph: Graph, power: Tensor, surplus: Tensor, both: Tensor, worth: Tensor, harm: Tensor
) -> EchoReports:
    """`both` is each link's benefit plus its cost."""
    sent = torch.cat([power, power * surplus, power * graph.live / both], 1).view(power.shape[0], 3, -1)
    illumination, weighted_surplus, give = graph.target_link.send_back(sent).split(1, 1)
    illumination = positive(illumination)
    return EchoReports(
        surplus=weighted_surplus / illumination,
        influence=give / illumination * graph.peak_illumination * worth,
        balance=harm / positive(worth),
    )


def prices(graph: Graph, state: State, slopes: Slopes, weight: Weights, part: Tensor, exact: Tensor) -> Prices:
    """Each link's benefit and cost. `part` is its share of its own node's signal."""
    now = state.now
    power = now.power_w
    price = weight.ue / now.disturbance
    # A link costs at least what it does to its own UE, even where leaks cancel or that UE is not among its neighbours.
    own_cost = graph.tell(torch.cat([price, weight.multiplier], 2)) * (graph.own_gain * graph.is_ue)
    cost = torch.maximum(interference_cost(graph, now, price), own_cost)

    worth, harm = _echo_prices(graph, now, weight.multiplier, slopes)
    # Near the ceiling the two nearly cancel. Netting most of what they share keeps their ratio responsive.
    common = NETTED * torch.minimum(worth, harm)
    echo_benefit = graph.target_link.send(worth - common).view_as(power)
    echo_cost = graph.target_link.send(harm - common).view_as(power)

    benefit = graph.tell(weight.whole) * graph.is_ue * part / power + echo_benefit + slopes.power_gain
    cost = cost + echo_cost
    if slopes.signed:
        # Where U would have a UE's SINR fall, its signal is a cost and its disturbance a benefit.
        loss = slopes.signed.sinr_loss
        benefit = benefit + interference_cost(graph, now, loss / now.disturbance).relu()
        cost = cost + graph.from_ues(loss) * part / power + slopes.signed.power_loss
    benefit = positive(benefit)
    cost = positive(cost)

    ap_price = _budget_price(graph, state, benefit, cost, exact)
    budget_price = graph.budgets.mean(ap_price)
    cost = cost + budget_price
    surplus = (benefit.log() - cost.log()).clamp(-LARGEST_LOG_SURPLUS, LARGEST_LOG_SURPLUS)
    reports = _echo_reports(graph, power, surplus, benefit + cost, worth, harm)
    parts = own_cost, echo_benefit, echo_cost, slopes.power_gain, budget_price
    return Prices(benefit, cost, surplus, *parts, reports, ap_price)


def common_surplus(graph: Graph, now: Measurement, slopes: Slopes, weight: Weights, price: Prices) -> Tensor:
    """log(benefit/cost) of raising all powers alike, [B, 1, 1].

    That changes no SIR, and a SINR only by the noise's share of the disturbance. No single link can see it.
    """

    def total(values: Tensor) -> Tensor:
        return values.sum((1, 2), keepdim=True)

    power = now.power_w * graph.live
    benefit = total(weight.ue / now.disturbance) + total(slopes.power_gain * power)
    cost = total(price.budget_price * power)
    if slopes.signed:
        cost = cost + total(slopes.signed.sinr_loss / now.disturbance) + total(slopes.signed.power_loss * power)
    # Where next to nothing is at stake, the signal fades.
    slack = NEGLIGIBLE_STAKE * total(weight.whole)
    return ((benefit + slack) / (cost + slack)).log()
