"""A user's precoder, whose results are checked."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from isacnet.config.precoders import OwnPrecoder
from isacnet.physics.estimation import Estimates
from isacnet.physics.precoders.known import Known, Patch
from isacnet.physics.precoders.moments import Moments, Sampling, scale_for
from isacnet.physics.precoders.sampled import moments_in, squared
from isacnet.support.errors import InputError

_TRIED_DRAWS = 4
# Of a link's precoders at an energy of 1. Single precision stays under it.
_UNMOVED = 1e-3


def _refusal(own: OwnPrecoder, cause: str) -> InputError:
    return InputError(f"the precoder {own} {cause}")


def precode(own: OwnPrecoder, known: Known) -> Tensor:
    """The function's precoders, and zeros off the serving APs. It gets copies, which it may change."""
    try:
        found = own.function(Known(*(values.clone() for values in vars(known).values())))
    except Exception as error:
        raise _refusal(own, f"fails ({type(error).__name__}: {error})") from error
    if not isinstance(found, Tensor):
        raise _refusal(own, f"gives a {type(found).__name__}; compute it in torch")
    if found.shape != known.channel.shape:
        wanted = list(known.channel.shape)
        raise _refusal(own, f"has shape {list(found.shape)}, but must be [draws, K, M, N], here {wanted}")
    found = torch.where(known.serves[..., None], found.to(known.channel), 0)
    if not found.isfinite().all():
        _, ue, ap, _ = (~found.isfinite()).nonzero()[0].tolist()
        raise _refusal(own, f"is not finite for UE {ue} at AP {ap}; look for a division by zero or a singular matrix")
    return found


def _directions(own: OwnPrecoder, known: Known) -> Tensor:
    """Each link's precoders over some draws, without their scale."""
    found = precode(own, known)
    return found * scale_for(squared(found).sum((0, 3), keepdim=True))


@torch.no_grad()
def _check_is_local(own: OwnPrecoder, patch: Patch) -> None:
    """Draw the estimates of half the APs anew. Any two APs are on different sides in some halving by a bit."""
    rng = np.random.default_rng(0)
    first, second = (patch.drawn(_TRIED_DRAWS, rng) for _ in range(2))
    before = _directions(own, first)
    aps = torch.arange(len(patch.aps), device=before.device)
    for bit in range((len(aps) - 1).bit_length()):
        for is_new in (aps >> bit) % 2 == 0, (aps >> bit) % 2 == 1:
            mixed = replace(first, channel=torch.where(is_new[:, None], second.channel, first.channel))
            moved = (_directions(own, mixed) - before).abs().amax((0, 1, 3)) * ~is_new
            if moved.max() > _UNMOVED:
                raise _refusal(
                    own,
                    f"is given as local, but at AP {int(moved.argmax())} it changes with another AP's estimates; "
                    "pass centralised=True, or set the function's attribute centralised = True",
                )


def moments(
    own: OwnPrecoder, groups: np.ndarray, estimates: Estimates, serves: np.ndarray, sampling: Sampling
) -> Moments:
    """Of its links. One that sends nothing to a UE with a channel is refused."""
    patch = Patch.whole(estimates, serves)
    if not own.is_centralised:
        _check_is_local(own, patch)
    found = moments_in(patch, estimates, partial(precode, own), groups, own.is_centralised, sampling)
    has_channel = (serves & (estimates.covariance.flatten(2) != 0).any(2).numpy(force=True)).any(axis=1)
    sent = np.bincount(serves.T.nonzero()[1], found.part.numpy(force=True), len(serves))
    if (is_silent := has_channel & (sent == 0)).any():
        raise _refusal(own, f"is zero for UE {is_silent.argmax()} at all its APs")
    return found
