"""The per-link statistics behind `link_coefficients`, computed a few APs at a time."""

from collections.abc import Sequence

import numpy as np
import torch

from isacnet import limits
from isacnet.physics.estimation import mmse_statistics, pilot_peers, rank_in_group
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoding import LocalMmse, Sampling
from isacnet.physics.radar import radar_factor

# Beyond this many entries the two quadratic arrays are stored in single precision.
_DOUBLE_PRECISION_ENTRIES = 2**26


def stacked(networks: Sequence[Network], name: str) -> np.ndarray:
    values = [getattr(network, name) for network in networks]
    return np.asarray(values[0])[None] if len(values) == 1 else np.stack(values)


def echo_paths(networks: Sequence[Network]) -> tuple[np.ndarray, np.ndarray]:
    """At [b, l', l], the gain from l' to the receivers of l, split into its diagonal and the rest."""
    count = networks[0].num_targets
    paths = np.zeros((len(networks), count, count))
    for row, network in zip(paths, networks, strict=True):
        receivers = network.listens.any(axis=0)
        row[:] = network.target_gain[:, receivers] @ network.listens[:, receivers].T
        row /= row.max(initial=0) or 1
    own = np.einsum("bii->bi", paths)
    kept = own.copy()[:, None]
    own[:] = 0
    return kept, paths


