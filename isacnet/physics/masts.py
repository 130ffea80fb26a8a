"""APs that share a mast. One that listens would be deafened by another that transmits, and that is not modelled."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from isacnet.physics.network import Network
from isacnet.physics.pairs import sent_by_each
from isacnet.support.text import listed
from isacnet.support.warning import warn

_SAME_MAST_M = 1.0


def masts_at(position_m: np.ndarray) -> np.ndarray:
    """[M] the number of each AP's mast."""
    spots, spot = np.unique(position_m[:, :2], axis=0, return_inverse=True)
    if not len(pairs := KDTree(spots).query_pairs(_SAME_MAST_M, output_type="ndarray")):
        return spot
    near = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(spots), len(spots)))
    return connected_components(near, directed=False)[1][spot]


def masts_of(network: Network) -> np.ndarray:
    """[M] the mast that each AP stands on."""
    return np.arange(network.num_aps) if network.ap_position_m is None else masts_at(network.ap_position_m)


def mast_totals(masts: np.ndarray, values: Any) -> np.ndarray:
    """For each AP, the sum of `values` over the APs of its mast."""
    return np.bincount(masts, values)[masts]


def deafened(network: Network) -> np.ndarray:
    """The APs that listen beside a transmitter."""
    links = sent_by_each((network.serves, network.illuminates))
    return np.flatnonzero(network.listens.sum(axis=0) * mast_totals(masts_of(network), links))


def warn_of_deafened(network: Network, by_name: bool = True) -> None:
    """Warn of listeners that share a mast with a transmitter."""
    if len(aps := deafened(network)):
        who = f" ({listed('AP', network.ap_name, aps)})" if by_name else ""
        warn(
            f"some APs listen beside a transmitter on the same mast{who}, and self-interference is not modelled; "
            "--choose-roles or --set scenario.silent_masts=true avoids that",
            stacklevel=3,
        )
