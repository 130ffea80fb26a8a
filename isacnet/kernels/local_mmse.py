"""The twin of `precoders.local_mmse`: the moments of one AP's precoders, from blocks of draws."""

import math
from typing import NamedTuple

from isacnet.kernels.coefficients import Coefficients, set_contamination, set_gain
from isacnet.kernels.compiling import Array, entry, inlined, kernel
from isacnet.kernels.packed import entry_of
from isacnet.kernels.stacks import add_product, cholesky, clear, put, solve_lower, solve_upper, take
from isacnet.kernels.statistics import Layout, Piece, pilot_covariance, row_of

# A UE whose estimate holds less than this share of its channel counts as independent of the precoders.
_KNOWN_SHARE = 1e-5


class AtAp(NamedTuple):
    """An AP serves U UEs, and hears the H on their pilots. The arrays after `own` start as zeros."""

    column: int
    heard: Array
    pilot: Array
    """[H] each one's place among the AP's pilots."""
    own: Array
    """[U] the places of the served among the heard."""
    is_known: Array
    """[H]"""
    shaping: Array
    """[N, N, 2, H] the conjugate of S in ĥ = S z."""
    gamma: Array
    """[N, N, 2, H]"""
    regulariser: Array
    """[N, N] complex"""
    estimates: Array
    """[H, N, 2, block]"""
    system: Array
    """[N, N, 2, block]"""
    precoders: Array
    """[U, N, 2, block]"""
    received: Array
    """[2, block]"""
    covariance: Array
    """[U, N, N, 2, block] sums of w wᴴ."""
    sums: Array
    """[U, H, 3, block] of the real part, the imaginary part and the square of ĥᴴw."""


@kernel
def _known(at: AtAp, heard: int, i: int, j: int) -> complex:
    """An entry of Φ = S Sᴴ."""
    total = 0j
    for inner in range(len(at.shaping)):
        total += take(at.shaping[i, inner], heard).conjugate() * take(at.shaping[j, inner], heard)
    return total


@inlined
def _channel(piece: Piece, at: AtAp, heard: int, i: int, j: int) -> complex:
    """An entry of C/σ²."""
    return entry_of(piece.ues.values[at.column, :, at.heard[heard]], piece.ues.place, i, j) * (1 / piece.noise_w)


@kernel
def estimates_of(c: Coefficients, layout: Layout, piece: Piece, at: AtAp) -> None:
    """S = √(τp η) C L⁻ᴴ with Γ = L Lᴴ, and the regulariser I + η Σ (C − Φ). C is divided by the noise."""
    n = len(at.shaping)
    for heard in range(len(at.heard)):
        pilot_covariance(c, layout, piece, at.heard[heard], at.column, at.gamma, at.shaping, heard)
    cholesky(at.gamma)
    solve_lower(at.gamma, at.shaping)
    for index in range(at.shaping.size):
        at.shaping.flat[index] *= math.sqrt(piece.pilot_length * piece.pilot_power_w) / piece.noise_w

    for heard in range(len(at.heard)):
        surplus = 0.0
        for i in range(n):
            channel = _channel(piece, at, heard, i, i).real
            surplus += _known(at, heard, i, i).real - _KNOWN_SHARE * channel
        at.is_known[heard] = surplus > 0
    for i in range(n):
        at.regulariser[i, i] = 1
    for link in range(len(at.own)):
        heard = at.own[link]
        at.is_known[heard] = True
        for i in range(n):
            for j in range(i + 1):
                error = _channel(piece, at, heard, i, j) - _known(at, heard, i, j)
                at.regulariser[i, j] += piece.pilot_power_w * error


@kernel
def _draw(at: AtAp, white: Array) -> None:
    """All estimates on one pilot are functions of one white vector."""
    n = len(at.shaping)
    clear(at.estimates)
    for heard in range(len(at.heard)):
        for i in range(n if at.is_known[heard] else 0):
            estimate = at.estimates[heard, i]
            for j in range(n):
                weight = take(at.shaping[i, j], heard).conjugate()
                source = white[at.pilot[heard] * n + j]
                for draw in range(estimate.shape[1]):
                    product = weight * complex(source[0, draw], source[1, draw])
                    estimate[0, draw] += product.real
                    estimate[1, draw] += product.imag


