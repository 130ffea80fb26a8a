"""From networks to the coefficients that the loss, the GNN, the solvers and the reports all share."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import torch
from torch import Tensor

from isacnet import limits
from isacnet.errors import InputError
from isacnet.physics.estimation import mmse_statistics, pilot_peers, rank_in_group
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces

# Beyond this many entries the two quadratic arrays are stored in single precision.
_DOUBLE_PRECISION_ENTRIES = 2**26


@dataclass(frozen=True, eq=False)
class LinkCoefficients:
    """B networks of one shape, as functions of their link powers. All gains are divided by the noise power.

    Link powers are tensors [B, D, K + L] in watts. Column k < K holds the data links of UE k and column K + l the
    sensing links of target l, in the order of their APs, padded to the D links of the busiest node.
    """

    ap: Tensor
    """[B, D, K + L] the AP of each link; 0 for padding."""
    budget_w: Tensor
    """[B, D, K + L] the budget of that AP; 0 for padding and for links without a channel."""
    path_gain: Tensor
    """[B, D, K + L] large-scale gain from the AP to the link's own UE or target, not divided by noise."""
    signal: Tensor
    """[B, D, K + L] √tr Φ; 0 for sensing links."""
    gain: Tensor
    """[B, D(K + L), K + L] per watt of a link: tr(C W) at each UE, then g aᴴ W a at each target."""
    contamination: Tensor
    """[B, D, 2P, K] real and imaginary parts of tr(C Λ)/√tr Φ at the P other UEs on the link's pilot."""
    victim: Tensor
    """[B, 2P, K] those UEs."""
    echo_gain: Tensor
    """[B, 1, L] the summed gain from each target to its own receivers."""
    echo_coupling: Tensor
    """[B, L, L] at [l', l], the summed gain from l' to the receivers of l; zero on the diagonal."""
    ap_power_w: Tensor
    """[B, M]"""

    def __len__(self) -> int:
        return len(self.ap)

    @property
    def num_ues(self) -> int:
        return self.victim.shape[2]

    @property
    def num_targets(self) -> int:
        return self.echo_gain.shape[2]

    @property
    def num_aps(self) -> int:
        return self.ap_power_w.shape[1]

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> "LinkCoefficients":
        tensors = (getattr(self, f.name) for f in fields(self))
        return LinkCoefficients(*(t.to(device, dtype if t.is_floating_point() else None) for t in tensors))

    def select(self, networks: slice | Tensor) -> "LinkCoefficients":
        return LinkCoefficients(*(getattr(self, f.name)[networks] for f in fields(self)))

    def without_targets(self) -> "LinkCoefficients":
        k = self.num_ues
        if not self.num_targets:
            return self
        return replace(
            self,
            **{name: getattr(self, name)[..., :k].contiguous() for name in ("ap", "budget_w", "path_gain", "signal")},
            gain=self.gain.unflatten(1, self.ap.shape[1:])[:, :, :k, :k].flatten(1, 2).contiguous(),
            echo_gain=self.echo_gain[..., :0],
            echo_coupling=self.echo_coupling[:, :0, :0],
        )

    def pack(self, data_power_w: Tensor, sensing_power_w: Tensor) -> Tensor:
        """Link powers from matrices [B, K, M] and [B, L, M]. Differentiable."""
        aps = self.ap.mT
        parts = data_power_w.gather(2, aps[:, : self.num_ues]), sensing_power_w.gather(2, aps[:, self.num_ues :])
        return torch.cat(parts, 1).mT * (self.path_gain > 0)

    def unpack(self, power_w: Tensor) -> tuple[Tensor, Tensor]:
        """Matrices [B, K, M] and [B, L, M] from link powers. Differentiable."""
        dense = power_w.new_zeros(len(self), self.ap.shape[2], self.num_aps)
        dense.scatter_add_(2, self.ap.mT, (power_w * (self.path_gain > 0)).mT)
        return dense[:, : self.num_ues], dense[:, self.num_ues :]

    def ap_total(self, values: Tensor) -> Tensor:
        """For each link, the sum of `values` over the links of its AP."""
        aps = self.ap.flatten(1)
        totals = values.new_zeros(self.ap_power_w.shape).scatter_add(1, aps, values.flatten(1))
        return totals.gather(1, aps).view_as(values)

    def within_budget(self, power_w: Tensor) -> Tensor:
        """Scale down the links of each AP that is over its budget, and zero the padding. Differentiable."""
        live = self.budget_w > 0
        power_w = power_w.clamp_min(0) * live
        return power_w / (self.ap_total(power_w) / torch.where(live, self.budget_w, torch.inf)).clamp_min(1)


def batches(networks: Sequence[Network]) -> Iterator[list[int]]:
    """The indices of the networks, grouped by shape into batches of bounded memory."""
    groups = defaultdict(list)
    for index, network in enumerate(networks):
        groups[network.shape].append(index)
    for (k, m, targets, n), members in groups.items():
        for part in pieces(len(members), (k + targets) * max(m * n * n, 8 * (k + targets)) * 4):
            yield members[part]


def _stacked(networks: Sequence[Network], name: str) -> np.ndarray:
    values = [getattr(network, name) for network in networks]
    return np.asarray(values[0])[None] if len(values) == 1 else np.stack(values)


def _echo_paths(networks: Sequence[Network]) -> tuple[np.ndarray, np.ndarray]:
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


