"""From the arrays of a batch of small networks under MR to their powers and verdicts, without returning to Python."""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels import formulas, statistics
from isacnet.kernels.coefficients import Coefficients, blank_coefficients, without_targets
from isacnet.kernels.compiling import Array, Records, allocating, allocating_entry, record_type
from isacnet.kernels.constants import TRACE_SHARE
from isacnet.kernels.graph import Graph, Terms, build_graph, terms_for
from isacnet.kernels.local_gnn import local_rounds
from isacnet.kernels.packed import Packed, pack
from isacnet.kernels.perceptron import Perceptrons
from isacnet.kernels.power_gnn import advance, new_state
from isacnet.kernels.statistics import Piece
from isacnet.kernels.stopping import TALLY, Rules

# A network without `slots` has a coverage hole, and is left to Python.
VERDICT = record_type("lowest_sinr lowest_sir typical_received_w", "slots")


class Networks(NamedTuple):
    """The fields of B networks of one shape, each with a first axis B. They are read-only."""

    ue_covariance: Array
    pilot_index: Array
    serves: Array
    target_gain: Array
    target_steering: Array
    beam_covariance: Array
    illuminates: Array
    listens: Array
    ap_power_w: Array
    demand: Array
    numbers: Array
    """[B, 8] the noise, the pilots' power and length, the least that counts as received, and the coefficients' four."""


class Answers(NamedTuple):
    """What comes of B networks."""

    power_w: Array
    """[B, K + L, M]"""
    verdicts: Records
    tallies: Records
    log_shares: Array
    """[B, 2, K + L, M] of the best round and of the last, where a search has not settled."""


