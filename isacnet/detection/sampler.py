"""The precoders and the beams of any radio in each block, from the same draws of the estimates."""

import numpy as np
import torch

from isacnet.physics.network import Network
from isacnet.physics.precoders import nulling
from isacnet.physics.precoders.known import Patch
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.sources import usual_sending

Pairs = tuple[np.ndarray, np.ndarray]
"""The nodes and the APs of some links."""


def _of_pairs(values: torch.Tensor, mask: np.ndarray, pairs: Pairs) -> np.ndarray:
    """From one value for each pair that a mask marks, by AP; zero for the others."""
    dense = np.zeros(mask.shape, complex)
    dense.T[mask.T] = values.numpy()
    return dense[pairs]


class Sampler:
    """For some data links and some beams. Both are scaled as in the link coefficients."""

    def __init__(self, network: Network, data: Pairs, beams: Pairs) -> None:
        self._nulling = network.beam_nulling
        self._precoder = precoder_of(network)
        sending = usual_sending(network)
        aps = np.union1d(data[1], beams[1])
        ues = np.flatnonzero(sending.serves[:, aps].any(axis=1))
        if not self._precoder.quick:
            ues, aps = map(np.arange, network.serves.shape)
        self._patch = Patch(sending.estimates, sending.serves, np.union1d(ues, [0]), aps)
        self._data = self._patch.ues.searchsorted(data[0]), aps.searchsorted(data[1])
        self._beam_ap = aps.searchsorted(beams[1])
        self._data_scale = _of_pairs(sending.data.scale, sending.serves, data)
        self._beam_scale = _of_pairs(sending.beams.scale, network.illuminates, beams)

    @torch.no_grad()
    def draw(self, trials: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        """Precoders [trials, links, N], and under nulling the matrices [trials, beams, N, N] that turn the beams."""
        data, turning = [], []
        for part in self._patch.pieces(trials):
            known = self._patch.drawn(part.stop - part.start, rng)
            data.append(self._precoder.precode(known)[:, *self._data].numpy() * self._data_scale[:, None])
            if self._nulling:
                turn = nulling.turning(known, self._nulling)[:, self._beam_ap].numpy()
                turning.append(turn * self._beam_scale[:, None, None])
        return np.concatenate(data), np.concatenate(turning) if turning else None
