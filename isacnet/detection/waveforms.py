"""What the APs send: precoders on MMSE estimates, sensing beams, and Gaussian symbols (eq. s_m)."""

import numpy as np
import torch
from torch import Tensor

from isacnet.detection.sampler import Sampler
from isacnet.detection.targets import Targets, steered_beams
from isacnet.physics.draws import factor
from isacnet.physics.network import Network
from isacnet.physics.precoders.registry import quick_way


def compressed(samples: Tensor) -> Tensor:
    """[..., τ, columns] in an orthonormal basis of the columns' span, if that is smaller than τ.

    Echoes and clutter lie in that span, and white noise stays white in it, so no test statistic changes.
    """
    return torch.linalg.qr(samples, mode="r").R if samples.shape[-2] > samples.shape[-1] else samples


class Waveforms:
    """The links of some transmit APs. No draw depends on the powers, so policies share their random numbers."""

    def __init__(
        self, network: Network, transmitters: np.ndarray, data_power_w: np.ndarray, sensing_power_w: np.ndarray
    ) -> None:
        self.network, self.transmitters = network, transmitters
        ue, self.data_ap = np.nonzero(network.serves[:, transmitters])
        self.lit, self.beam_ap = np.nonzero(network.illuminates[:, transmitters])
        data_aps, beam_aps = transmitters[self.data_ap], transmitters[self.beam_ap]
        self.amplitude = np.sqrt(np.append(data_power_w[ue, data_aps], sensing_power_w[self.lit, beam_aps]))
        # A UE gets the same symbol from all its APs; each sensing beam has its own.
        served, data_stream = np.unique(ue, return_inverse=True)
        self.stream = np.append(data_stream, len(served) + np.arange(len(self.lit)))
        self.num_streams = len(served) + len(self.lit)

        self._quick = quick = quick_way(network)
        pairs = (ue, data_aps), (self.lit, beam_aps)
        self._sampler = quick.sampler(network, ue, data_aps) if quick else Sampler(network, *pairs)
        self.is_steered = steered_beams(network, self.lit, beam_aps)
        stored = ~self.is_steered
        self.beam_factor = factor(network.beam_covariance[self.lit[stored], beam_aps[stored]])

    def beams(self, targets: Targets, trials: int, rng: np.random.Generator) -> np.ndarray:
        """[trials, links, N]: the precoders of the data links, then eq. detection_BF for the sensing links."""
        n = self.network.num_antennas
        data, turning = (self._sampler.draw(trials, rng), None) if self._quick else self._sampler.draw(trials, rng)
        sensing = np.empty((trials, len(self.lit), n), complex)
        if (steered := self.is_steered).any():
            sensing[:, steered] = targets.believed(self.lit[steered], self.transmitters[self.beam_ap[steered]])
            sensing[:, steered] /= np.sqrt(n)
        # Random phases on the eigenvectors of W give unit-norm beams whose covariance is W.
        phases = np.exp(2j * np.pi * rng.random((trials, len(self.beam_factor), n)))
        sensing[:, ~steered] = np.einsum("eij,tej->tei", self.beam_factor, phases)
        if turning is not None:
            sensing = np.einsum("teij,tej->tei", turning, sensing)
        return np.concatenate([data, sensing], axis=1)

    def sent(self, beams: np.ndarray, symbols: Tensor) -> Tensor:
        """[trials, τ, transmitters, N], from symbols [trials, τ, streams]."""
        precoder = np.zeros((len(beams), self.num_streams, len(self.transmitters), beams.shape[2]), complex)
        precoder[:, self.stream, np.append(self.data_ap, self.beam_ap)] = beams * self.amplitude[:, None]
        return (symbols @ torch.from_numpy(precoder).to(symbols.device).flatten(2)).unflatten(2, precoder.shape[2:])
