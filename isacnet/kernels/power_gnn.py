"""The twin of `models.power_gnn`: the learned round, and a search made of such rounds."""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels.bound import Proof, new_proof
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, Record, Records, allocating_entry, entry, kernel, record_type
from isacnet.kernels.constants import (
    BEAM_LEVERAGE,
    FIRST_BEAM,
    FIRST_LOAD,
    FIRST_TARGET_LOG_WEIGHT,
    LONGEST_STEP,
    LOWEST_LOG_WEIGHT,
)
from isacnet.kernels.given_slopes import add_slopes, clear_slopes, write_arguments
from isacnet.kernels.goals import shortfall, slopes, utility
from isacnet.kernels.graph import (
    FUNCTION,
    Graph,
    Terms,
    move_within_budgets,
    positive,
    read,
    spread_budgets,
    write_log_shares,
)
from isacnet.kernels.perceptron import (
    INPUTS,
    MARGIN,
    MOVES,
    ORDER,
    OUTPUTS,
    SLOPE,
    STEP,
    URGENCY,
    WEIGHT,
    Perceptrons,
    forward,
)
from isacnet.kernels.prices import common_surplus, interference_cost, interference_relief, prices, signal_parts, weights
from isacnet.kernels.stopping import TALLY, Rules, take_stock
from isacnet.kernels.views import as_estimated, hear_neighbours, link_view, target_view, ue_view

PERCEPTRONS = ("ue", "target", "link", "report")
UES, TARGETS, LINKS, REPORTS = range(len(PERCEPTRONS))
# How far the rounds have come. After a round for a function, the utility is due from Python.
STAGE = record_type("", "has_started is_measured has_trail awaits_utility")


class State(NamedTuple):
    """What the rounds keep beside the graph's records."""

    node_hidden: Array
    """[channels, K + L] each node's own hidden state, and then the mean of its links'."""
    link_hidden: Array
    """[channels, links]"""
    log_shares: Array
    """[2, D, K + L] of the best round that met the floor, and of the last."""
    stage: Records
    tally: Records
    """One record each."""
    proof: Proof


@allocating_entry
def new_state(c: Coefficients, graph: Graph, model: Perceptrons) -> State:
    """The state before the first round."""
    link_channels = model.shapes[LINKS].outputs - model.shapes[LINKS].terms
    return State(
        np.zeros((model.shapes[LINKS].heard, len(graph.nodes)), np.float32),
        np.zeros((link_channels, len(graph.links)), np.float32),
        np.full((2, len(c.ap), len(graph.nodes)), -np.inf),
        np.zeros(1, STAGE),
        np.zeros(1, TALLY),
        new_proof(c),
    )


@kernel
def start(goal: Terms, links: Records, nodes: Records, targets: Records, aps: Records) -> None:
    """Each AP spreads a tenth of its budget, less on beams than on data."""
    spread_budgets(links, aps, FIRST_LOAD, FIRST_BEAM)
    for index, node in enumerate(nodes):
        is_ue = index < len(nodes) - len(targets)
        node.log_weight = 0.0 if is_ue else FIRST_TARGET_LOG_WEIGHT
        node.binding = goal.fairness if is_ue else goal.floored
    for target in targets:
        target.influence = target.balance = 1.0


@kernel
def move_nodes(model: Perceptrons, which: int, board: Array, nodes: Records, hidden: Array, first: int) -> None:
    """Run the perceptron of the UEs or of the targets, whose `nodes` start at `first`."""
    shape = model.shapes[which]
    for channel in range(shape.heard):
        for index in range(len(nodes)):
            board[INPUTS, shape.inputs + channel, index] = hidden[channel, first + index]
    forward(model, which, board, len(nodes))
    for channel in range(shape.outputs - shape.terms):
        for index in range(len(nodes)):
            hidden[channel, first + index] = board[OUTPUTS, shape.terms + channel, index]
    for index, node in enumerate(nodes):
        node.weight_step = board[MOVES, WEIGHT, index]
        node.urgency = board[MOVES, URGENCY, index]
        node.order = board[MOVES, ORDER, index]


