"""The twin of `models.power_gnn` and `gnn.ledger`: the learned round, and when the rounds stop."""

import math
from typing import NamedTuple

from isacnet.kernels.bound import PASSES, Proof, aim_of, sinr_bound
from isacnet.kernels.coefficients import Coefficients
from isacnet.kernels.compiling import Array, Record, Records, entry, kernel
from isacnet.kernels.goals import shortfall, slopes, utility
from isacnet.kernels.graph import Graph, Terms, move_within_budgets, positive, read, spread_budgets, write_log_shares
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
from isacnet.kernels.prices import common_surplus, interference_cost, prices, signal_parts, weights
from isacnet.kernels.views import as_estimated, hear_neighbours, link_view, target_view, ue_view

PERCEPTRONS = ("ue", "target", "link", "report")
UES, TARGETS, LINKS, REPORTS = range(len(PERCEPTRONS))
NOTHING = -1e9
"""The best utility while no round has met the floor."""
# Fitted on validation drops. Without it the smooth goals lose up to 0.8% on some drops with a dear floor.
BEAM_LEVERAGE = 12
_LOWEST_LOG_WEIGHT = -20.0


class State(NamedTuple):
    """What the rounds keep beside the graph's records."""

    node_hidden: Array
    """[channels, K + L] each node's own hidden state, and then the mean of its links'."""
    link_hidden: Array
    """[channels, links]"""
    log_shares: Array
    """[2, D, K + L] of the best round that met the floor, and of the last."""
    ledger: Records
    """One record."""


@kernel
def start(goal: Terms, links: Records, nodes: Records, targets: Records, aps: Records) -> None:
    """Each AP spreads a tenth of its budget, less on beams than on data."""
    spread_budgets(links, aps, 0.1, 0.1)
    for index, node in enumerate(nodes):
        is_ue = index < len(nodes) - len(targets)
        node.log_weight = 0.0 if is_ue else -3.0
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
    for channel in range(shape.outputs - shape.signals):
        for index in range(len(nodes)):
            hidden[channel, first + index] = board[OUTPUTS, shape.signals + channel, index]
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
        node.log_weight = max(node.log_weight - highest, _LOWEST_LOG_WEIGHT)


@kernel
def _give_orders(nodes: Records) -> None:
    """Only a node whose constraint binds has an error that should vanish."""
    for node in nodes:
        node.binding = positive(node.constraint) / node.whole
        node.order *= node.binding


@kernel
def hear_surpluses(links: Records, nodes: Records) -> None:
    for node in nodes:
        node.surplus = 0
        for index in range(node.first_link, node.end):
            node.surplus += links[index].part * links[index].surplus


@kernel
def _tell_links(shape: Record, board: Array, links: Records, node_hidden: Array, link_hidden: Array) -> None:
    told = shape.heard - len(link_hidden)
    for channel in range(told):
        for index, link in enumerate(links):
            board[INPUTS, shape.inputs + channel, index] = node_hidden[channel, link.node]
    for channel in range(len(link_hidden)):
        for index in range(len(links)):
            board[INPUTS, shape.inputs + told + channel, index] = link_hidden[channel, index]


@kernel
def _hear_back(links: Records, nodes: Records, aps: Records, hidden: Array, state: State) -> None:
    """What the nodes hear from their links, whose new states are `hidden`."""
    told = len(state.node_hidden) - len(state.link_hidden)
    for number, node in enumerate(nodes):
        node.load = node.budget_part = 0.0
        for index in range(node.first_link, node.end):
            link = links[index]
            node.load += link.part * aps[link.ap].load
            node.budget_part += link.part * aps[link.ap].budget_price / link.cost
        for channel in range(len(state.link_hidden)):
            mean = 0.0
            for index in range(node.first_link, node.end):
                state.link_hidden[channel, index] = hidden[channel, index]
                mean += links[index].part * hidden[channel, index]
            state.node_hidden[told + channel, number] = mean


