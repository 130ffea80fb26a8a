"""One receiver: what it observes, and what each target's filter lets through."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.glrt import columns, receive_filter
from isacnet.detection.whitening import Covariance
from isacnet.echoes.listeners import BRIGHTEST

# The other echoes [draws, others, rows, 1], and factors of their covariances.
Others = tuple[Tensor, Tensor]


@dataclass(frozen=True)
class Observation:
    """One receiver in a batch of draws of a block, with everything divided by the noise amplitude."""

    in_time: Tensor
    """[draws, targets, τ, transmitters] √β aᴴ s, without the receiver's own gain."""
    in_space: Tensor
    """[·, targets, N] the receiver's response, with its gain."""
    believed_in_time: Tensor
    believed_in_space: Tensor
    """What the dictionary is built on: the same two tensors, unless the receiver is mismatched."""
    correlation: Tensor
    """[·, targets, transmitters, transmitters] factors of the RCS correlation."""
    reflection: Tensor
    """[draws, targets, transmitters]"""
    disturbance: Tensor
    """[draws, τN]"""
    covariance: Covariance | None
    """Ψ; None where it is the identity."""
    glints: Callable[[], Tensor]
    """[draws, targets, τ, ·] a factor of each echo's covariance in time, for an RCS of 1 m²."""


@dataclass(frozen=True)
class Filtered:
    """After one target's filter Ξ, which has one row for each transmitter. Echoes are for an RCS of 1 m²."""

    target: int
    rank: Tensor
    parts: Tensor
    """[draws, trials of a draw, 3, rows] the target's echo, the other echoes, and clutter with noise."""
    own: Tensor
    others: Tensor
    """[draws, rows, ·] factors of the echoes' covariances."""
    disturbance_covariance: Tensor
    sought: Tensor
    """[draws, rows, columns] Ξ D for the columns that are looked for, as the receiver believes them."""
    weight: Tensor | None
    """[draws, rows] the mean energy of each row without a target, where that is not 1."""


@dataclass(frozen=True)
class Block(Filtered):
    """With what it takes to join it to other blocks."""

    response: Tensor
    """[draws, rows, transmitters] Ξ D for the true columns."""


def _block(
    seen: Observation, target: int, used: Tensor, overlap: Tensor, response: Tensor, others: Others, *clutter: Tensor
) -> Block:
    """`clutter` is the filtered disturbance and its covariance."""
    echoes, spread = others
    parts = response @ seen.reflection[:, target, :, None], echoes.sum(1), clutter[0]
    own, spread = response @ seen.correlation[:, target], spread.transpose(1, 2).flatten(2)
    return Block(
        target, used.sum(1), torch.cat(parts, 2).mT[:, None], own, spread, clutter[1], overlap.mH, None, response
    )


def _through(combiner: Tensor, in_space: Tensor) -> Tensor:
    """[draws, targets, rows, τ] what the filter makes of an echo's course in time. No column of theirs is formed."""
    return torch.einsum("btnc,bln->blct", combiner.conj().unflatten(1, (-1, in_space.shape[2])), in_space)


def _combined(
    seen: Observation, present: list[int], used: Tensor, overlap: Tensor, combiner: Tensor, covariance: Tensor
) -> Block:
    (target, *others), through = present, _through(combiner, seen.in_space[:, present])
    echoes = through[:, 1:] @ (seen.in_time[:, others] @ seen.reflection[:, others, :, None])
    rest, response = (echoes, through[:, 1:] @ seen.glints()[:, others]), through[:, 0] @ seen.in_time[:, target]
    return _block(seen, target, used, overlap, response, rest, combiner.mH @ seen.disturbance.unsqueeze(2), covariance)


def _local(seen: Observation, present: list[int], rcs_dbsm: float, blocks: int) -> Block:
    """`glrt-local`: the columns of the brightest transmitters alone, with the other echoes in Ψ at their mean RCS."""
    (target, *others), in_time = present, seen.believed_in_time[:, present[:1]]
    # The blocks of a dwell must look for the same ones.
    light = torch.linalg.vector_norm(in_time.unflatten(0, (-1, blocks)), dim=(1, 3)).unsqueeze(2)
    chosen = light.topk(min(BRIGHTEST, light.shape[3])).indices.repeat_interleave(blocks, 0)
    brightest = in_time.take_along_dim(chosen, 3)
    dictionary = columns(brightest, seen.believed_in_space[:, [target]])
    in_space = seen.believed_in_space[:, others]
    is_matched = seen.believed_in_space is seen.in_space
    glints = seen.glints()[:, others] if is_matched else seen.believed_in_time[:, others] @ seen.correlation[:, others]
    rcs = 10 ** (rcs_dbsm / 10)
    psi = seen.covariance or Covariance.of_noise(seen.disturbance.unflatten(1, (in_time.shape[2], -1)))
    if others:
        psi = psi.plus(glints @ glints.mH, rcs * in_space.unsqueeze(3) * in_space.conj().unsqueeze(2))
    gram, solved = psi.gram(dictionary, solve=True)
    mixture, used = receive_filter(gram, slice(0, gram.shape[1]), False)
    combiner = solved @ mixture
    block = _combined(seen, present, used, gram @ mixture, combiner, torch.diag_embed(used.to(mixture)))
    # The filter has whitened the disturbance together with the echoes that it expects.
    expected = block.others if is_matched else (_through(combiner, in_space) @ glints).transpose(1, 2).flatten(2)
    return replace(block, disturbance_covariance=block.disturbance_covariance - rcs * expected @ expected.mH)


def filtered(seen: Observation, tested: list[int], alone: bool, settings: Detection, blocks: int) -> Iterator[Block]:
    """For some of the scene's targets. If `alone`, no other echo disturbs a test. Each `blocks` draws are one dwell."""
    count, _, transmitters = seen.in_time.shape[1:]
    echoing, detector = tested if alone else list(range(count)), settings.detector
    each = [[target, *(other for other in echoing if other != target and not alone)] for target in tested]
    if settings.is_local:
        yield from (_local(seen, present, settings.rcs_dbsm, blocks) for present in each)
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
        (target, *others), first = present, modelled.index(present[0]) * transmitters
        mixture, used = receive_filter(gram, own := slice(first, first + transmitters), nulling)
        white, overlap = torch.diag_embed(used.to(mixture)), gram[:, own] @ mixture
        if psi and complete:
            response = (mixture.mH @ gram).unflatten(2, (-1, transmitters)).transpose(1, 2)
            response = response[:, [echoing.index(other) for other in others]]
            rest = response @ seen.reflection[:, others, :, None], response @ seen.correlation[:, others]
            yield _block(seen, target, used, overlap, overlap.mH, rest, mixture.mH @ disturbance, white)
        else:
            combiner, ignored = solved @ mixture, seen.covariance if psi is None else None
            covariance = combiner.mH @ ignored.matrix @ combiner if ignored else white
            yield _combined(seen, present, used, overlap, combiner, covariance)
