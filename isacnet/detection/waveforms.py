"""What the APs send: precoders on MMSE estimates, sensing beams, and Gaussian symbols (eq. s_m)."""

import numpy as np
import torch
from torch import Tensor

from isacnet.detection.draws import factor, gaussian
from isacnet.detection.targets import Targets, has_geometry
from isacnet.physics.estimation import pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoding import LocalMmse


def compressed(samples: Tensor) -> Tensor:
    """[..., τ, columns] in an orthonormal basis of the columns' span, if that is smaller than τ.

    Echoes and clutter lie in that span, and white noise stays white in it, so no test statistic changes.
    """
    return torch.linalg.qr(samples, mode="r").R if samples.shape[-2] > samples.shape[-1] else samples


class _MaximumRatio:
    """ĥ ∝ C Γ^(−1/2) z, with one white observation z for all the UEs on a pilot at an AP."""

    def __init__(self, network: Network, ues: np.ndarray, aps: np.ndarray) -> None:
        observed, self.observation = np.unique(network.pilot_index[ues] * network.num_aps + aps, return_inverse=True)
        pilots, at = np.divmod(observed, network.num_aps)
        total = np.zeros((len(observed), network.num_antennas, network.num_antennas), complex)
        row, ue = np.nonzero(pilots[:, None] == network.pilot_index)
        for part in pieces(len(row), total[0].size if len(total) else 1):
            np.add.at(total, row[part], network.ue_covariance[ue[part], at[row[part]]] / network.noise_w)
        gamma = pilot_covariance(total, network.pilot_length * network.pilot_power_w)
        shaping = network.ue_covariance[ues, aps] @ factor(np.linalg.inv(gamma))[self.observation]
        self.shaping = shaping / np.linalg.norm(shaping, axis=(1, 2), keepdims=True).clip(1e-300)
        self.shape = total.shape[:2]

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        return np.einsum("eij,tej->tei", self.shaping, gaussian(rng, trials, *self.shape)[:, self.observation])


class _LocalMmse:
    """Scaled as in the link coefficients."""

    def __init__(self, network: Network, ues: np.ndarray, aps: np.ndarray) -> None:
        self.shape = len(ues), network.num_antennas
        precoders = {ap: LocalMmse(network, ap) for ap in np.unique(aps)}
        self.by_ap = [(aps == ap, local, local.scale()) for ap, local in precoders.items()]

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        beams = np.empty((trials, *self.shape), complex)
        for links, local, scale in self.by_ap:
            beams[:, links] = local.precoders(gaussian(rng, trials, len(local.pilots), self.shape[1])) * scale[:, None]
        return beams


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

        self.data_beams = (_MaximumRatio if network.precoder == "mr" else _LocalMmse)(network, ue, data_aps)
        self.beam_factor = None if has_geometry(network) else factor(network.beam_covariance[self.lit, beam_aps])

    def beams(self, targets: Targets, trials: int, rng: np.random.Generator) -> np.ndarray:
        """[trials, links, N]: the precoders of the data links, then eq. detection_BF for the sensing links."""
        n = self.network.num_antennas
        data = self.data_beams.draw(trials, rng)
        if self.beam_factor is None:
            sensing = targets.believed(self.lit, self.transmitters[self.beam_ap]) / np.sqrt(n)
        else:
            # Random phases on the eigenvectors of W give unit-norm beams whose covariance is W.
            sensing = np.einsum(
                "eij,tej->tei", self.beam_factor, np.exp(2j * np.pi * rng.random((trials, len(self.lit), n)))
            )
        return np.concatenate([data, sensing], axis=1)

    def sent(self, beams: np.ndarray, symbols: Tensor) -> Tensor:
        """[trials, τ, transmitters, N], from symbols [trials, τ, streams]."""
        precoder = np.zeros((len(beams), self.num_streams, len(self.transmitters), beams.shape[2]), complex)
        precoder[:, self.stream, np.append(self.data_ap, self.beam_ap)] = beams * self.amplitude[:, None]
        return (symbols @ torch.from_numpy(precoder).to(symbols.device).flatten(2)).unflatten(2, precoder.shape[2:])
