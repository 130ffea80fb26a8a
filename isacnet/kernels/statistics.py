"""The twin of `physics.statistics`: from covariances to each link's gains, for some APs at a time."""

import math
from typing import NamedTuple

import numpy as np

from isacnet.kernels.coefficients import Coefficients, gain_at, set_contamination, set_gain
from isacnet.kernels.compiling import Array, Record, Records, allocating_entry, entry, inlined, kernel, record_type
from isacnet.kernels.packed import Packed, entry_of, fold, traces_with
from isacnet.kernels.stacks import add_product, cholesky, put, solve_lower, solve_upper, take

# `beam` counts the sensing links, target by target.
PLACE = record_type("", "ap node slot beam")


class Layout(NamedTuple):
    """Where a network's links lie."""

    links: Records
    """Sorted by AP, and within an AP by node."""
    first_link: Array
    """[M + 1] of each AP."""
    num_peers: Array
    """[K] of the other UEs on each UE's pilot."""


class Piece(NamedTuple):
    """The channels of A APs."""

    aps: Array
    ues: Packed
    """C"""
    targets: Packed
    """g a aᴴ"""
    target_gain: Array
    """[L, M]"""
    beams: Array
    """[sensing links, N, N] of the whole network."""
    pilot_index: Array
    stray_gain: Array
    """[pilots, M] of the UEs outside a tile, or empty."""
    ue_noise_w: Array
    """[K] with the interference from outside a tile."""
    noise_w: float
    pilot_power_w: float
    pilot_length: float
    sent: Array
    """[links, N, N] for W = E[w wᴴ] of these APs' links."""
    numbers: Array
    weights: Array
    """[N²] each, real and complex, for the work."""


@kernel
def _count(uses: Array, first_link: Array) -> int:
    most = 0
    for node in range(len(uses)):
        links = 0
        for ap in range(uses.shape[1]):
            links += uses[node, ap]
            first_link[ap + 1] += uses[node, ap]
        most = max(most, links)
    return most


@kernel
def _end_of_pilot(pilot_index: Array, by_pilot: Array, start: int) -> int:
    end = start
    while end < len(by_pilot) and pilot_index[by_pilot[end]] == pilot_index[by_pilot[start]]:
        end += 1
    return end


@entry
def count_links(
    serves: Array, illuminates: Array, pilot_index: Array, by_pilot: Array, first_link: Array
) -> tuple[int, int, int]:
    """The number of links, the most of one node, and the most pilot-mates. `by_pilot` sorts the UEs."""
    slots = max(_count(serves, first_link), _count(illuminates, first_link), 1)
    for ap in range(1, len(first_link)):
        first_link[ap] += first_link[ap - 1]
    peers = 1
    start = 0
    while start < len(by_pilot):
        end = _end_of_pilot(pilot_index, by_pilot, start)
        peers = max(peers, end - start - 1)
        start = end
    return first_link[-1], slots, peers


