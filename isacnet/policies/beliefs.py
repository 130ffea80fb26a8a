"""The options of every policy, which change the network that it sees."""

from typing import Any

import numpy as np

from isacnet.physics.checks import checked_gain_error
from isacnet.physics.network import Network
from isacnet.support.errors import InputError


def checked_shrink(shrink: Any) -> float:
    """1 leaves the gains as they are."""
    if isinstance(shrink, bool) or not isinstance(shrink, int | float | np.number) or not 0 < shrink <= 1:
        raise InputError(f"shrink must be a number above 0 and at most 1, such as 0.6, not {shrink!r}")
    return float(shrink)


BELIEFS = {"gain_error_db": checked_gain_error, "shrink": checked_shrink}


def shrunk(network: Network, shrink: float) -> Network:
    """With the UEs' gains, in dB, `shrink` times as far from the mean of the serving links', and stated to be exact."""
    network = network.whole()
    gain = network.ue_gain()
    serving = gain[network.serves & (gain > 0)]
    middle = np.exp(np.log(serving).mean()) if len(serving) else 1.0
    return network.with_gains(middle * (gain / middle) ** checked_shrink(shrink)).with_gain_error(0)
