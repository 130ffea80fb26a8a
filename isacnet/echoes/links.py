"""A network's links as the listeners meet them: which leave each AP, and which carry the same symbols."""

from typing import NamedTuple

import numpy as np

from isacnet.physics.estimation import rank_in_group
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING
from isacnet.physics.sources import Source

# Of a UE's links, the others that count as sending its symbols too.
_MOST_MATES = 7


def padded_groups(keys: np.ndarray, groups: int) -> np.ndarray:
    """[groups, most] the indices that have each key, in their order, padded with `len(keys)`."""
    order = keys.argsort(kind="stable")
    rank = rank_in_group(keys[order])
    table = np.full((groups, rank.max(initial=0) + 1), len(keys))
    table[keys[order], rank] = order
    return table


class SentLinks(NamedTuple):
    """E links, sorted by AP and then by node. Link E is padding, and sends nothing."""

    ap: np.ndarray
    """[E + 1]"""
    node: np.ndarray
    """[E] its UE, or K plus its target."""
    slot: np.ndarray
    """[E] its place among its node's links."""
    covariance: np.ndarray
    """[E + 1, N, N] W = E[w wᴴ]"""
    at_ap: np.ndarray
    """[M, most] the links of each AP."""
    stream: np.ndarray
    """[E + 1, D] the link itself, and then the others of its UE. A beam has symbols of its own."""

    @classmethod
    def of(cls, network: Network, precoder_covariance: np.ndarray) -> "SentLinks":
        """`precoder_covariance` [E, N, N] is as a `Source` gives it."""
        k = network.num_ues
        ap, node = np.concatenate([network.serves, network.illuminates]).T.nonzero()
        count = len(ap)
        is_beam = node >= k
        covariance = np.concatenate([precoder_covariance, np.zeros((1, *precoder_covariance.shape[1:]))])
        if not network.beam_nulling:
            covariance[:count][is_beam] = network.beam_covariance[node[is_beam] - k, ap[is_beam]]

        of_node = padded_groups(node, k + network.num_targets)
        slot = (of_node[node] == np.arange(count)[:, None]).argmax(axis=1)
        mates = np.where(is_beam[:, None] | (of_node[node] == np.arange(count)[:, None]), count, of_node[node])
        if mates.shape[1] > _MOST_MATES + 1:
            gain = np.append(network.ue_gain()[node.clip(max=k - 1), ap], 0)
            mates = np.take_along_axis(mates, np.argsort(-gain[mates], axis=1), axis=1)[:, : _MOST_MATES + 1]
        stream = np.column_stack([np.arange(count), np.sort(mates, axis=1)[:, :-1]])
        stream = np.vstack([stream, np.full(stream.shape[1], count)])
        return cls(np.append(ap, 0), node, slot, covariance, padded_groups(ap, network.num_aps), stream)

    @classmethod
    def at_usual_sampling(cls, network: Network) -> "SentLinks":
        """For a network whose coefficients are not at hand."""
        return cls.of(network, Source(network, DEFAULT_SAMPLING).precoder_covariance())

    def powers(self, data_power_w: np.ndarray, sensing_power_w: np.ndarray) -> np.ndarray:
        """[E + 1] from matrices [K, M] and [L, M]."""
        return np.append(np.concatenate([data_power_w, sensing_power_w])[self.node, self.ap[:-1]], 0.0)
