"""A model's own code, in torch: one call of its `forward`, or a search over its rounds on a batch."""

import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.arrays import Coefficients
from isacnet.compiled.rounds import Rules, Tally
from isacnet.goals.goal import Goal
from isacnet.goals.terms import shortfall
from isacnet.kernels.constants import BEAM_LEVERAGE
from isacnet.models.graph import Graph, build_graph
from isacnet.models.own import evaluating, proposal
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.resolve import Resolved
from isacnet.models.views import LinkView
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.gnn.stopping import record
from isacnet.policies.search_result import SearchResult

T = TypeVar("T")
# The part of a batch that must be done before it is worth taking them out.
_QUORUM = 0.3


def one_pass(resolved: Resolved, rounds: int | None, c: LinkCoefficients, goal: Goal) -> np.ndarray:
    """[B, D, K + L] the log shares that the model's `forward` gives. Only ours take a number of `rounds`."""
    # A module may keep what it is given, and what was made in inference mode would spoil its further training.
    with evaluating(resolved.model):
        single = c.to(dtype=torch.float32)
        single = single.select(torch.arange(len(c))) if single.gain.is_inference() else single
        more = {"rounds": rounds} if rounds and resolved.kind.is_ours else {}
        return proposal(resolved.model, single, goal, goal.terms(single), **more).numpy(force=True)


def within_reach(links: LinkView, slack_alone: bool) -> Tensor:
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
    if slack_alone:
        return (links.weights.constraint * slack).sum((1, 2))
    mismatch = (price.benefit - price.cost).abs()
    wasteful_beam = (1 - graph.is_ue) * (price.cost > price.benefit)
    leverage = 1 + BEAM_LEVERAGE * wasteful_beam * now.power_w / graph.budget_w
    reach = (2 * mismatch + leverage * price.echo_benefit) / torch.maximum(price.benefit, price.cost)
    moves = now.power_w * graph.live * mismatch * reach
    return (links.weights.constraint * slack + graph.hear(moves)).sum((1, 2))


def _prices(links: LinkView) -> list[np.ndarray]:
    """The five arrays of `Prices`, each with a row for each network."""
    c = links.graph.coefficients
    now = links.state.now
    by_target = links.weights.multiplier / now.illumination / c.echo_gain
    prices = [links.weights.ue / now.disturbance, now.disturbance, by_target]
    prices += [links.prices.ap_price[:, :-1], links.graph.budgets.load(links.state.log_share.exp())[:, :-1]]
    return [values.flatten(1).numpy(force=True) for values in prices]


def _selected(tree: T, rows: Tensor) -> T:
    """Some networks of nested tuples and dataclasses of tensors. A goal's function is passed along as it is."""
    parts: Any = tree
    if isinstance(tree, Tensor):
        return parts[rows]
    if isinstance(tree, LinkCoefficients):
        return parts.select(rows)
    if is_dataclass(tree) and not callable(tree):
        parts = [getattr(tree, field.name) for field in fields(tree)]
    elif not isinstance(tree, tuple):
        return tree
    return type(tree)(*(_selected(part, rows) for part in parts))


def search_on_graph(
    graph: Graph, model: PowerGNN, rules: Rules, exact: list[Coefficients], report: Callable[[], None] = lambda: None
) -> SearchResult:
    """Run each network until the `rules` end its search. The `exact` coefficients are for the proof of max-min."""
    state = model.start(graph)
    found = SearchResult.blank(*graph.coefficients.sizes.by_link, rules.proves)
    tallies = [Tally(own, rules) for own in exact]
    # The network in each row of the batch, and whether it is still searching.
    networks = np.arange(len(exact))
    searching = np.ones(len(exact), bool)
    while searching.any():
        state, links = model.round(graph, state)
        report()
        utility = graph.goal.utility(graph.coefficients, state.now).flatten().tolist()
        missing = shortfall(graph.goal, state.now.log_sir).flatten(1).numpy(force=True).max(1, initial=-math.inf)
        in_sight = within_reach(links, slack_alone=rules.proves).tolist()
        prices = _prices(links) if rules.proves else []
        log_share = state.log_share.numpy(force=True)
        for row in np.flatnonzero(searching).tolist():
            network = networks[row]
            tally = tallies[network]
            if tally.keeps(utility[row], missing[row], in_sight[row], *(own[row] for own in prices)):
                found.best[network] = log_share[row]
            if tally.standing.ended:
                record(found, network, rules, tally.standing, np.stack([found.best[network], log_share[row]]))
                searching[row] = False
        # Edge lists are numbered through the whole batch.
        if 0 < searching.mean() <= 1 - _QUORUM and not graph.is_sparse:
            graph, state = _selected(graph, torch.from_numpy(searching)), _selected(state, torch.from_numpy(searching))
            networks = networks[searching]
            searching = searching[searching]
    return found


def search_in_torch(
    resolved: Resolved, c: LinkCoefficients, goal: Goal, rules: Rules, all_targets: bool, report: Callable[[], None]
) -> SearchResult:
    """`search_on_graph` from coefficients. With `all_targets`, every AP hears every target."""
    with evaluating(resolved.model):
        single = c.to(dtype=torch.float32)
        graph = build_graph(single, goal.terms(single), resolved.model.settings, all_targets=all_targets)
        return search_on_graph(graph, resolved.model, rules, c.each, report)
