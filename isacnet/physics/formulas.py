"""The SINR, the rate and the effective SIR: batched and differentiable. `kernels.formulas` is their twin."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.pairs import pieces
from isacnet.support import sizes
from isacnet.support.machine import without_autocast

FLOOR_TOLERANCE_DB = 0.01
NEPER_PER_DB = math.log(10) / 10
_TINY = 1e-30


class Totals(NamedTuple):
    """What UEs [B, 1, K] and receivers [B, 1, L] can measure for themselves."""

    signal: Tensor
    """|Σ √(η tr Φ)|², the numerator of eq. gamma_k."""
    disturbance: Tensor
    """Its denominator: beamforming uncertainty, interference, contamination, sensing beams and noise."""
    illumination: Tensor
    """E_l, the power that reaches each target."""
    echo: Tensor
    """The target's own echo at its receivers."""
    other_echoes: Tensor
    """The echoes of all other targets at the same receivers."""


def _received(c: LinkCoefficients, power_w: Tensor) -> Tensor:
    flat = power_w.reshape(power_w.shape[0], 1, -1)
    if c.gain.dtype == flat.dtype:
        return torch.bmm(flat, c.gain) if len(flat) == len(c.gain) else flat @ c.gain[0]
    # A large network's gains are stored in single precision; sum them in the precision of the powers.
    total = flat.new_zeros(len(flat), 1, c.gain.shape[2])
    for rows in pieces(c.gain.shape[1], total.numel()):
        total = total + flat[..., rows] @ c.gain[:, rows].to(flat.dtype)
    return total


def _leaks(c: LinkCoefficients, amplitude: Tensor) -> Tensor:
    """[B, 1, 2PK] the coherent sums that each UE's data leaves at its pilot-mates."""
    if c.contamination.numel() <= sizes.PIECE:
        total = (amplitude.unsqueeze(2) * c.contamination).sum(1)
    else:
        # One link of each UE at a time, so that the large product is never held.
        total = amplitude[:, :1] * c.contamination[:, 0]
        for slot in range(1, amplitude.shape[1]):
            total.addcmul_(amplitude[:, slot, None], c.contamination[:, slot])
    return total.reshape(total.shape[0], 1, -1)


def _amplitude(power_w: Tensor) -> Tensor:
    """√p has no derivative at 0. It is taken as 0 there, so that gradients stay finite."""
    sending = power_w > 0
    return torch.where(sending, power_w, 1).sqrt() * sending


def totals(c: LinkCoefficients, power_w: Tensor, amplitude: Tensor | None = None) -> Totals:
    """Exact network-wide totals at link powers [B, D, K + L]. Pass `amplitude`, √power, if it is at hand."""
    if torch.is_autocast_enabled(power_w.device.type):
        with without_autocast():
            return totals(c, power_w.to(c.signal.dtype), amplitude)
    amplitude = _amplitude(power_w) if amplitude is None else amplitude
    k = c.num_ues
    interference, illumination = _received(c, power_w).split([k, c.num_targets], 2)
    data = amplitude[..., :k]
    coherent = (data * c.signal[..., :k]).sum(1, keepdim=True)
    leak = _leaks(c, data)
    # Gains are divided by the noise power, so the noise is 1.
    disturbance = (interference + 1).scatter_add(2, c.victim.flatten(1).unsqueeze(1).expand_as(leak), leak * leak)
    other_echoes = illumination @ c.echo_coupling.to(power_w.dtype)
    return Totals(coherent * coherent, disturbance, illumination, illumination * c.echo_gain, other_echoes)


def sinr_of(measured: Totals) -> Tensor:
    """[B, K]"""
    return (measured.signal / measured.disturbance).squeeze(1)


def sir_of(measured: Totals) -> Tensor:
    """[B, L] the effective SIRs; infinite for a target whose listeners hear no other."""
    alone = measured.other_echoes == 0
    ratio = measured.echo / torch.where(alone, 1, measured.other_echoes)
    return torch.where(alone & (measured.echo > 0), torch.inf, ratio).squeeze(1)


def sinr(coefficients: LinkCoefficients, power_w: Tensor) -> Tensor:
    """γ_k of eq. gamma_k, [B, K], at link powers [B, D, K + L].

    γ_k = |Σ_m √(η_km tr Φ_km)|² / (Σ_e p_e tr(C_k,m(e) W_e) + pilot contamination + σ²)
    """
    return sinr_of(totals(coefficients, power_w))


def effective_sir(coefficients: LinkCoefficients, power_w: Tensor) -> Tensor:
    """γ̄_l of eq. gamma_bar_l in expectation over symbols and fading, [B, L], at link powers [B, D, K + L].

    γ̄_l = Σ_r g_lr E_l / Σ_r Σ_(l' ≠ l) g_l'r E_l', over the receivers r of l, with E_l = Σ_e p_e g aᴴ W_e a.
    It is 0 for a target without an echo, and infinite for one whose receivers hear no other.
    """
    return sir_of(totals(coefficients, power_w))


def log_sinr(measured: Totals) -> Tensor:
    """[B, 1, K], finite also without a signal."""
    return (measured.signal / measured.disturbance).clamp_min(_TINY).log()


def log_sir(measured: Totals) -> Tensor:
    """[B, 1, L], finite also without an echo."""
    return measured.echo.clamp_min(_TINY).log() - measured.other_echoes.clamp_min(_TINY).log()


class Measurement(NamedTuple):
    """Link powers [B, D, K + L], with what the UEs [B, 1, K] and the targets [B, 1, L] get from them."""

    amplitude: Tensor
    power_w: Tensor
    disturbance: Tensor
    log_sinr: Tensor
    illumination: Tensor
    other_echoes: Tensor
    log_sir: Tensor


def measure(c: LinkCoefficients, power_w: Tensor, amplitude: Tensor | None = None, tiny: float = _TINY) -> Measurement:
    """All that goals are written in. Values under `tiny` count as that, so that logs and ratios stay finite."""
    amplitude = _amplitude(power_w) if amplitude is None else amplitude
    measured = totals(c, power_w, amplitude)
    other_echoes = measured.other_echoes.clamp_min(tiny)
    return Measurement(
        amplitude=amplitude,
        power_w=power_w,
        disturbance=measured.disturbance,
        log_sinr=(measured.signal / measured.disturbance).clamp_min(tiny).log(),
        illumination=measured.illumination.clamp_min(tiny),
        other_echoes=other_echoes,
        log_sir=(measured.echo / other_echoes).clamp_min(tiny).log(),
    )


def nats_of(log_sinr: Tensor) -> Tensor:
    """ln(1 + SINR), the spectral efficiency in nats."""
    return torch.nn.functional.softplus(log_sinr, threshold=40)


def lowest(values: Tensor) -> Tensor:
    """The minimum over the last axis; infinite where that axis is empty."""
    return values.amin(-1) if values.shape[-1] else values.new_full(values.shape[:-1], torch.inf)


def meets_floor(lowest_sir: float, sir_floor_db: float | None) -> bool:
    """Whether a linear SIR is at the floor, within its tolerance."""
    return sir_floor_db is None or bool(lowest_sir >= 10 ** ((sir_floor_db - FLOOR_TOLERANCE_DB) / 10))