class LinkStatistics:
    """The links of networks of one shape, sorted by AP, and arrays in the layout of `LinkCoefficients`."""

    def __init__(self, networks: Sequence[Network], single_precision: bool, sampling: Sampling) -> None:
        self._networks = networks
        k, _, targets, n = networks[0].shape
        size, nodes = len(networks), k + targets
        b, node, ap = np.nonzero(np.concatenate([stacked(networks, "serves"), stacked(networks, "illuminates")], 1))
        slot = rank_in_group(b * nodes + node)
        order = np.argsort(ap * size + b, kind="stable")
        self._b, self._node, self._ap, self._slot = b[order], node[order], ap[order], slot[order]
        self._rank = rank_in_group(self._ap * size + self._b)
        self.peers, self._is_peer = pilot_peers(stacked(networks, "pilot_index"))
        slots, busiest, peers = int(slot.max()) + 1, int(self._rank.max()) + 1, self.peers.shape[2]
        limits.check_coefficients(k, targets, slots, peers)
        entries = slots * (nodes * nodes + 2 * peers * k)

        stored = np.float32 if single_precision or entries > _DOUBLE_PRECISION_ENTRIES else np.float64
        self.gain = np.zeros((size, slots, nodes, nodes), stored)
        self.contamination = np.zeros((size, slots, peers, 2, k), stored)
        self.signal, self.path_gain, self.beam_snr = np.zeros((3, size, slots, nodes))
        self.ap = np.zeros((size, slots, nodes), np.int64)
        self.ap[b, slot, node] = ap
        self._noise = stacked(networks, "noise_w")
        self._pilot_energy = stacked(networks, "pilot_power_w") * stacked(networks, "pilot_length")
        self._echo_scale = [network.target_gain.max(initial=0) or 1 for network in networks]

        self._beams = np.zeros((len(b), n, n), complex)
        for index, network in enumerate(networks):
            lit = np.flatnonzero((self._b == index) & (self._node >= k))
            pairs = self._node[lit] - k, self._ap[lit]
            self._beams[lit] = network.beam_covariance[pairs]
            self.path_gain[index, self._slot[lit], self._node[lit]] = network.target_gain[pairs]

        active = np.flatnonzero(np.bincount(ap))
        for part in pieces(len(active), size * max(nodes * n * n, nodes * busiest, busiest * peers * n * n // 2)):
            aps = active[part]
            links = np.arange(*np.searchsorted(self._ap, [aps[0], aps[-1] + 1]))
            row = np.searchsorted(aps, self._ap[links]) * size + self._b[links]
            matrices, is_data = self._node_matrices(aps), self._node[links] < k
            self._estimate(links[is_data], row[is_data], matrices)
            corrections = self._precode(links[is_data], sampling)
            self._trace(links, row, matrices)
            for own, correction in corrections:
                where = self._b[own], self._slot[own], self._node[own], slice(k)
                self.gain[where] = np.maximum(self.gain[where] + correction, 0)

        listening = np.stack([np.sum(net.target_gain, axis=1, where=net.listens) for net in networks])
        factor = np.array([radar_factor(net.carrier_hz) * n / net.noise_w for net in networks]) * self._echo_scale
        own_light = np.einsum("bdii->bdi", self.gain[:, :, k:, k:])
        self.beam_snr[..., k:] = own_light * (listening * factor[:, None])[:, None]

    def _node_matrices(self, aps: np.ndarray) -> np.ndarray:
        """[APs × B, K + L, N, N]: C/σ² for each UE, then g a aᴴ for each target."""
        k, _, targets, n = self._networks[0].shape
        out = np.empty((len(aps), len(self._networks), k + targets, n, n), complex)
        for b, network in enumerate(self._networks):
            np.multiply(network.ue_covariance[:, aps].swapaxes(0, 1), 1 / network.noise_w, out=out[:, b, :k])
            steering = network.target_steering[:, aps].swapaxes(0, 1)
            weighted = steering * (network.target_gain[:, aps].T[..., None] / self._echo_scale[b])
            np.multiply(weighted[..., None], steering.conj()[..., None, :], out=out[:, b, k:])
        return out.reshape(-1, k + targets, n, n)

    def _estimate(self, links: np.ndarray, row: np.ndarray, matrices: np.ndarray) -> None:
        """The beam W = Φ/tr Φ, the signal and the contamination of some data links."""
        b, ue, slot = self._b[links], self._node[links], self._slot[links]
        own, others = matrices[row, ue], matrices[row[:, None], self.peers[b, ue]]
        others[~self._is_peer[b, ue]] = 0
        given = own, own + others.sum(axis=1), self._pilot_energy[b, None, None]
        estimator, estimate = (t.resolve_conj().numpy() for t in mmse_statistics(*map(torch.from_numpy, given)))
        strength = np.maximum(np.einsum("eii->e", estimate).real, 0)
        divisor = np.where(strength > 0, strength, 1)
        self._beams[links] = estimate / divisor[:, None, None]
        self.signal[b, slot, ue] = np.sqrt(strength)
        self.path_gain[b, slot, ue] = np.einsum("eii->e", own).real * self._noise[b] / own.shape[-1]
        leak = np.einsum("epij,eji->ep", others, estimator) / np.sqrt(divisor)[:, None]
        self.contamination[b, slot, :, :, ue] = leak[..., None].view(float)

    def _precode(self, links: np.ndarray, sampling: Sampling) -> list[tuple[np.ndarray, np.ndarray]]:
        """Replace MR's moments where a network asks for local MMSE. Returns links with what their gains still lack."""
        corrections = []
        for b, network in enumerate(self._networks):
            if network.precoder == "mr":
                continue
            mine = links[self._b[links] == b]
            for ap in np.unique(self._ap[mine]):
                own = mine[self._ap[mine] == ap]
                ue, slot, rows = self._node[own], self._slot[own], np.arange(len(own))
                moments = LocalMmse(network, ap).moments(sampling)
                self._beams[own] = moments.covariance
                self.signal[b, slot, ue] = moments.mean[rows, ue].real
                leak = moments.mean[rows[:, None], self.peers[b, ue]] * self._is_peer[b, ue]
                self.contamination[b, slot, :, :, ue] = leak[..., None].view(float)
                corrections.append((own, moments.correction))
        return corrections

    def _trace(self, links: np.ndarray, row: np.ndarray, matrices: np.ndarray) -> None:
        """For Hermitian matrices tr(C W) is the dot product of their real and imaginary parts."""
        rank = self._rank[links]
        by_ap = np.zeros((len(matrices), rank.max() + 1, *matrices.shape[2:]), complex)
        by_ap[row, rank] = self._beams[links]
        beams, nodes = (torch.from_numpy(a.view(float).reshape(*a.shape[:2], -1)) for a in (by_ap, matrices))
        traces = torch.bmm(beams, nodes.mT).numpy()[row, rank]
        self.gain[self._b[links], self._slot[links], self._node[links]] = np.maximum(traces, 0)
