"""The NumPy twin of `statistics`: quicker on the CPU, and a few APs at a time, so that it takes any size."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from isacnet.physics.estimation import mmse_statistics, pilot_peers, rank_in_group
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import Sampling
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.radar import radar_factor
from isacnet.support import limits, sizes


def stacked(networks: Sequence[Network], name: str) -> np.ndarray:
    """One field of all the networks, along a new first axis."""
    return _joined([getattr(network, name) for network in networks])


def _joined(values: list[np.ndarray]) -> np.ndarray:
    """Along a new first axis. One large array is not copied."""
    return np.asarray(values[0])[None] if len(values) == 1 else np.array(values)


def _flat(matrices: np.ndarray) -> np.ndarray:
    """[..., 2N²] real and imaginary parts. For Hermitian matrices tr(C W) is the dot product of these."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2).view(float)


class LinkStatistics:
    """The arrays of `LinkCoefficients` for networks of one shape. Inside, the links are sorted by AP."""

    def __init__(self, networks: Sequence[Network], single_precision: bool, sampling: Sampling) -> None:
        self._networks = networks
        k, m, targets, n = networks[0].shape
        size = len(networks)
        nodes = k + targets
        used = np.concatenate([stacked(networks, "serves"), stacked(networks, "illuminates")], 1)
        owner, ap = np.divmod(used.ravel().nonzero()[0], m)
        order = ap.argsort(kind="stable")
        self._b, self._node = np.divmod(owner[order], nodes)
        self._ap = ap[order]
        self._slot = rank_in_group(owner)[order]
        self._rank = rank_in_group(self._ap * size + self._b)
        self.peers, self._is_peer = pilot_peers(stacked(networks, "pilot_index"))
        slots = int(self._slot.max()) + 1
        busiest = int(self._rank.max()) + 1
        peers = self.peers.shape[2]
        limits.check_coefficients(k, targets, slots, peers)
        entries = slots * (nodes * nodes + 2 * peers * k)

        stored = np.float32 if single_precision or entries > sizes.DOUBLE_PRECISION_COEFFICIENTS else np.float64
        self.gain = np.zeros((size, slots, nodes, nodes), stored)
        self.contamination = np.zeros((size, slots, peers, 2, k), stored)
        self.signal, self.path_gain, self.beam_snr = np.zeros((3, size, slots, nodes))
        self.ap = np.zeros((size, slots, nodes), np.int64)
        self.ap[self._b, self._slot, self._node] = self._ap
        self._noise = stacked(networks, "noise_w")
        self._pilot_energy = np.array([net.pilot_power_w * net.pilot_length / net.noise_w for net in networks])
        self._target_gain = stacked(networks, "target_gain")
        # Only ratios of light matter, and these stay inside single precision.
        self._echo_scale = self._target_gain.max((1, 2), initial=1e-300)
        self._beams = np.empty((len(ap), n, n), complex)
        self._aim()

        active = np.bincount(ap).nonzero()[0]
        for part in pieces(len(active), size * max(nodes * n * n, nodes * busiest, busiest * peers * n * n // 2)):
            aps = active[part]
            links = slice(*self._ap.searchsorted([aps[0], aps[-1] + 1]))
            data = links.start + (self._node[links] < k).nonzero()[0]
            covariance = _joined([network.ue_covariance[:, aps] for network in networks])
            self._estimate(data, aps, covariance)
            corrections = self._precode(data, sampling)
            self._trace(links, aps, covariance)
            for own, correction in corrections:
                where = self._b[own], self._slot[own], self._node[own], slice(k)
                self.gain[where] = np.maximum(self.gain[where] + correction, 0)
        self._listen()
        for row, network in enumerate(networks):
            if network.outside:
                self._add_noise(row, 1 + network.outside.at_ues_w / network.noise_w * np.ones(k))

    def _add_noise(self, row: int, factor: np.ndarray) -> None:
        """All that reaches a UE is divided by its own noise."""
        self.gain[row, ..., : len(factor)] /= factor.astype(self.gain.dtype)
        self.signal[row, :, : len(factor)] /= np.sqrt(factor)
        self.contamination[row] /= np.sqrt(factor)[self.peers[row].T][:, None]

    def silence(self, links: np.ndarray) -> None:
        """Take the gains of the links that a mask [B, D, K + L] marks."""
        if links.any():
            self.gain[links] = 0
            self.signal[links] = 0
            self.contamination *= ~links[:, :, None, None, : self.peers.shape[1]]

    def _aim(self) -> None:
        """The beam W and the path gain of each sensing link."""
        k = self.peers.shape[1]
        lit = (self._node >= k).nonzero()[0]
        lit = lit[self._b[lit].argsort(kind="stable")]
        b = self._b[lit]
        target = self._node[lit] - k
        ap = self._ap[lit]
        ends = pairwise(b.searchsorted(np.arange(len(self._networks) + 1)).tolist())
        self._beams[lit] = np.concatenate(
            [net.beam_covariance[target[i:j], ap[i:j]] for net, (i, j) in zip(self._networks, ends, strict=True)]
        )
        self.path_gain[b, self._slot[lit], target + k] = self._target_gain[b, target, ap]

    def _estimate(self, links: np.ndarray, aps: np.ndarray, covariance: np.ndarray) -> None:
        """The beam W = Φ/tr Φ, the signal and the contamination of some data links, from C [B, K, APs, N, N]."""
        b = self._b[links]
        ue = self._node[links]
        slot = self._slot[links]
        column = aps.searchsorted(self._ap[links])
        own = covariance[b, ue, column]
        noise = self._noise[b]
        n = covariance.shape[-1]
        others = _flat(covariance[b[:, None], self.peers[b, ue], column[:, None]])
        is_peer = self._is_peer[b, ue].astype(float)
        total = own + (is_peer[:, None] @ others).view(complex).reshape(own.shape)
        for row, network in enumerate(self._networks):
            if network.outside and network.outside.pilot_gain is not None:
                stray = network.outside.pilot_gain[network.pilot_index[ue[b == row]], self._ap[links[b == row]]]
                total[b == row] += stray[:, None, None] * np.eye(n)
        adjoint, estimate = mmse_statistics(own, total, self._pilot_energy[b, None, None])
        strength = np.maximum(np.einsum("eii->e", estimate.real), 0)
        inverse = 1 / np.where(strength > 0, strength, 1)
        self._beams[links] = estimate * inverse[:, None, None]
        self.signal[b, slot, ue] = np.sqrt(strength / noise)
        self.path_gain[b, slot, ue] = np.einsum("eii->e", own.real) / n
        # tr(C Λ) = Σ C conj(Λᴴ)
        leak = others.view(complex) @ adjoint.reshape(-1, n * n, 1).conj()
        self.contamination[b, slot, :, :, ue] = (
            leak.view(float) * (is_peer * np.sqrt(inverse / noise)[:, None])[..., None]
        )

    def _precode(self, links: np.ndarray, sampling: Sampling) -> list[tuple[np.ndarray, np.ndarray]]:
        """Replace MR's moments where a network has another precoder. Returns links with what their gains still lack."""
        corrections = []
        for b, network in enumerate(self._networks):
            at_ap = precoder_of(network).at_ap
            if at_ap is None:
                continue
            mine = links[self._b[links] == b]
            for ap in np.unique(self._ap[mine]):
                own = mine[self._ap[mine] == ap]
                ue = self._node[own]
                slot = self._slot[own]
                rows = np.arange(len(own))
                moments = at_ap(network, ap).moments(sampling)
                self._beams[own] = moments.covariance
                self.signal[b, slot, ue] = moments.mean[rows, ue].real
                leak = moments.mean[rows[:, None], self.peers[b, ue]] * self._is_peer[b, ue]
                self.contamination[b, slot, :, :, ue] = leak[..., None].view(float)
                corrections.append((own, moments.correction))
        return corrections

    def _trace(self, links: slice, aps: np.ndarray, covariance: np.ndarray) -> None:
        """The gains tr(C W)/σ² at each UE and g aᴴ W a at each target, by one product for each AP and kind."""
        b = self._b[links]
        column = aps.searchsorted(self._ap[links])
        rank = self._rank[links]
        size, k, _, n, _ = covariance.shape
        where = (b, self._slot[links], self._node[links])
        beams = np.zeros((size, len(aps), rank.max() + 1, 2 * n * n))
        beams[b, column, rank] = _flat(self._beams[links])
        at_ues = (beams @ _flat(covariance).transpose(0, 2, 3, 1))[b, column, rank]
        self.gain[*where, :k] = np.maximum(at_ues, 0) / self._noise[b, None]

        steering = _joined([network.target_steering[:, aps] for network in self._networks])
        outer = steering[..., None] * steering.conj()[..., None, :]
        at_targets = (beams @ _flat(outer).transpose(0, 2, 3, 1))[b, column, rank]
        path_gain = self._target_gain[b, :, self._ap[links]] / self._echo_scale[b, None]
        self.gain[*where, k:] = np.maximum(at_targets, 0) * path_gain

    def _listen(self) -> None:
        """The gains from the targets to the receivers, and the SNR that each beam's echo has there."""
        networks = self._networks
        k = self.peers.shape[1]
        listens = stacked(self._networks, "listens")
        receivers = listens.any((0, 1))
        paths = self._target_gain[..., receivers] @ listens[..., receivers].mT
        own = np.einsum("bii->bi", paths)
        factor = [radar_factor(net.carrier_hz) * net.num_antennas / net.noise_w for net in networks] * self._echo_scale
        self.beam_snr[..., k:] = self.gain[:, :, k:, k:].diagonal(0, 2, 3) * (own * factor[:, None])[:, None]
        paths /= paths.max((1, 2), keepdims=True, initial=1e-300)
        self.echo_gain = own.copy()[:, None]
        self.echo_coupling = paths
        own[:] = 0
