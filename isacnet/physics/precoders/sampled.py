"""The one mechanism behind every precoder without a closed form: draw the estimates, precode, and take the moments.

Only the estimates are drawn. Their errors are independent of w, and so enter exactly, through W = E[w wᴴ].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.estimation import Estimates
from isacnet.physics.precoders.known import Known, Patch, at_pairs
from isacnet.physics.precoders.moments import Moments, Sampling, at_all_ues, scale_for

Precode = Callable[[Known], Tensor]


def squared(values: Tensor) -> Tensor:
    """|z|², whose gradient is finite also at zero."""
    return values.real.square() + values.imag.square()


class _Means(NamedTuple):
    """Of precoders v at the function's own scale, on E serving pairs that form S links."""

    covariance: Tensor
    """[E, N, N] E[v vᴴ]"""
    received: Tensor
    """[S, K] E[ĥᴴv]"""
    power: Tensor
    """[S, K] E|ĥᴴv|²"""


def _sums(known: Known, precode: Precode, ue: np.ndarray, ap: np.ndarray, link: Tensor, links: int) -> _Means:
    """Over some draws. The pairs come by AP."""
    precoders = at_pairs(precode(known), ue, ap)
    aps, counts = np.unique(ap, return_counts=True)
    by_ap = zip(aps.tolist(), precoders.split(counts.tolist(), 1), strict=True)
    received = torch.cat([own @ known.channel[:, :, column].mH for column, own in by_ap], 1)
    received = received.new_zeros(len(received), links, received.shape[2]).index_add_(1, link, received)
    by_pair = precoders.permute(1, 2, 0)
    return _Means(by_pair @ by_pair.mH, received.sum(0), squared(received).sum(0))


def moments_in(
    patch: Patch, estimates: Estimates, precode: Precode, groups: np.ndarray, is_centralised: bool, sampling: Sampling
) -> Moments:
    """Of the serving pairs of a patch, by AP. A link's mean reaches only the UEs of its own UE's entry in `groups`."""
    ap, ue = patch.serves.T.nonzero()
    link_ue, link = np.unique(ue, return_inverse=True) if is_centralised else (ue, np.arange(len(ue)))
    device = estimates.covariance.device
    index = torch.from_numpy(link).to(device)
    total = None
    for known in patch.sampled(sampling):
        sums = _sums(known, precode, ue, ap, index, len(link_ue))
        total = sums if total is None else _Means(*map(torch.add, total, sums))
    assert total
    covariance, received, power = (own / sampling.draws for own in total)

    def by_link(values: Tensor) -> Tensor:
        return values.new_zeros(len(link_ue), *values.shape[1:]).index_add(0, index, values)

    # Each link gets the scale that makes its energy 1, and its mean at its own UE real.
    energy = covariance.diagonal(0, 1, 2).real.sum(1)
    scale = scale_for(by_link(energy))
    own = received[np.arange(len(link_ue)), link_ue]
    turn = torch.where(own != 0, own.conj() * scale_for(squared(own)), 1)
    mean = received * torch.from_numpy(groups[patch.ues[link_ue], None] == groups[patch.ues]).to(device)

    # Were h independent of v, the variance would be tr(C E[v vᴴ]). The part of h that the APs know is not.
    variance = by_link(at_all_ues(estimates.covariance, patch.aps[ap], covariance))
    correction = power - squared(mean) - by_link(at_all_ues(patch.estimated, ap, covariance))
    columns = torch.from_numpy(patch.ues).to(device)
    return Moments(
        covariance=covariance * scale_for(energy).square()[:, None, None],
        mean=mean.new_zeros(variance.shape).index_add(1, columns, mean * (turn * scale)[:, None]),
        variance=variance.index_add(1, columns, correction) * scale.square()[:, None],
        part=energy * scale.square()[index],
        scale=turn[index] * scale_for(energy),
    )


def centralised_moments(precode: Precode, estimates: Estimates, serves: np.ndarray, sampling: Sampling) -> Moments:
    """From draws of the whole network. Each UE has one link, so all that it leaks to the others is plain power."""
    return moments_in(Patch.whole(estimates, serves), estimates, precode, np.arange(len(serves)), True, sampling)


def moments_ap_by_ap(precode: Precode, estimates: Estimates, serves: np.ndarray, sampling: Sampling) -> Moments:
    """For a function that needs only one AP's estimates of its own UEs. Other pilots are not drawn."""
    patches = (Patch.at_ap(estimates, serves, ap) for ap in np.flatnonzero(serves.any(axis=0)).tolist())
    each = [moments_in(patch, estimates, precode, estimates.pilot_index, False, sampling) for patch in patches]
    return Moments(*map(torch.cat, zip(*each, strict=True)))