@kernel
def _within_reach(goal: Terms, links: Records, nodes: Records, ues: Records, targets: Records) -> float:
    """How much utility the optimality conditions say is left."""
    worst = math.inf
    for ue in ues:
        worst = min(worst, ue.log_sinr)
    left = 0.0
    for index, ue in enumerate(ues):
        left += nodes[index].constraint * (ue.log_sinr - worst)
    for target in targets:
        left += target.multiplier * max(-shortfall(goal, target.log_sir), 0.0)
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
def _take_stock(goal: Terms, links: Records, ues: Records, targets: Records, state: State) -> None:
    """Note this round's utility, and keep it if it is the best above the floor."""
    ledger = state.ledger[0]
    ledger.rounds += 1
    ledger.utility = utility(goal, links, ues)
    ledger.shortfall = -math.inf
    for target in targets:
        ledger.shortfall = max(ledger.shortfall, shortfall(goal, target.believed_log_sir + target.sir_offset))
    is_best = ledger.shortfall <= 0 and ledger.utility > ledger.best_utility
    if is_best:
        ledger.best_utility = ledger.utility
    if is_best or ledger.best_utility == NOTHING:
        write_log_shares(links, state.log_shares[0])


@entry
def advance(
    c: Coefficients,
    graph: Graph,
    goal: Terms,
    model: Perceptrons,
    state: State,
    count: int,
    tolerance: Array,
    proof: Proof,
) -> None:
    """Up to `count` more rounds; fewer if the search settles within `tolerance[n]` after n. That may be empty.

    With a `proof` that is not empty, the tolerance is for the proven gap of max-min.
    """
    links, nodes, ues, targets, aps, board = graph.links, graph.nodes, graph.ues, graph.targets, graph.aps, graph.board
    ledger = state.ledger[0]
    k = len(ues)
    if not ledger.rounds:
        ledger.best_utility = NOTHING
        ledger.bound = math.inf
        start(goal, links, nodes, targets, aps)
    if not ledger.is_measured:
        ledger.is_measured = 1
        read(c, graph)

    for _ in range(count):
        # The nodes' moves
        as_estimated(goal, ues, targets)
        slopes(goal, links, ues, targets)
        signal_parts(links, nodes)
        hear_neighbours(nodes, ues, aps, graph.near)
        ue_weight = ue_view(goal, links, nodes, ues, ledger.has_trail, board)
        move_nodes(model, UES, board, nodes[:k], state.node_hidden, 0)
        _leave_trail(ues, board[MOVES])
        ledger.has_trail = 1
        target_view(goal, nodes[k:], targets, ue_weight, board)
        move_nodes(model, TARGETS, board, nodes[k:], state.node_hidden, k)

        # Their weights, and the links' prices
        _move_weights(goal, nodes, k)
        weights(goal, nodes, ues, targets)
        _give_orders(nodes)
        interference_cost(c, graph)
        prices(c, graph, model.exact_rent)
        hear_surpluses(links, nodes)
        in_sight = 0.0
        if len(proof.ue_price):
            _hand_over_prices(ues, targets, aps, c.echo_gain, proof)
        else:
            in_sight = _within_reach(goal, links, nodes, ues, targets)

        # The links' moves
        link_view(goal, links, nodes, ues, aps, common_surplus(links, nodes, ues, aps), board)
        _tell_links(model.shapes[LINKS], board, links, state.node_hidden, state.link_hidden)
        forward(model, LINKS, board, len(links))
        move_within_budgets(links, aps, board[MOVES, STEP], 4.0)
        _hear_back(links, nodes, aps, board[OUTPUTS, model.shapes[LINKS].signals :], state)
        read(c, graph)

        # Whether to stop. A round that gained all that was in sight is still climbing, so its gain is not taken off.
        before = ledger.utility
        _take_stock(goal, links, ues, targets, state)
        ledger.outlook = max(before, ledger.best_utility) + in_sight
        if len(proof.ue_price):
            enough, too_high = aim_of(ledger.best_utility, tolerance, ledger.rounds)
            if ledger.bound > enough and too_high > 0:
                floor = goal.floored * math.exp(goal.log_floor)
                ledger.bound = min(ledger.bound, sinr_bound(c, proof, floor, PASSES, enough, too_high))
            ledger.settled = ledger.bound <= enough
        elif len(tolerance):
            ledger.settled = ledger.outlook - ledger.best_utility < tolerance[ledger.rounds]
        if ledger.settled:
            break
    write_log_shares(links, state.log_shares[1])
