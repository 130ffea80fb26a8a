"""The precoders by name. A further one is a function of what is `Known`, a row below, and its name in the config."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from isacnet.config.base import is_own
from isacnet.config.precoders import OwnPrecoder, named_precoder
from isacnet.physics.estimation import Estimates
from isacnet.physics.network import Network
from isacnet.physics.precoders import centralised, local_mmse, maximum_ratio, own
from isacnet.physics.precoders.moments import Moments, Sampling
from isacnet.physics.precoders.sampled import Precode, centralised_moments, moments_ap_by_ap
from isacnet.support.errors import InputError


class Quick(NamedTuple):
    """What makes a precoder quick under Rayleigh fading and plain beams."""

    compiled: Callable[..., None]
    """The twin of its moments, which replaces those of MR in a piece of the compiled statistics."""
    sampler: Callable[[Network, np.ndarray, np.ndarray], Any]
    """For some links, an object whose `draw(trials, rng)` gives precoders [trials, links, N] to the detectors."""


class Precoder(NamedTuple):
    """All that the rest of isacnet asks of a precoder."""

    words: str
    """As people call it."""
    precode: Precode
    moments: Callable[[Estimates, np.ndarray, Sampling], Moments]
    """For the serving pairs that a mask [K, M] marks, by AP."""
    is_centralised: bool = False
    quick: Quick | None = None
    """Only for those that need no more than one AP's estimates of its own UEs."""

    def coherent_groups(self, pilot_index: np.ndarray) -> np.ndarray:
        """[K] UEs with the same entry may get each other's links coherently."""
        if self.is_centralised:
            return np.arange(len(pilot_index))
        # A user's precoder may follow the estimates of any UE, and not only those on its own pilot.
        return pilot_index if self.quick else np.zeros_like(pilot_index)


def _centralised(words: str, precode: Precode) -> Precoder:
    return Precoder(words, precode, partial(centralised_moments, precode), is_centralised=True)


PRECODERS = {
    "mr": Precoder(
        "maximum-ratio",
        maximum_ratio.precode,
        maximum_ratio.moments,
        quick=Quick(maximum_ratio.compiled_moments, maximum_ratio.Sampler),
    ),
    "local-mmse": Precoder(
        "local MMSE",
        local_mmse.precode,
        partial(moments_ap_by_ap, local_mmse.precode),
        quick=Quick(local_mmse.compiled_moments, local_mmse.Sampler),
    ),
    "p-mmse": _centralised("centralised partial MMSE", centralised.p_mmse),
    "p-rzf": _centralised("centralised partial RZF", centralised.p_rzf),
}


def precoder_of(network: Network) -> Precoder:
    name = network.precoder
    if isinstance(name, OwnPrecoder):
        words = f"your own {'centralised' if name.is_centralised else 'local'} ({name})"
        bare = Precoder(words, partial(own.precode, name), maximum_ratio.moments, name.is_centralised)
        return bare._replace(moments=partial(own.moments, name, bare.coherent_groups(network.pilot_index)))
    if is_own(name):
        raise InputError(
            f"the precoder {name} is a user's own, and its code is never loaded from a config or a file; give it "
            f'yourself, as --precoder {name} or precoder="{name}" or network.with_precoder(function)'
        )
    return PRECODERS[named_precoder(name)]


def quick_way(network: Network) -> Quick | None:
    """None for a radio whose statistics run in torch."""
    is_plain = network.ue_direct_path is None and not network.beam_nulling
    return PRECODERS[network.precoder].quick if is_plain and network.precoder in PRECODERS else None
