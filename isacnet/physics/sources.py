"""What link coefficients remember of their networks, for the figures that they do not hold themselves."""

from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch

from isacnet.physics import links
from isacnet.physics.given_channels import channels_of
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Sampling
from isacnet.physics.precoders.registry import quick_way
from isacnet.physics.statistics import Sending, sending_of

# Without a closed form they take far longer than all else in a forecast, so they stay as long as their network does.
_SENT: WeakKeyDictionary[Network, np.ndarray] = WeakKeyDictionary()
_SENDING: WeakKeyDictionary[Network, Sending] = WeakKeyDictionary()


@torch.inference_mode(False)
@torch.no_grad()
def _sending(network: Network, sampling: Sampling) -> Sending:
    return sending_of(network, channels_of([network], {}, "cpu")[0], sampling)


def usual_sending(network: Network) -> Sending:
    """At the draws that all policies and the scorer share."""
    if network not in _SENDING:
        _SENDING[network] = _sending(network, DEFAULT_SAMPLING)
    return _SENDING[network]


def remember(network: Network, sampling: Sampling, sending: Sending) -> None:
    """Keep what the statistics have found, for the detectors and the check of a split."""
    if sampling == DEFAULT_SAMPLING:
        _SENDING[network] = sending


def split_of(network: Network) -> np.ndarray:
    """[K, M] the part of each UE's power that each AP sends under centralised precoding."""
    sending = usual_sending(network)
    split = np.zeros(sending.serves.shape)
    split.T[sending.serves.T] = sending.data.part.numpy()
    return split


@dataclass(eq=False)
class Source:
    """One network of a batch."""

    network: Network
    sampling: Sampling
    sent: np.ndarray | None = None
    """What `precoder_covariance` gives, if the statistics have left it."""
    kept: np.ndarray | None = None
    """[K + L] marks the nodes that the coefficients have, if they leave some out."""
    is_replaced: bool = False
    """Tensors took the place of the network's own arrays."""
    closed_forms: dict[Any, Any] = field(default_factory=dict)
    """For `echoes.batch`, which takes long to make one."""

    def __post_init__(self) -> None:
        if self.sent is not None and self.sampling == DEFAULT_SAMPLING:
            _SENT[self.network] = self.sent

    @property
    def ues(self) -> np.ndarray:
        """The network's UEs that the coefficients have."""
        k = self.network.num_ues
        return np.arange(k) if self.kept is None else np.flatnonzero(self.kept[:k])

    def precoder_covariance(self) -> np.ndarray:
        """[links, N, N] W = E[w wᴴ] of the data links, among all links by AP and then by node.

        Under `beam_nulling` it has those of the beams too.
        """
        if self.sent is None and self.sampling == DEFAULT_SAMPLING:
            self.sent = _SENT.get(self.network)
        if self.sent is None:
            self.sent = self._by_kernels() if quick_way(self.network) else self._in_torch()
        return self.sent

    def _by_kernels(self) -> np.ndarray:
        return links.precoder_covariance(self.network, self.sampling)

    def _in_torch(self) -> np.ndarray:
        network = self.network
        sending = usual_sending(network) if self.sampling == DEFAULT_SAMPLING else _sending(network, self.sampling)
        ap, node = np.concatenate([network.serves, network.illuminates]).T.nonzero()
        is_beam = node >= network.num_ues
        sent = np.zeros((len(node), network.num_antennas, network.num_antennas), complex)
        sent[~is_beam & sending.serves[node * ~is_beam, ap]] = sending.data.covariance.numpy()
        sent[is_beam] = sending.beams.covariance.numpy()
        return sent

    def with_only(self, nodes: np.ndarray) -> "Source":
        """For coefficients that keep only some of the present nodes, which a mask marks."""
        kept = np.ones(self.network.num_ues + self.network.num_targets, bool) if self.kept is None else self.kept.copy()
        kept[kept] = nodes
        return replace(self, kept=kept, closed_forms={})
