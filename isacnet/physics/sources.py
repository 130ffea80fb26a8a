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
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.statistics import precoder_moments

# Under local MMSE they take far longer than all else in a forecast, so they stay for as long as their network does.
_SENT: WeakKeyDictionary[Network, np.ndarray] = WeakKeyDictionary()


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
        """[links, N, N] W = E[w wᴴ] of the data links, among all links by AP and then by node."""
        if self.sent is None and self.sampling == DEFAULT_SAMPLING:
            self.sent = _SENT.get(self.network)
        if self.sent is None:
            self.sent = self._by_kernels() if precoder_of(self.network).compiled else self._in_torch()
        return self.sent

    def _by_kernels(self) -> np.ndarray:
        return links.precoder_covariance(self.network, self.sampling)

    @torch.no_grad()
    def _in_torch(self) -> np.ndarray:
        network = self.network
        ue, ap = network.serves.nonzero()
        (channels,) = channels_of([network], {}, "cpu")
        by_ue = precoder_moments(network, channels, ue, ap, self.sampling).covariance.numpy()
        _, node = np.concatenate([network.serves, network.illuminates]).T.nonzero()
        sent = np.zeros((len(node), *by_ue.shape[1:]), complex)
        sent[node < network.num_ues] = by_ue[ap.argsort(kind="stable")]
        return sent

    def with_only(self, nodes: np.ndarray) -> "Source":
        """For coefficients that keep only some of the present nodes, which a mask marks."""
        kept = np.ones(self.network.num_ues + self.network.num_targets, bool) if self.kept is None else self.kept.copy()
        kept[kept] = nodes
        return replace(self, kept=kept, closed_forms={})
