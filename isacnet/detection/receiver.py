"""One receiver: what it observes, and what each target's filter lets through."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.glrt import columns, receive_filter
from isacnet.detection.whitening import Covariance

# The transmitters whose echoes `glrt-local` looks for.
_BRIGHTEST = 8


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
    """Ψ; None where it is the identity."""
    glints: Callable[[], Tensor]
    """[trials, targets, τ, ·] a factor of each echo's covariance in time, for an RCS of 1 m²."""


@dataclass(frozen=True)
class Filtered:
    """After one target's filter Ξ, which has one row for each transmitter."""

    present: list[int]
    """The scene's targets whose echoes arrive, the tested one first."""
    rank: Tensor
    echoes: Tensor
    """Ξ D α, [trials, present, rows]"""
    spread: Tensor
    """[trials, present, rows, ·] a factor of their covariances."""
    disturbance: Tensor
    """Clutter and noise, [trials, rows]"""
    disturbance_covariance: Tensor


def _through(combiner: Tensor, in_space: Tensor) -> Tensor:
    """[trials, targets, rows, τ] what the filter makes of an echo's course in time. No column of theirs is formed."""
    return torch.einsum("btnc,bln->blct", combiner.conj().unflatten(1, (-1, in_space.shape[2])), in_space)


def _combined(seen: Observation, present: list[int], used: Tensor, combiner: Tensor, covariance: Tensor) -> Filtered:
    in_time = _through(combiner, seen.in_space[:, present])
    echoes = in_time @ (seen.in_time[:, present] @ seen.reflection[:, present, :, None])
    disturbance = (combiner.mH @ seen.disturbance.unsqueeze(2))[..., 0]
    return Filtered(present, used.sum(1), echoes[..., 0], in_time @ seen.glints()[:, present], disturbance, covariance)


def _local(seen: Observation, present: list[int], rcs_dbsm: float) -> Filtered:
    """`glrt-local`: the columns of the brightest transmitters alone, with the other echoes in Ψ at their mean RCS."""
    (target, *others), in_time = present, seen.believed_in_time[:, present[:1]]
    light = torch.linalg.vector_norm(in_time, dim=2, keepdim=True)
    brightest = in_time.take_along_dim(light.topk(min(_BRIGHTEST, light.shape[3])).indices, 3)
    dictionary, in_space = columns(brightest, seen.believed_in_space[:, [target]]), seen.believed_in_space[:, others]
    glints = 10 ** (rcs_dbsm / 20) * seen.believed_in_time[:, others] @ seen.correlation[:, others]
    psi = seen.covariance or Covariance.of_noise(seen.disturbance.unflatten(1, (in_time.shape[2], -1)))
    if others:
        psi = psi.plus(glints @ glints.mH, in_space.unsqueeze(3) * in_space.conj().unsqueeze(2))
    gram, solved = psi.gram(dictionary, solve=True)
    mixture, used = receive_filter(gram, slice(0, gram.shape[1]), False)
    expected = (_through(combiner := solved @ mixture, in_space) @ glints).transpose(1, 2).flatten(2)
    return _combined(seen, present, used, combiner, torch.diag_embed(used.to(mixture)) - expected @ expected.mH)


def filtered(seen: Observation, tested: list[int], alone: bool, settings: Detection) -> Iterator[Filtered]:
    """For some of the scene's targets. If `alone`, no other echo disturbs a test."""
    count, _, transmitters = seen.in_time.shape[1:]
    echoing, detector = tested if alone else list(range(count)), settings.detector
    each = [[target, *(other for other in echoing if other != target and not alone)] for target in tested]
    if detector == "glrt-local":
        yield from (_local(seen, present, settings.rcs_dbsm) for present in each)
        return
    nulling = detector == "glrt-nulling" and not alone and count > 1
    modelled, psi = echoing if nulling else tested, None if detector == "glrt-noise-only" else seen.covariance
    dictionary = columns(seen.believed_in_time[:, modelled], seen.believed_in_space[:, modelled])
    # Where the dictionary holds the echoes themselves, one Gram matrix has it all.
    complete = modelled == echoing and seen.believed_in_space is seen.in_space
    if psi and complete:
        whole, _ = psi.gram(torch.cat([dictionary, seen.disturbance.unsqueeze(2)], 2), solve=False)
        gram, disturbance = whole[:, :-1, :-1], whole[:, :-1, -1:]
    else:
        gram, solved = psi.gram(dictionary, solve=True) if psi else (dictionary.mH @ dictionary, dictionary)

    for present in each:
        first = modelled.index(present[0]) * transmitters
        mixture, used = receive_filter(gram, slice(first, first + transmitters), nulling)
        white = torch.diag_embed(used.to(mixture))
        if psi and complete:
            response = (mixture.mH @ gram).unflatten(2, (-1, transmitters)).transpose(1, 2)
            response = response[:, [echoing.index(other) for other in present]]
            echoes, spread = response @ seen.reflection[:, present, :, None], response @ seen.correlation[:, present]
            yield Filtered(present, used.sum(1), echoes[..., 0], spread, (mixture.mH @ disturbance)[..., 0], white)
        else:
            combiner = solved @ mixture
            ignored = seen.covariance if psi is None else None
            yield _combined(
                seen, present, used, combiner, combiner.mH @ ignored.matrix @ combiner if ignored else white
            )