@kernel
def pilot_peers(victim: Array, layout: Layout, pilot_index: Array, by_pilot: Array) -> None:
    """Each UE goes once around the UEs on its pilot, starting after itself."""
    start = 0
    while start < len(by_pilot):
        count = _end_of_pilot(pilot_index, by_pilot, start) - start
        for place in range(count):
            ue = by_pilot[start + place]
            layout.num_peers[ue] = count - 1
            for part in range(len(victim)):
                victim[part, ue] = by_pilot[start + (place + 1 + part // 2) % count]
        start += count


@allocating_entry
def lay_out(
    c: Coefficients, serves: Array, illuminates: Array, pilot_index: Array, by_pilot: Array, first_link: Array
) -> Layout:
    """Where the links lie. It also fills the coefficients' `ap` and `victim`."""
    layout = Layout(np.zeros(first_link[-1], PLACE), first_link, np.zeros(len(serves), np.int64))
    placed = np.zeros(len(first_link), np.int64)
    k = len(serves)
    beams = 0
    for node in range(k + len(illuminates)):
        uses = serves[node] if node < k else illuminates[node - k]
        slot = 0
        for ap in range(len(uses)):
            if uses[ap]:
                link = layout.links[first_link[ap] + placed[ap]]
                link.ap = ap
                link.node = node
                link.slot = slot
                link.beam = beams
                c.ap[slot, node] = ap
                placed[ap] += 1
                slot += 1
                beams += node >= k
    pilot_peers(c.victim, layout, pilot_index, by_pilot)
    return layout


@inlined
def row_of(c: Coefficients, link: Record) -> int:
    return link.slot * c.ap.shape[1] + link.node


@inlined
def pilot_covariance(
    c: Coefficients, layout: Layout, piece: Piece, ue: int, column: int, gamma: Array, own: Array, index: int
) -> None:
    """Put Γ = τp η ΣC/σ² + I of a UE's pilot into the stack `gamma`, and the columns of its C into `own`."""
    values = piece.ues.values[column]
    numbers = piece.numbers
    for number in range(len(values)):
        numbers[number] = values[number, ue]
    for i in range(len(gamma)):
        for j in range(len(gamma)):
            put(own[j, i], index, entry_of(numbers, piece.ues.place, i, j))

    for peer in range(layout.num_peers[ue]):
        mate = c.victim[2 * peer, ue]
        for number in range(len(values)):
            numbers[number] += values[number, mate]
    energy = piece.pilot_length * piece.pilot_power_w / piece.noise_w
    stray = piece.stray_gain[piece.pilot_index[ue], piece.aps[column]] if piece.stray_gain.size else 0.0
    for i in range(len(gamma)):
        for j in range(i + 1):
            put(gamma[i, j], index, energy * entry_of(numbers, piece.ues.place, i, j))
        gamma[i, i, 0, index] += energy * stray + 1


@inlined
def _set_budget(c: Coefficients, link: Record, path_gain: float) -> None:
    """A link without a channel sends nothing."""
    c.path_gain[link.slot, link.node] = path_gain
    c.budget_w[link.slot, link.node] = c.ap_power_w[link.ap] if path_gain > 0 else 0.0


@entry
def maximum_ratio(c: Coefficients, layout: Layout, piece: Piece, stacks: Array) -> None:
    """The data links' W = Φ/tr Φ, signals and contamination. `stacks` is zero, [4, N, N, 2, links]."""
    k = c.victim.shape[1]
    n = stacks.shape[1]
    gamma, own, filters, estimate = stacks[0], stacks[1], stacks[2], stacks[3]
    first = layout.first_link[piece.aps[0]]

    for column in range(len(piece.aps)):
        for index in range(layout.first_link[piece.aps[column]], layout.first_link[piece.aps[column] + 1]):
            if layout.links[index].node < k:
                pilot_covariance(c, layout, piece, layout.links[index].node, column, gamma, own, index - first)

    # Φ = τp η C Γ⁻¹ C/σ², of which `estimate` lacks the factor.
    for index in range(own.size):
        filters.flat[index] = own.flat[index]
    cholesky(gamma)
    solve_lower(gamma, filters)
    solve_upper(gamma, filters)
    for i in range(n):
        for j in range(n):
            for inner in range(n):
                add_product(estimate[i, j], own[inner, i], filters[j, inner], 1.0, 1.0)

    energy = piece.pilot_length * piece.pilot_power_w / piece.noise_w
    for column in range(len(piece.aps)):
        for index in range(layout.first_link[piece.aps[column]], layout.first_link[piece.aps[column] + 1]):
            link = layout.links[index]
            ue = link.node
            at = index - first
            if ue >= k:
                continue
            path_gain = 0.0
            strength = 0.0
            for i in range(n):
                path_gain += own[i, i, 0, at]
                strength += estimate[i, i, 0, at]
            _set_budget(c, link, path_gain / n)
            if strength <= 0 or not c.budget_w[link.slot, ue]:
                continue
            c.signal[link.slot, ue] = math.sqrt(energy * strength / piece.ue_noise_w[ue])

            # A pilot-mate with the covariance C' gets the mean tr(C' C Γ⁻¹), scaled as the signal is.
            sent = piece.sent[at]
            values = piece.ues.values[column]
            for i in range(n):
                for j in range(n):
                    sent[i, j] = take(filters[i, j], at).conjugate()
            fold(sent, piece.ues.place, piece.weights[: len(values)])
            for peer in range(layout.num_peers[ue]):
                victim = c.victim[2 * peer, ue]
                real = imaginary = 0.0
                for number in range(len(values)):
                    real += piece.weights[number].real * values[number, victim]
                    imaginary += piece.weights[number].imag * values[number, victim]
                scale = math.sqrt(energy / (strength * piece.ue_noise_w[victim]))
                set_contamination(c, link.slot, peer, ue, complex(scale * real, scale * imaginary))
            for i in range(n):
                for j in range(n):
                    sent[i, j] = take(estimate[i, j], at) * (1 / strength)


@kernel
def _strongest(target_gain: Array) -> float:
    """Only ratios of illumination matter, and over this they stay inside single precision."""
    strongest = 1e-300
    for index in range(target_gain.size):
        strongest = max(strongest, target_gain.flat[index])
    return strongest


@entry
def traces(c: Coefficients, layout: Layout, piece: Piece, total: Array, strongest: float) -> float:
    """Add tr(C W)/σ² and g aᴴ W a to each link's gains. `total` [2, K + L] is for the work.

    Gives the `strongest` gain to a target, which the first call finds.
    """
    k = c.victim.shape[1]
    strongest = strongest or _strongest(piece.target_gain)
    trace, scale = total[0], total[1]
    for node in range(len(scale)):
        scale[node] = 1 / (piece.ue_noise_w[node] if node < k else strongest)
    first = layout.first_link[piece.aps[0]]
    for column in range(len(piece.aps)):
        ap = piece.aps[column]
        for index in range(layout.first_link[ap], layout.first_link[ap + 1]):
            link = layout.links[index]
            if link.node >= k:
                _set_budget(c, link, piece.target_gain[link.node - k, ap])
            if c.budget_w[link.slot, link.node]:
                sent = piece.sent[index - first] if link.node < k else piece.beams[link.beam]
                traces_with(piece.ues.values[column], piece.ues.place, sent, piece.weights, trace[:k])
                traces_with(piece.targets.values[column], piece.targets.place, sent, piece.weights, trace[k:])
                row = row_of(c, link)
                for node in range(len(trace)):
                    set_gain(c, row, node, max(gain_at(c, row, node) + scale[node] * trace[node], 0.0))
    return strongest


@entry
def echo_paths(c: Coefficients, target_gain: Array, listens: Array, snr_factor: float) -> None:
    """The gains from the targets to the receivers, and the SNR that each beam's echo has there."""
    k = c.victim.shape[1]
    slots, nodes = c.ap.shape
    paths = c.echo_coupling
    for target in range(nodes - k):
        for ap in range(listens.shape[1]):
            if listens[target, ap]:
                for other in range(nodes - k):
                    paths[other, target] += target_gain[other, ap]
    strongest = _strongest(paths)
    for target in range(nodes - k):
        for slot in range(slots):
            illumination = gain_at(c, slot * nodes + k + target, k + target)
            c.beam_snr[slot, k + target] = illumination * paths[target, target] * snr_factor
        c.echo_gain[target] = paths[target, target] / strongest
        paths[target, target] = 0
        for other in range(nodes - k):
            paths[target, other] /= strongest