@kernel
def _precode(at: AtAp, pilot_power_w: float) -> None:
    """w = (η Σ ĥ ĥᴴ + regulariser)⁻¹ ĥ, not yet scaled."""
    for i in range(len(at.system)):
        for j in range(i + 1):
            entries = at.system[i, j]
            for draw in range(entries.shape[1]):
                put(entries, draw, at.regulariser[i, j])
            for link in range(len(at.own)):
                estimate = at.estimates[at.own[link]]
                add_product(entries, estimate[i], estimate[j], pilot_power_w, -1.0)
    for link in range(len(at.own)):
        estimate = at.estimates[at.own[link]]
        precoder = at.precoders[link]
        for index in range(estimate.size):
            precoder.flat[index] = estimate.flat[index]
    cholesky(at.system)
    solve_lower(at.system, at.precoders)
    solve_upper(at.system, at.precoders)


@kernel
def _add_up(at: AtAp, link: int) -> None:
    precoder = at.precoders[link]
    received = at.received
    for i in range(len(precoder)):
        for j in range(i + 1):
            add_product(at.covariance[link, i, j], precoder[i], precoder[j], 1.0, -1.0)
    for heard in range(len(at.heard)):
        if at.is_known[heard]:
            clear(received)
            for i in range(len(precoder)):
                add_product(received, precoder[i], at.estimates[heard, i], 1.0, -1.0)
            sums = at.sums[link, heard]
            for draw in range(received.shape[1]):
                real = received[0, draw]
                imaginary = received[1, draw]
                sums[0, draw] += real
                sums[1, draw] += imaginary
                sums[2, draw] += real * real + imaginary * imaginary


@kernel
def _total(values: Array) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@kernel
def _mean(at: AtAp, link: int, heard: int) -> complex:
    """Σ ĥᴴw, which is zero off the link's own pilot."""
    if at.pilot[heard] != at.pilot[at.own[link]]:
        return 0j
    return complex(_total(at.sums[link, heard, 0]), _total(at.sums[link, heard, 1]))


@entry
def moments(c: Coefficients, layout: Layout, piece: Piece, at: AtAp, white: Array, draws: int) -> None:
    """Replace MR's W, signals and contamination at one AP. `white` is [blocks, pilots × N, 2, block]."""
    estimates_of(c, layout, piece, at)
    for block in range(len(white)):
        _draw(at, white[block])
        _precode(at, piece.pilot_power_w)
        for link in range(len(at.own)):
            _add_up(at, link)

    n = len(at.system)
    for link in range(len(at.own)):
        index = layout.first_link[piece.aps[at.column]] + link
        place = layout.links[index]
        ue = place.node
        energy = 0.0
        for i in range(n):
            energy += _total(at.covariance[link, i, i, 0])
        if energy <= 0 or not c.budget_w[place.slot, ue]:
            continue
        sent = piece.sent[index - layout.first_link[piece.aps[0]]]
        for i in range(n):
            for j in range(i + 1):
                sums = at.covariance[link, i, j]
                sent[i, j] = complex(_total(sums[0]) / energy, _total(sums[1]) / energy)
                sent[j, i] = sent[i, j].conjugate()

        # The UEs on a pilot follow each other in turn, so each is the next peer of the one before.
        peer = 0
        for step in range(len(at.heard)):
            heard = (at.own[link] + step) % len(at.heard)
            victim = at.heard[heard]
            noise = piece.noise_w / piece.ue_noise_w[victim]
            mean = _mean(at, link, heard) * (1 / math.sqrt(energy * draws))
            if step == 0:
                c.signal[place.slot, ue] = mean.real * math.sqrt(noise)
            elif at.pilot[heard] == at.pilot[at.own[link]]:
                set_contamination(c, place.slot, peer, ue, mean * math.sqrt(noise))
                peer += 1
            if at.is_known[heard]:
                # Were h independent of w, the variance would be tr(C W). The part of h that the AP knows is not.
                correction = _total(at.sums[link, heard, 2]) / energy - mean.real**2 - mean.imag**2
                for i in range(n):
                    for j in range(n):
                        correction -= (_known(at, heard, i, j) * sent[j, i]).real
                set_gain(c, row_of(c, place), victim, correction * noise)
