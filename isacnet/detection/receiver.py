"""One receiver: what it observes, and what each target's filter lets through."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from isacnet.detection.glrt import columns, receive_filter
from isacnet.detection.whitening import Covariance


@dataclass(frozen=True)
class Observation:
    """One receiver in a batch of trials, with everything divided by the noise's standard deviation."""

    in_time: Tensor
    """[trials, targets, τ, transmitters] √β aᴴ s, without the receiver's own gain."""
    in_space: Tensor
    """[·, targets, N] the receiver's response, with its gain."""
    believed_in_time: Tensor
    believed_in_space: Tensor
    """What the dictionary is built on: the same two tensors, unless the receiver is mismatched."""
    correlation: Tensor
    """[·, targets, transmitters, transmitters] factors of the RCS correlation."""
    reflection: Tensor
    """[trials, targets, transmitters]"""
    disturbance: Tensor
    """[trials, τN]"""
    covariance: Covariance | None
    """Ψ; None without clutter."""


@dataclass(frozen=True)
class Filtered:
    """After one target's filter Ξ, which has one row for each transmitter."""

    present: list[int]
    """The scene's targets whose echoes arrive, the tested one first."""
    rank: Tensor
    response: Tensor
    """Ξ D, [trials, present, rows, transmitters]"""
    spread: Tensor
    """The same for white reflections."""
    disturbance: Tensor
    """Clutter and noise, [trials, rows]"""
    disturbance_covariance: Tensor


def _products(seen: Observation, modelled: list[int], echoing: list[int], aware: bool) -> tuple[Tensor, Tensor, Tensor]:
    """With F the dictionary: FᴴΨ⁻¹F; FᴴΨ⁻¹D for each echoing target, [trials, targets, ·, ·]; and FᴴΨ⁻¹ disturbance."""
    dictionary = columns(seen.believed_in_time[:, modelled], seen.believed_in_space[:, modelled])
    if seen.covariance and aware and modelled == echoing and seen.believed_in_space is seen.in_space:
        # The dictionary holds the echoes themselves, so one Gram matrix has it all.
        whole, _ = seen.covariance.gram(torch.cat([dictionary, seen.disturbance.unsqueeze(2)], 2), solve=False)
        gram = whole[:, :-1, :-1]
        return gram, gram.unflatten(2, (len(echoing), -1)).transpose(1, 2), whole[:, :-1, -1:]
    if seen.covariance and aware:
        gram, solved = seen.covariance.gram(dictionary, solve=True)
    else:
        gram, solved = dictionary.mH @ dictionary, dictionary
    # Space first and then time, without forming D.
    in_time = seen.in_time[:, echoing]
    by_antenna = solved.conj().resolve_conj().unflatten(1, (in_time.shape[2], -1))
    echoes = torch.einsum("btnc,bln->blct", by_antenna, seen.in_space[:, echoing]) @ in_time
    return gram, echoes, (seen.disturbance.unsqueeze(1) @ by_antenna.flatten(1, 2)).mT


def filtered(seen: Observation, tested: list[int], alone: bool, detector: str) -> Iterator[Filtered]:
    """For some of the scene's targets. If `alone`, no other echo disturbs a test."""
    count, transmitters = seen.in_time.shape[1], seen.in_time.shape[3]
    echoing = tested if alone else list(range(count))
    nulling, aware = detector == "glrt-nulling" and not alone and count > 1, detector != "glrt-noise-only"
    modelled = echoing if nulling else tested
    gram, echoes, disturbance = _products(seen, modelled, echoing, aware)
    for target in tested:
        first = modelled.index(target) * transmitters
        mixture, used = receive_filter(gram, slice(first, first + transmitters), nulling)
        present = [target, *(other for other in echoing if other != target and not alone)]
        response = (mixture.mH @ echoes.transpose(1, 2).flatten(2)).unflatten(2, (-1, transmitters)).transpose(1, 2)
        response = response[:, [echoing.index(other) for other in present]]
        if seen.covariance and not aware:
            combiner = columns(seen.believed_in_time[:, modelled], seen.believed_in_space[:, modelled]) @ mixture
            covariance = combiner.mH @ (seen.covariance.matrix @ combiner)
        else:
            covariance = torch.diag_embed(used.to(mixture))
        spread = response @ seen.correlation[:, present]
        yield Filtered(present, used.sum(1), response, spread, (mixture.mH @ disturbance)[..., 0], covariance)