def _node_matrices(networks: Sequence[Network], aps: np.ndarray, echo_scale: np.ndarray) -> np.ndarray:
    """[APs, B, K + L, N, N]: C/σ² for each UE, then g a aᴴ for each target."""
    k, _, targets, n = networks[0].shape
    out = np.empty((len(aps), len(networks), k + targets, n, n), complex)
    for b, network in enumerate(networks):
        np.multiply(network.ue_covariance[:, aps].swapaxes(0, 1), 1 / network.noise_w, out=out[:, b, :k])
        steering = network.target_steering[:, aps].swapaxes(0, 1)
        weighted = steering * (network.target_gain[:, aps].T[..., None] / echo_scale[b])
        np.multiply(weighted[..., None], steering.conj()[..., None, :], out=out[:, b, k:])
    return out


def link_coefficients(
    networks: Network | Sequence[Network], dtype: torch.dtype = torch.float64, device: torch.device | str = "cpu"
) -> LinkCoefficients:
    """The coefficients of eq. gamma_k and of the effective SIR, for one network or several of one shape.

    They are computed in double precision, a few APs at a time, and then stored as `dtype`.
    """
    networks = [networks] if isinstance(networks, Network) else networks
    if len({network.shape for network in networks}) != 1:
        raise InputError("a batch needs one or more networks with equal numbers of UEs, APs, targets and antennas")
    k, num_aps, targets, n = networks[0].shape
    size, nodes = len(networks), k + targets

    b, node, ap = np.nonzero(np.concatenate([_stacked(networks, "serves"), _stacked(networks, "illuminates")], axis=1))
    slot = rank_in_group(b * nodes + node)
    order = np.argsort(ap * size + b, kind="stable")
    b, node, ap, slot = b[order], node[order], ap[order], slot[order]
    rank = rank_in_group(ap * size + b)
    slots, busiest = int(slot.max()) + 1, int(rank.max()) + 1
    peers, is_peer = pilot_peers(_stacked(networks, "pilot_index"))
    entries = slots * (nodes * nodes + 2 * peers.shape[2] * k)
    limits.check("link coefficients (links × nodes)", entries, limits.COEFFICIENTS, "use fewer nodes or links")

    stored = np.float32 if dtype == torch.float32 or entries > _DOUBLE_PRECISION_ENTRIES else np.float64
    gain = np.zeros((size, slots, nodes, nodes), stored)
    contamination = np.zeros((size, slots, peers.shape[2], 2, k), stored)
    signal, path_gain = np.zeros((2, size, slots, nodes))
    noise = _stacked(networks, "noise_w")
    pilot_energy = _stacked(networks, "pilot_power_w") * _stacked(networks, "pilot_length")
    echo_scale = np.array([network.target_gain.max(initial=0) or 1 for network in networks])

    beams = np.zeros((len(b), n, n), complex)
    for index, network in enumerate(networks):
        lit = np.flatnonzero((b == index) & (node >= k))
        beams[lit] = network.beam_covariance[node[lit] - k, ap[lit]]
        path_gain[index, slot[lit], node[lit]] = network.target_gain[node[lit] - k, ap[lit]]

    active = np.unique(ap)
    per_ap = size * max(nodes * n * n, nodes * busiest, busiest * peers.shape[2] * n * n // 2)
    for part in pieces(len(active), per_ap):
        aps = active[part]
        links = np.arange(*np.searchsorted(ap, [aps[0], aps[-1] + 1]))
        row = np.searchsorted(aps, ap[links]) * size + b[links]
        matrices = _node_matrices(networks, aps, echo_scale).reshape(-1, nodes, n, n)

        is_data = node[links] < k
        data, data_row = links[is_data], row[is_data]
        db, dk, ds = b[data], node[data], slot[data]
        own = matrices[data_row, dk]
        others = matrices[data_row[:, None], peers[db, dk]]
        others[~is_peer[db, dk]] = 0
        estimator, estimate = (
            tensor.resolve_conj().numpy()
            for tensor in mmse_statistics(
                torch.from_numpy(own),
                torch.from_numpy(own + others.sum(axis=1)),
                torch.from_numpy(pilot_energy[db, None, None]),
            )
        )
        strength = np.einsum("eii->e", estimate).real.clip(0)
        divisor = np.where(strength > 0, strength, 1)
        beams[data] = estimate / divisor[:, None, None]
        signal[db, ds, dk] = np.sqrt(strength)
        path_gain[db, ds, dk] = np.einsum("eii->e", own).real * noise[db] / n
        leak = np.einsum("epij,eji->ep", others, estimator) / np.sqrt(divisor)[:, None]
        contamination[db, ds, :, :, dk] = leak[..., None].view(float)

        # For Hermitian matrices tr(C W) is the dot product of their real and imaginary parts.
        by_ap = np.zeros((len(matrices), rank[links].max() + 1, n, n), complex)
        by_ap[row, rank[links]] = beams[links]
        traces = torch.from_numpy(by_ap.view(float)).flatten(2) @ torch.from_numpy(matrices.view(float)).flatten(2).mT
        gain[b[links], slot[links], node[links]] = traces.numpy()[row, rank[links]].clip(0)

    link_ap = np.zeros((size, slots, nodes), np.int64)
    link_ap[b, slot, node] = ap
    ap_power = _stacked(networks, "ap_power_w")
    budget = ap_power[np.arange(size)[:, None, None], link_ap] * (path_gain > 0)
    echo_gain, echo_coupling = _echo_paths(networks)

    def tensor(array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=dtype, device=device)

    return LinkCoefficients(
        ap=torch.from_numpy(link_ap).to(device),
        budget_w=tensor(budget),
        path_gain=tensor(path_gain),
        signal=tensor(signal),
        gain=torch.from_numpy(gain).flatten(1, 2).to(device),
        contamination=torch.from_numpy(contamination).flatten(2, 3).to(device),
        victim=torch.from_numpy(peers.swapaxes(1, 2).repeat(2, axis=1)).to(device),
        echo_gain=tensor(echo_gain),
        echo_coupling=tensor(echo_coupling),
        ap_power_w=tensor(ap_power),
    )