@kernel
def _leave_trail(ues: Records, moves: Array) -> None:
    for index, ue in enumerate(ues):
        ue.sinr_gain *= math.exp(moves[SLOPE, index])
        ue.last_log_sinr = ue.log_sinr
        ue.last_log_slope = ue.log_slope
        ue.used_log_slope = ue.log_slope + moves[SLOPE, index]
        ue.margin = moves[MARGIN, index]


@kernel
def _move_weights(goal: Terms, nodes: Records, k: int) -> None:
    """Those of constraints that the goal does not have stand still."""
    highest = -math.inf
    for index, node in enumerate(nodes):
        if index >= k:
            node.weight_step *= goal.floored
            node.order *= goal.floored
        elif not goal.fairness:
            node.weight_step = 0
        node.log_weight += node.weight_step
        highest = max(highest, node.log_weight)
    for node in nodes:
        node.log_weight = max(node.log_weight - highest, LOWEST_LOG_WEIGHT)


@kernel
def _give_orders(nodes: Records) -> None:
    """Only a node whose constraint binds has an error that should vanish."""
    for node in nodes:
        node.binding = positive(node.constraint) / node.whole
        node.order *= node.binding


@kernel
def hear_surpluses(links: Records, nodes: Records) -> None:
    """Each node takes the mean of its links' surpluses, weighted by their parts."""
    for node in nodes:
        node.surplus = 0
        for index in range(node.first_link, node.end):
            node.surplus += links[index].part * links[index].surplus


@kernel
def _tell_links(shape: Record, board: Array, links: Records, node_hidden: Array, link_hidden: Array) -> None:
    told = shape.heard - len(link_hidden)
    for channel in range(told):
        inputs, hidden = board[INPUTS, shape.inputs + channel], node_hidden[channel]
        for index in range(len(links)):
            inputs[index] = hidden[np.uint64(links[index].node)]
    for channel in range(len(link_hidden)):
        inputs, hidden = board[INPUTS, shape.inputs + told + channel], link_hidden[channel]
        for index in range(len(links)):
            inputs[index] = hidden[index]


@kernel
def _hear_back(links: Records, nodes: Records, aps: Records, hidden: Array, state: State) -> None:
    """What the nodes hear from their links, whose new states are `hidden`."""
    told = len(state.node_hidden) - len(state.link_hidden)
    for node in nodes:
        node.load = node.budget_part = 0.0
        for index in range(node.first_link, node.end):
            link = links[index]
            node.load += link.part * aps[link.ap].load
            node.budget_part += link.part * aps[link.ap].budget_price / link.cost
    for channel in range(len(state.link_hidden)):
        new, kept, means = hidden[channel], state.link_hidden[channel], state.node_hidden[told + channel]
        for index in range(len(links)):
            kept[index] = new[index]
        for number, node in enumerate(nodes):
            mean = 0.0
            for place in range(np.uint64(node.first_link), np.uint64(node.end)):
                mean += links[place].part * new[place]
            means[number] = mean


@kernel
def _slack(goal: Terms, nodes: Records, ues: Records, targets: Records) -> float:
    """The utility that is left where constraints with a price are not tight."""
    worst = math.inf
    for ue in ues:
        worst = min(worst, ue.log_sinr)
    left = 0.0
    for index, ue in enumerate(ues):
        left += nodes[index].constraint * (ue.log_sinr - worst)
    for target in targets:
        left += target.multiplier * max(-shortfall(goal, target.log_sir), 0.0)
    return left


@kernel
def _mismatch(links: Records) -> float:
    """The utility that is left where a link's benefit is not its cost."""
    left = 0.0
    for link in links:
        mismatch = abs(link.benefit - link.cost)
        is_wasteful_beam = not link.is_data and link.cost > link.benefit
        leverage = 1 + BEAM_LEVERAGE * link.share * is_wasteful_beam
        left += link.power_w * mismatch * (2 * mismatch + leverage * link.echo_benefit) / max(link.benefit, link.cost)
    return left


