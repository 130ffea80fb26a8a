"""The search in torch: rounds on a batch, with the best powers so far and whether better ones are still in sight."""

import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from isacnet.goals.terms import shortfall
from isacnet.kernels.bound import PASSES, Proof, aim_of, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.power_gnn import BEAM_LEVERAGE, NOTHING
from isacnet.models.graph import Graph
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.state import State
from isacnet.models.views import LinkView
from isacnet.policies.gnn.stopping import Stopping
from isacnet.policies.search_result import SearchResult

T = TypeVar("T")

# The part of a batch that must be done before it is worth taking them out.
_QUORUM = 0.3


class Ledger(NamedTuple):
    """The scalars of a network are [B]."""

    state: State
    utility: Tensor
    best: Tensor
    """The log shares of the best round that met the floor, or of the last while none has."""
    best_utility: Tensor
    outlook: Tensor
    """An estimate of the highest utility within reach."""


def within_reach(links: LinkView) -> Tensor:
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
    leverage = 1 + BEAM_LEVERAGE * wasteful_beam * now.power_w / graph.budget_w
    reach = (2 * mismatch + leverage * price.echo_benefit) / torch.maximum(price.benefit, price.cost)
    moves = now.power_w * graph.live * mismatch * reach
    return (links.weights.constraint * slack + graph.hear(moves)).sum((1, 2))


def _advanced(model: PowerGNN, graph: Graph, before: Ledger) -> tuple[Ledger, LinkView]:
    state, links = model.round(graph, before.state)
    utility = graph.goal.utility(graph.coefficients, state.now).flatten()
    met = (shortfall(graph.goal, state.now.log_sir) <= 0).flatten(1).all(1)
    better = met & (utility > before.best_utility)
    best_utility = torch.where(better, utility, before.best_utility)
    best = torch.where((better | (best_utility == NOTHING))[:, None, None], state.log_share, before.best)
    # A round that gained all that was in sight is still climbing, so its gain is not taken off.
    outlook = torch.maximum(before.utility, best_utility) + within_reach(links)
    return Ledger(state, utility, best, best_utility, outlook), links


def _prices(links: LinkView) -> list[np.ndarray]:
    """The first five fields of each network's `Proof`."""
    c = links.graph.coefficients
    now = links.state.now
    by_target = links.weights.multiplier / now.illumination / c.echo_gain
    prices = [links.weights.ue / now.disturbance, now.disturbance, by_target]
    for by_link in links.prices.budget_price, links.state.load:
        by_ap = c.ap_power_w.new_zeros(len(c), c.num_aps + 1)
        prices.append(by_ap.scatter(1, links.graph.ap, by_link.flatten(1))[:, :-1])
    return [values.flatten(1).numpy(force=True) for values in prices]


def _selected(tree: T, rows: Tensor) -> T:
    """Some networks of nested tuples and dataclasses of tensors. A goal's function is passed along as it is."""
    parts: Any = tree
    if isinstance(tree, Tensor):
        return parts[rows]
    if is_dataclass(tree) and not callable(tree):
        parts = [getattr(tree, field.name) for field in fields(tree)]
    elif not isinstance(tree, tuple):
        return tree
    return type(tree)(*(_selected(part, rows) for part in parts))


def search_in_torch(
    graph: Graph, model: PowerGNN, stop: Stopping, exact: list[Coefficients], report: Callable[[], None] = lambda: None
) -> SearchResult:
    """The `exact` coefficients are for the proof of max-min."""
    state = model.start(graph)
    zero = graph.goal.fairness.flatten() * 0
    ledger = Ledger(state, zero, state.log_share, zero + NOTHING, zero)
    found = SearchResult.blank(*graph.coefficients.sizes.by_link, stop.proves)
    # The network in each row of the batch, and whether it is still searching.
    networks = np.arange(len(zero))
    searching = np.ones(len(zero), bool)

    for rounds in range(1, stop.most + 1):
        ledger, links = _advanced(model, graph, ledger)
        report()
        best_utility = ledger.best_utility.numpy(force=True)
        outlook = ledger.outlook.numpy(force=True)
        settled = outlook - best_utility < stop.tolerance[rounds]
        if stop.proves:
            for row, *prices in zip(range(len(networks)), *_prices(links), strict=True):
                network = networks[row]
                enough, too_high = aim_of(float(best_utility[row]), stop.tolerance, rounds)
                if searching[row] and found.bound[network] > enough and too_high > 0:
                    proof = Proof.of(exact[network], *prices)
                    bound = sinr_bound(exact[network], proof, stop.floor, PASSES, enough, too_high)
                    found.bound[network] = min(found.bound[network], bound)
                settled[row] = found.bound[network] <= enough

        missing = shortfall(graph.goal, ledger.state.now.log_sir).flatten(1).numpy(force=True)
        for row in np.flatnonzero(searching).tolist():
            if settled[row] or stop.ends(rounds, best_utility[row], missing[row].max(initial=-math.inf)):
                shares = ledger.best[row].numpy(force=True), ledger.state.log_share[row].numpy(force=True)
                stop.record(found, networks[row], *shares, best_utility[row], outlook[row], settled[row], rounds)
                searching[row] = False
        if not searching.any():
            break
        # Edge lists are numbered through the whole batch.
        if searching.mean() <= 1 - _QUORUM and not graph.is_sparse:
            graph, ledger = (_selected(tree, torch.from_numpy(searching)) for tree in (graph, ledger))  # type: ignore[assignment]
            networks = networks[searching]
            searching = searching[searching]
    return found
