"""Drawing the clutter, in the Kronecker model."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.whitening import Covariance
from isacnet.echoes.clutter import arriving_covariance, leaving_covariance
from isacnet.physics.draws import factor
from isacnet.physics.network import Network


@dataclass(frozen=True)
class Clutter:
    """At one receiver, G = A Z Bᴴ from each transmitter, with Z white. A holds the gain, divided by the noise."""

    arriving: Tensor
    """A, [transmitters, N, N]"""
    leaving: Tensor
    """B, [transmitters, N, N]"""

    def observe(self, sent: Tensor, white: Tensor) -> tuple[Tensor, Covariance]:
        """The clutter [trials, τN] for Z = `white`, and its covariance plus the noise's."""
        launched = torch.einsum("btmi,mij->bmtj", sent, self.leaving.conj())
        clutter = launched.transpose(1, 2).flatten(2) @ (self.arriving @ white).mT.flatten(1, 2)
        return clutter.flatten(1), Covariance(launched, self.arriving @ self.arriving.mH)


def clutter_paths(
    network: Network, transmitters: np.ndarray, receivers: np.ndarray, settings: Detection, device: str
) -> list[Clutter]:
    """The clutter from some transmitters at each of some receivers."""
    found = []
    for receiver in receivers:
        matrices = (own(network, transmitters, receiver, settings) for own in (arriving_covariance, leaving_covariance))
        found.append(Clutter(*(torch.from_numpy(factor(matrix)).to(device) for matrix in matrices)))
    return found