@kernel
def _hand_over_prices(ues: Records, targets: Records, aps: Records, echo_gain: Array, proof: Proof) -> None:
    for index, ue in enumerate(ues):
        proof.ue_price[index] = ue.price
        proof.disturbance[index] = ue.disturbance
    for index, target in enumerate(targets):
        proof.target_price[index] = target.worth / echo_gain[index]
    for index, ap in enumerate(aps):
        proof.budget_price[index] = ap.budget_price
        proof.load[index] = ap.load


@kernel
def _round(c: Coefficients, graph: Graph, goal: Terms, model: Perceptrons, state: State, proves: bool) -> None:
    """One round, from the goal's slopes in the graph to what the nodes measure at the new powers."""
    links, nodes, ues, targets, aps, board = graph.links, graph.nodes, graph.ues, graph.targets, graph.aps, graph.board
    stage, tally = state.stage[0], state.tally[0]
    k = len(ues)

    # The nodes' moves
    signal_parts(links, nodes)
    hear_neighbours(nodes, ues, aps, graph.near)
    ue_weight = ue_view(goal, links, nodes, ues, stage.has_trail > 0, board)
    move_nodes(model, UES, board, nodes[:k], state.node_hidden, 0)
    _leave_trail(ues, board[MOVES])
    stage.has_trail = 1
    target_view(goal, nodes[k:], targets, ue_weight, board)
    move_nodes(model, TARGETS, board, nodes[k:], state.node_hidden, k)

    # Their weights, and the links' prices
    if goal.has_given_slopes:
        interference_relief(c, graph)
    _move_weights(goal, nodes, k)
    weights(goal, links, nodes, ues, targets)
    _give_orders(nodes)
    interference_cost(c, graph)
    prices(c, graph, model.exact_rent)
    hear_surpluses(links, nodes)
    tally.in_sight = _slack(goal, nodes, ues, targets)
    if proves:
        _hand_over_prices(ues, targets, aps, c.echo_gain, state.proof)
    else:
        tally.in_sight += _mismatch(links)

    # The links' moves
    link_view(goal, links, nodes, ues, aps, common_surplus(links, nodes, ues, aps), board)
    _tell_links(model.shapes[LINKS], board, links, state.node_hidden, state.link_hidden)
    forward(model, LINKS, board, len(links))
    move_within_budgets(links, aps, board[MOVES, STEP], LONGEST_STEP)
    _hear_back(links, nodes, aps, board[OUTPUTS, model.shapes[LINKS].terms :], state)
    read(c, graph)
    tally.shortfall = -math.inf
    for target in targets:
        tally.shortfall = max(tally.shortfall, shortfall(goal, target.believed_log_sir + target.sir_offset))


@entry
def advance(
    c: Coefficients,
    graph: Graph,
    goal: Terms,
    model: Perceptrons,
    state: State,
    rules: Rules,
    count: int,
    exchange: Array,
    given_utility: float,
) -> None:
    """Up to `count` more rounds; fewer if the `rules` end the search.

    With given slopes the count is at most 1. The first row of `exchange` gets their arguments at the new powers. The
    second has the slopes at the present ones, where a function has the `given_utility`.
    """
    stage = state.stage[0]
    if not stage.has_started:
        stage.has_started = 1
        start(goal, graph.links, graph.nodes, graph.targets, graph.aps)
    if not stage.is_measured:
        stage.is_measured = 1
        read(c, graph)

    for number in range(count + 1):
        if stage.awaits_utility and not (number and goal.form == FUNCTION):
            stage.awaits_utility = 0
            value = given_utility if goal.form == FUNCTION else utility(goal, graph.links, graph.ues)
            if take_stock(c, state.proof, rules, state.tally, value):
                write_log_shares(graph.links, state.log_shares[0])
        as_estimated(goal, graph.ues, graph.targets)
        if number == count or state.tally[0].ended:
            break
        if goal.has_given_slopes:
            clear_slopes(graph)
        if goal.form != FUNCTION:
            slopes(goal, graph.links, graph.ues, graph.targets)
        if goal.has_given_slopes:
            add_slopes(graph, exchange[1])
        _round(c, graph, goal, model, state, rules.proves)
        stage.awaits_utility = 1

    if goal.has_given_slopes:
        write_arguments(graph, exchange[0])
    write_log_shares(graph.links, state.log_shares[1])