@allocating
def _in_order_of(keys: Array) -> Array:
    """A stable argsort, for few keys."""
    order = np.zeros(len(keys), np.int64)
    for index in range(len(keys)):
        place = index
        while place and keys[order[place - 1]] > keys[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@allocating
def _counting(count: int) -> Array:
    numbers = np.zeros(count, np.int64)
    for number in range(count):
        numbers[number] = number
    return numbers


@allocating
def _beams_in_use(covariance: Array, illuminates: Array, count: int) -> Array:
    n = covariance.shape[2]
    beams = np.zeros((count, n, n), np.complex128)
    beam = 0
    for target in range(len(illuminates)):
        for ap in range(illuminates.shape[1]):
            if illuminates[target, ap]:
                for i in range(n):
                    for j in range(n):
                        beams[beam, i, j] = covariance[target, ap, i, j]
                beam += 1
    return beams


@allocating_entry
def held_coefficients(networks: Networks, row: int) -> Coefficients:
    """One network's coefficients, by the steps of `compiled.statistics` with all APs in one piece."""
    _, k, m, n, _ = networks.ue_covariance.shape
    serves, illuminates, pilot_index = networks.serves[row], networks.illuminates[row], networks.pilot_index[row]
    target_gain, numbers = networks.target_gain[row], networks.numbers[row]
    targets = len(illuminates)
    noise_w = numbers[0]

    by_pilot = _in_order_of(pilot_index)
    first_link = np.zeros(m + 1, np.int64)
    links, slots, peers = statistics.count_links(serves, illuminates, pilot_index, by_pilot, first_link)
    constants = numbers[4], numbers[5], numbers[6], numbers[7]
    c = blank_coefficients(slots, peers, targets, False, networks.ap_power_w[row], networks.demand[row], constants)
    layout = statistics.lay_out(c, serves, illuminates, pilot_index, by_pilot, first_link)

    aps = _counting(m)
    place = _counting(n * n).reshape(n, n)
    of_ues = Packed(np.zeros((m, n * n, k)), place)
    of_targets = Packed(np.zeros((m, n * n, targets)), place)
    pack(networks.ue_covariance[row], networks.target_steering[row], target_gain, aps, of_ues.values, of_targets.values)
    ue_noise_w = np.zeros(k)
    for ue in range(k):
        ue_noise_w[ue] = noise_w
    beams = _beams_in_use(networks.beam_covariance[row], illuminates, slots * targets)
    piece = Piece(
        aps, of_ues, of_targets, target_gain, beams, pilot_index, np.zeros((0, 0)), ue_noise_w, noise_w, numbers[1],
        numbers[2], np.zeros((links, n, n), np.complex128), np.zeros(n * n), np.zeros(n * n, np.complex128),
    )  # fmt: skip
    statistics.maximum_ratio(c, layout, piece, np.zeros((4, n, n, 2, links)))
    strongest = statistics.traces(c, layout, piece, np.zeros((2, k + targets)), 0.0)
    statistics.echo_paths(c, target_gain, networks.listens[row], strongest * c.radar_factor * n / noise_w)
    return c


@allocating
def _problem(networks: Networks, row: int, with_beams: bool) -> tuple[bool, Coefficients, Coefficients]:
    """Whether a network has no coverage hole, its coefficients, and those that the rounds need."""
    c = held_coefficients(networks, row)
    reached, lit = np.zeros(c.ap.shape[1], np.bool_), np.zeros(len(c.echo_gain), np.bool_)
    is_whole = formulas.coverage(c, networks.numbers[row, 3], reached, lit)
    return is_whole, c, c if with_beams or not len(lit) else without_targets(c)


@allocating
def _graph(c: Coefficients, goal: Terms, model: Perceptrons) -> Graph:
    """Of a network in which every node hears every other."""
    everyone = np.zeros((0, 0), np.bool_)
    return build_graph(c, goal, c.demand, everyone, np.zeros((0, 0), np.int64), everyone, model.inputs.shape[1])


@allocating
def _hand_in(c: Coefficients, log_share: Array, has_floor: bool, fill: bool, answers: Answers, row: int) -> None:
    """Legal powers from the log shares of the rounds, and what the exact formulas make of them."""
    slots, nodes = c.ap.shape
    k = c.victim.shape[1]
    share = np.zeros((slots, nodes))
    for slot in range(slots):
        for node in range(nodes):
            share[slot, node] = (
                math.exp(log_share[slot, node]) if node < log_share.shape[1] else TRACE_SHARE * has_floor
            )
    power_w = answers.power_w[row]
    formulas.legal_powers(c, share, fill, np.zeros(len(c.ap_power_w)), power_w)
    verdict = answers.verdicts[row]
    totals = np.zeros((formulas.ROWS, nodes))
    verdict.lowest_sinr, verdict.lowest_sir = formulas.score(c, power_w[:k], power_w[k:], share, totals)
    verdict.typical_received_w = formulas.typical_received_w(c)
    verdict.slots = slots


@allocating
def _blank_answers(networks: Networks) -> Answers:
    size, k, m = networks.serves.shape
    nodes = k + networks.listens.shape[1]
    return Answers(
        np.zeros((size, nodes, m)), np.zeros(size, VERDICT), np.zeros(size, TALLY), np.zeros((size, 2, nodes, m))
    )


@allocating_entry
def searched(
    networks: Networks, goal: Terms, model: Perceptrons, rules: Rules, with_beams: bool, has_floor: bool
) -> tuple[Array, ...]:
    """The fields of `Answers`, by rounds until the `rules` end them. The powers are the best round's, scaled up."""
    answers = _blank_answers(networks)
    no_slopes = np.zeros((2, 0))
    for row in range(len(answers.verdicts)):
        is_whole, whole, c = _problem(networks, row, with_beams)
        if not is_whole:
            continue
        terms = terms_for(goal, c)
        graph = _graph(c, terms, model)
        state = new_state(c, graph, model)
        advance(c, graph, terms, model, state, rules, len(rules.tolerance), no_slopes, 0.0)
        answers.tallies[row] = state.tally[0]
        _hand_in(whole, state.log_shares[0], has_floor, True, answers, row)
        for link in graph.links[: 0 if state.tally[0].settled else len(graph.links)]:
            for which in range(2):
                answers.log_shares[row, which, link.node, link.ap] = state.log_shares[which, link.slot, link.node]
    return answers.power_w, answers.verdicts, answers.tallies, answers.log_shares


@allocating_entry
def by_local_rounds(
    networks: Networks, goal: Terms, model: Perceptrons, count: int, with_beams: bool
) -> tuple[Array, ...]:
    """The powers and the verdicts of `Answers`, after `count` local rounds."""
    answers = _blank_answers(networks)
    for row in range(len(answers.verdicts)):
        is_whole, whole, c = _problem(networks, row, with_beams)
        if is_whole:
            terms = terms_for(goal, c)
            log_share = np.zeros(c.ap.shape)
            local_rounds(c, _graph(c, terms, model), terms, model, 0, count, np.zeros((0, 0)), np.zeros(0), log_share)
            _hand_in(whole, log_share, False, False, answers, row)
    return answers.power_w, answers.verdicts
