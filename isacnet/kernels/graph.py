"""The twin of `models.graph` and `models.state`: links, nodes and APs as records, each with all that it keeps."""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels.coefficients import Coefficients, gain_at
from isacnet.kernels.compiling import Array, Records, allocating_entry, entry, kernel, record_type
from isacnet.kernels.constants import LOWEST_LOG_SHARE, TINY
from isacnet.kernels.formulas import DISTURBANCE, ECHO, ILLUMINATION, OTHER_ECHOES, ROWS, SIGNAL, totals
from isacnet.kernels.lanes import WIDTH
from isacnet.kernels.perceptron import PLANES

LINK = record_type(
    """budget_w signal own_gain snr_per_w is_data
    log_share share step amplitude power_w
    part power_gain power_loss relief benefit cost surplus own_cost echo_benefit echo_cost echo_trend push""",
    "ap node slot row",
)
# What UEs and targets both have. `surplus`, `load`, `budget_part` and `binding` are the twin's `Reports`.
NODE = record_type(
    "log_weight weight_step urgency order constraint whole own surplus load budget_part binding", "first_link end"
)
UE = record_type(
    """wanted_nats priority
    disturbance believed_log_sinr log_sinr
    worst_ue sinr_gain sinr_loss log_slope uncertainty price
    weight weakness aim weight_nearby weakness_nearby log_sinr_nearby aim_nearby
    last_log_sinr last_disturbance last_log_slope used_log_slope margin
    sinr_offset disturbance_offset count surprise unrest persistence reported_at"""
)
TARGET = record_type(
    """illumination other_echoes believed_log_sir log_sir peak_illumination beams sir_gain sir_loss
    multiplier worth harm echo_surplus influence balance heard sir_offset sir_count"""
)
# An AP's neighbours are `near[first_ue:first_target]` and `near[first_target:end]`.
AP = record_type("load budget_price demand slope surplus log_excess", "first_ue first_target end")

MEAN, SERVICE, FUNCTION = range(3)
_NEPER_PER_DB = math.log(10) / 10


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
    dwell_s: float
    """Or 0, for one block."""
    uncertainty: float
    by_path_gains: bool
    """The echoes' gain leaves out the radar equation's 4π/λ²."""
    form: int
    has_given_slopes: bool
    """Python gives slopes in each round: those of a function, or of constraints."""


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
    """The perceptrons' work space: their inputs, layers and moves."""


@kernel
def positive(value: float) -> float:
    """The value, but no less than a tiny number, so that it has a log."""
    return max(value, TINY)


@kernel
def clamp(value: float, limit: float) -> float:
    """The value, kept within ± the limit."""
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
def terms_for(goal: Terms, c: Coefficients) -> Terms:
    """The goal with the echoes' scale and the uncertainty of one network."""
    blocks = max(np.rint(goal.dwell_s * c.blocks_per_s), 1.0)
    echo_scale = goal.echo_scale * blocks / (c.radar_factor if goal.by_path_gains else 1.0)
    return Terms(
        goal.fairness, goal.exponent, goal.sensing_weight, echo_scale, goal.floored, goal.log_floor,
        goal.wanted_rate_bps, goal.priority, 0.0, c.gain_error_db * _NEPER_PER_DB, False, goal.form,
        goal.has_given_slopes,
    )  # fmt: skip


@kernel
def _connect(c: Coefficients, graph: Graph, goal: Terms, demand: Array, hears: Array, reaches: Array) -> None:
    """Fill a graph of zeros. `reaches` [M, K + L] is false, and for the work."""
    _list_links(c, graph, goal.echo_scale)
    k = len(graph.ues)
    for index, ue in enumerate(graph.ues):
        ue.wanted_nats = (goal.wanted_rate_bps if math.isnan(demand[0, index]) else demand[0, index]) / c.bps_per_nat
        ue.priority = goal.priority if math.isnan(demand[1, index]) else demand[1, index]
    for link in graph.links:
        reached = reaches[link.ap]
        for node in range(len(reached)):
            reached[node] |= gain_at(c, link.row, node) > 0
        for index, target in enumerate(graph.targets):
            target.peak_illumination = max(target.peak_illumination, gain_at(c, link.row, k + index))
    count = 0
    for index, ap in enumerate(graph.aps):
        ap.first_ue = ap.first_target = count
        for node in range(reaches.shape[1]):
            if reaches[index, node] and (not len(hears) or hears[index, node]):
                graph.near[count] = node
                count += 1
                ap.first_target += node < k
        ap.end = count


@allocating_entry
def build_graph(
    c: Coefficients, goal: Terms, demand: Array, hears: Array, leaks: Array, rivals: Array, rows: int
) -> Graph:
    """A network's graph, with nothing yet in its state. The perceptrons have at most `rows` inputs or outputs.

    `demand` [2, K] has the wanted rates and the priorities, or NaN for the goal's. `hears` [M, K + L] marks each AP's
    neighbours, or is empty for all. Those that it cannot reach are dropped.
    """
    slots, nodes = c.ap.shape
    k = c.victim.shape[1]
    aps = len(c.ap_power_w)
    links = 0
    for row in range(slots * nodes):
        links += c.budget_w.flat[row] > 0
    items = (max(links, nodes) + WIDTH - 1) // WIDTH * WIDTH
    graph = Graph(
        np.zeros(links, LINK), np.zeros(nodes, NODE), np.zeros(k, UE), np.zeros(nodes - k, TARGET), np.zeros(aps, AP),
        np.empty(aps * nodes, np.uint32), leaks, rivals, np.zeros((slots, nodes)), np.zeros((ROWS, nodes)),
        np.zeros((PLANES, rows, items), np.float32),
    )  # fmt: skip
    _connect(c, graph, goal, demand, hears, np.zeros((aps, nodes), np.bool_))
    return graph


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
