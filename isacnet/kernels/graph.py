"""The twin of `models.graph` and `models.state`: links, nodes and APs as records, each with all that it keeps."""

import math
from typing import NamedTuple

from isacnet.kernels.coefficients import Coefficients, gain_at
from isacnet.kernels.compiling import Array, Records, entry, kernel, record_type
from isacnet.kernels.formulas import DISTURBANCE, ECHO, ILLUMINATION, OTHER_ECHOES, SIGNAL, totals

TINY = 1e-18
LOWEST_LOG_SHARE = -23.0

LINK = record_type(
    """budget_w signal own_gain snr_per_w is_data
    log_share share step amplitude power_w
    part power_gain benefit cost surplus own_cost echo_benefit echo_cost push""",
    "ap node slot row",
)
# What UEs and targets both have. `surplus`, `load`, `budget_part` and `binding` are the twin's `Reports`.
NODE = record_type(
    "log_weight weight_step urgency order constraint whole own surplus load budget_part binding", "first_link end"
)
UE = record_type(
    """wanted_nats priority
    disturbance believed_log_sinr log_sinr worst_ue sinr_gain log_slope uncertainty price
    weight weakness aim weight_nearby weakness_nearby log_sinr_nearby aim_nearby
    last_log_sinr last_disturbance last_log_slope used_log_slope margin
    sinr_offset disturbance_offset count surprise unrest persistence reported_at"""
)
TARGET = record_type(
    """illumination other_echoes believed_log_sir log_sir peak_illumination beams multiplier worth harm
    echo_surplus influence balance heard sir_offset sir_count"""
)
# An AP's neighbours are `near[first_ue:first_target]` and `near[first_target:end]`.
AP = record_type("load budget_price demand slope surplus log_excess", "first_ue first_target end")
LEDGER = record_type("utility shortfall best_utility outlook bound has_trail", "is_measured rounds settled")


class Terms(NamedTuple):
    """The goal. The first six are those of `MeanTerms`."""

    fairness: float
    exponent: float
    sensing_weight: float
    echo_scale: float
    floored: float
    log_floor: float
    wanted_rate_bps: float
    priority: float
    uncertainty: float
    is_service: bool


class Graph(NamedTuple):
    """One network with the state of its rounds. Links come node by node, without padding."""

    links: Records
    nodes: Records
    ues: Records
    targets: Records
    aps: Records
    near: Array
    leaks: Array
    """[parts, K] the rows of the contamination that each UE hears of; empty for all."""
    rivals: Array
    """[L, L] whose multiplier each target hears; empty for all."""
    amplitude: Array
    """[D, K + L]"""
    totals: Array
    board: Array
    """For the perceptrons."""


@kernel
def positive(value: float) -> float:
    return max(value, TINY)


@kernel
def clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _list_links(c: Coefficients, graph: Graph, echo_scale: float) -> None:
    slots, nodes = c.ap.shape
    count = 0
    for node in range(nodes):
        graph.nodes[node].first_link = count
        for slot in range(slots):
            if c.budget_w[slot, node] > 0:
                link = graph.links[count]
                link.ap = c.ap[slot, node]
                link.node = node
                link.slot = slot
                link.row = slot * nodes + node
                link.budget_w = c.budget_w[slot, node]
                link.signal = c.signal[slot, node]
                link.own_gain = gain_at(c, link.row, node)
                link.snr_per_w = c.beam_snr[slot, node] * echo_scale
                link.is_data = node < len(graph.ues)
                count += 1
        graph.nodes[node].end = count


@entry
def build_graph(c: Coefficients, graph: Graph, goal: Terms, demand: Array, hears: Array) -> None:
    """Fill a graph of zeros. `demand` [2, K] has the wanted rates and the priorities, or NaN for the goal's.

    `hears` [M, K + L] marks each AP's neighbours. Those that it cannot reach are dropped, and it is spent.
    """
    _list_links(c, graph, goal.echo_scale)
    k = len(graph.ues)
    for index, ue in enumerate(graph.ues):
        ue.wanted_nats = (goal.wanted_rate_bps if math.isnan(demand[0, index]) else demand[0, index]) / c.bps_per_nat
        ue.priority = goal.priority if math.isnan(demand[1, index]) else demand[1, index]
    for link in graph.links:
        reached = hears[link.ap]
        for node in range(len(reached)):
            reached[node] |= 2 * (gain_at(c, link.row, node) > 0)
        for index, target in enumerate(graph.targets):
            target.peak_illumination = max(target.peak_illumination, gain_at(c, link.row, k + index))
    count = 0
    for index, ap in enumerate(graph.aps):
        ap.first_ue = ap.first_target = count
        for node in range(hears.shape[1]):
            if hears[index, node] == 3:
                graph.near[count] = node
                count += 1
                ap.first_target += node < k
        ap.end = count


@kernel
def read(c: Coefficients, graph: Graph) -> None:
    """What the nodes get at the links' shares."""
    for link in graph.links:
        link.power_w = link.share * link.budget_w
        link.amplitude = math.sqrt(link.power_w)
        graph.amplitude[link.slot, link.node] = link.amplitude
    measured = graph.totals
    totals(c, graph.amplitude, measured)
    for node, ue in enumerate(graph.ues):
        ue.disturbance = measured[DISTURBANCE, node]
        ue.believed_log_sinr = ue.log_sinr = math.log(positive(measured[SIGNAL, node] / ue.disturbance))
    for index, target in enumerate(graph.targets):
        node = len(graph.ues) + index
        target.illumination = positive(measured[ILLUMINATION, node])
        target.other_echoes = positive(measured[OTHER_ECHOES, node])
        target.believed_log_sir = target.log_sir = math.log(positive(measured[ECHO, node] / target.other_echoes))


@kernel
def spread_budgets(links: Records, aps: Records, load: float, beam: float) -> None:
    """Each AP spreads this `load`, and a beam gets this part of what a data link does."""
    for link in links:
        link.share = 1.0 if link.is_data else beam
        aps[link.ap].demand += link.share
    for link in links:
        link.share *= load / aps[link.ap].demand
        link.log_share = math.log(link.share)
        aps[link.ap].load = load


@kernel
def move_within_budgets(links: Records, aps: Records, steps: Array, longest: float) -> None:
    """Move the log shares, and scale down each AP that is then over its budget."""
    for ap in aps:
        ap.load = 0
    for index, link in enumerate(links):
        log_share = max(link.log_share + clamp(float(steps[index]), longest), LOWEST_LOG_SHARE)
        link.step = log_share - link.log_share
        link.log_share = log_share
        link.share = math.exp(log_share)
        aps[link.ap].load += link.share
    for ap in aps:
        ap.log_excess = math.log(max(ap.load, 1.0))
    for link in links:
        ap = aps[link.ap]
        link.log_share -= ap.log_excess
        link.step -= ap.log_excess
        link.share /= max(ap.load, 1.0)
    for ap in aps:
        ap.load = min(ap.load, 1.0)


@kernel
def write_log_shares(links: Records, out: Array) -> None:
    """Into [D, K + L]."""
    for link in links:
        out[link.slot, link.node] = link.log_share
