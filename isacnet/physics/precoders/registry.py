"""The precoders by name. A further one is a file here, a row below, and its name in the config's `Precoder`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isacnet.physics.estimation import Estimates
from isacnet.physics.network import Network
from isacnet.physics.precoders import local_mmse, maximum_ratio
from isacnet.physics.precoders.moments import Moments, Sampling
from isacnet.support.errors import InputError, suggestion


class Precoder(NamedTuple):
    """All that the rest of isacnet asks of a precoder."""

    words: str
    """As people call it."""
    moments: Callable[[Network, Estimates, np.ndarray, np.ndarray, Sampling], Moments]
    """In torch, for the data links from some APs to some UEs."""
    sampler: Callable[[Network, np.ndarray, np.ndarray], Any]
    """For those links, an object whose `draw(trials, rng)` gives precoders [trials, links, N] to the detectors."""
    compiled: Callable[..., None] | None
    """The twin of `moments`, which replaces those of MR in a piece of the compiled statistics; or None for torch."""


PRECODERS = {
    "mr": Precoder("maximum-ratio", maximum_ratio.moments, maximum_ratio.Sampler, maximum_ratio.compiled_moments),
    "local-mmse": Precoder("local MMSE", local_mmse.moments, local_mmse.Sampler, local_mmse.compiled_moments),
}


def precoder_of(network: Network) -> Precoder:
    if network.precoder not in PRECODERS:
        raise InputError(f"unknown precoder '{network.precoder}'; {suggestion(network.precoder, PRECODERS)}")
    return PRECODERS[network.precoder]
