"""The twin of `models.local_gnn`: the local rounds, for `service` and `watch`."""

import math

from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, Records, entry, kernel
from isacnet.kernels.constants import (
    FIRST_LOCAL_BEAM,
    FIRST_LOCAL_LOAD,
    LARGEST_WEIGHT_CORRECTION,
    LOCAL_ROUNDS,
    LONGEST_LOCAL_STEP,
    LONGEST_SENSING_STEP,
    SENSING_ROUNDS,
)
from isacnet.kernels.features import LocalLinkFeatures, LocalLinkMoveTerms, LocalUeFeatures, LocalUeMoveTerms
from isacnet.kernels.goals import nats_of, own_ue_slope
from isacnet.kernels.graph import (
    Graph,
    Terms,
    clamp,
    move_within_budgets,
    positive,
    read,
    spread_budgets,
    write_log_shares,
)
from isacnet.kernels.perceptron import MOVES, STEP, WEIGHT, Perceptrons, forward, see
from isacnet.kernels.power_gnn import hear_surpluses
from isacnet.kernels.prices import better_budget_price, interference_cost, signal_parts
from isacnet.kernels.views import estimate_quality, exposure


@kernel
def _ue_view(goal: Terms, links: Records, nodes: Records, ues: Records, is_first: bool, board: Array) -> None:
    for index, ue in enumerate(ues):
        node = nodes[index]
        nats = nats_of(ue.log_sinr)
        ue.log_slope = math.log(positive(own_ue_slope(ue, nats)))
        if is_first:
            node.log_weight = ue.log_slope
            ue.last_log_sinr = ue.log_sinr
            ue.last_disturbance = ue.disturbance
        concentration, quality = exposure(links, node)
        features = LocalUeFeatures(
            level=ue.log_sinr,
            part_of_the_wanted_rate=nats / ue.wanted_nats,
            disturbance=ue.disturbance,
            lag=node.log_weight - ue.log_slope,
            trend_of_the_level=ue.log_sinr - ue.last_log_sinr,
            trend_of_the_disturbance=ue.disturbance / ue.last_disturbance,
            surplus=node.surplus,
            uncertainty=goal.uncertainty,
            concentration=concentration,
            estimate_quality=quality,
        )
        terms = LocalUeMoveTerms(lag=features.lag, surplus=node.surplus, drift=0.3, uncertainty=goal.uncertainty)
        see(board, index, features, terms)


@kernel
def _set_prices(nodes: Records, ues: Records, moves: Array) -> None:
    for index, ue in enumerate(ues):
        node = nodes[index]
        node.weight_step = moves[index]
        node.log_weight = ue.log_slope + clamp(node.weight_step, LARGEST_WEIGHT_CORRECTION)
        node.whole = math.exp(node.log_weight)
        ue.price = node.whole / ue.disturbance
        ue.last_log_sinr = ue.log_sinr
        ue.last_disturbance = ue.disturbance


@kernel
def _set_benefits(goal: Terms, links: Records, nodes: Records, slopes: Array) -> None:
    """`slopes` [D, K + L] are those of the detection term, or empty. A beam has no part in any UE's signal."""
    for link in links:
        link.part *= link.is_data
        by_snr = goal.sensing_weight * link.snr_per_w / (1 + link.snr_per_w * link.power_w)
        slope = slopes[link.slot, link.node] if len(slopes) else by_snr
        link.echo_trend = slope - (link.echo_benefit - link.echo_cost)
        link.echo_benefit = max(slope, 0.0)
        link.echo_cost = max(-slope, 0.0)
        link.benefit = positive(nodes[link.node].whole * link.part / link.power_w + link.echo_benefit)
        link.cost = positive(link.cost + link.echo_cost)


@kernel
def _link_view(goal: Terms, links: Records, nodes: Records, aps: Records, scores: Array, board: Array) -> None:
    """`scores` [L] are the targets', or empty."""
    for ap in aps:
        ap.surplus = 0
    for link in links:
        aps[link.ap].surplus += link.share * link.surplus
    for index, link in enumerate(links):
        node = nodes[link.node]
        ap = aps[link.ap]
        score = scores[link.node - len(nodes)] if len(scores) and not link.is_data else 0.0
        features = LocalLinkFeatures(
            relative_surplus=link.surplus - node.surplus,
            nodes_surplus=node.surplus,
            aps_surplus=ap.surplus,
            share=link.log_share,
            load=ap.load,
            rent=ap.budget_price / link.cost,
            step=link.step,
            is_data=link.is_data,
            own_cost=link.own_cost / link.cost,
            part=link.part,
            weight=node.weight_step,
            echos_worth=link.echo_benefit * link.power_w,
            uncertainty=goal.uncertainty,
            estimate_quality=estimate_quality(link),
            echo_benefit=link.echo_benefit / link.benefit,
            echo_cost=link.echo_cost / link.cost,
            trend_of_the_echo=2 * link.echo_trend / (link.benefit + link.cost),
            echos_stake=(link.echo_benefit + link.echo_cost) * link.power_w,
            targets_score=score,
        )
        terms = LocalLinkMoveTerms(
            relative_surplus=features.relative_surplus,
            nodes_surplus=node.surplus,
            momentum=link.step,
            aps_surplus=ap.surplus,
            weight=node.weight_step,
            drift=0.2,
            uncertainty=goal.uncertainty,
            trend_of_the_echo=features.trend_of_the_echo,
        )
        see(board, index, features, terms)


@entry
def local_rounds(
    c: Coefficients,
    graph: Graph,
    goal: Terms,
    model: Perceptrons,
    first: int,
    end: int,
    slopes: Array,
    scores: Array,
    log_share: Array,
) -> None:
    """Run the rounds from `first` up to `end`, and fill `log_share` [D, K + L].

    A round for `watch` runs alone, with the `slopes` and `scores` at the present powers. For `service` they are empty.
    """
    links, nodes, ues, aps, board = graph.links, graph.nodes, graph.ues, graph.aps, graph.board
    if first == 0:
        spread_budgets(links, aps, FIRST_LOCAL_LOAD, FIRST_LOCAL_BEAM)
    for number in range(first, end):
        # Each round has two perceptrons, and two untrained ones follow the learned ones of each goal.
        stage = 2 * (min(number, LOCAL_ROUNDS + SENSING_ROUNDS) + 1 if len(slopes) else min(number, LOCAL_ROUNDS))
        read(c, graph)
        signal_parts(links, nodes)

        # The UEs' prices
        _ue_view(goal, links, nodes, ues, number == 0, board)
        forward(model, stage, board, len(ues))
        _set_prices(nodes, ues, board[MOVES, WEIGHT])

        # The links' benefits and costs
        interference_cost(c, graph)
        _set_benefits(goal, links, nodes, slopes)
        better_budget_price(links, aps, 1.0)
        hear_surpluses(links, nodes)

        # Their moves
        _link_view(goal, links, nodes, aps, scores, board)
        forward(model, stage + 1, board, len(links))
        move_within_budgets(links, aps, board[MOVES, STEP], LONGEST_SENSING_STEP if len(slopes) else LONGEST_LOCAL_STEP)
    write_log_shares(links, log_share)
