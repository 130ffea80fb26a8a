"""The channel statistics in torch: from covariances, pilot powers and the targets' arrays to each link's gains.

This is the readable and differentiable form of the formulas, for every radio. `kernels.statistics` is its compiled twin
for the usual ones.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.estimation import Estimates, estimates_of, pilot_peers, rank_in_group
from isacnet.physics.network import Network, Outside
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders import nulling
from isacnet.physics.precoders.moments import Moments, Sampling
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.radar import radar_factor


class Channels(NamedTuple):
    """What gradients can reach of one network, in double precision."""

    ue_covariance: Tensor
    """[K, M, N, N]"""
    pilot_power_w: Tensor
    """[K]"""
    target_gain: Tensor
    """[L, M]"""
    target_steering: Tensor
    """[L, M, N]"""
    beam_covariance: Tensor
    """[L, M, N, N]"""
    ap_power_w: Tensor
    """[M]"""
    ue_direct_path: Tensor | None
    """[K, M, N]"""


class Sending(NamedTuple):
    """What the APs of one network send with. The pairs of each kind come by AP, and then by node."""

    estimates: Estimates
    serves: np.ndarray
    """[K, M] the pairs that `data` is for."""
    data: Moments
    beams: nulling.Beams


def _hermitian(matrices: Tensor) -> Tensor:
    """So that a gradient step keeps a covariance Hermitian."""
    return (matrices + matrices.mH) / 2


def _largest(values: Tensor) -> Tensor:
    return torch.nn.functional.pad(values.flatten(), (0, 1), value=1e-300).amax()


def sending_of(network: Network, channels: Channels, sampling: Sampling) -> Sending:
    """The estimates, and the moments of the precoders and the beams that rest on them."""
    direct = channels.ue_direct_path
    stray = (network.outside or Outside()).pilot_gain
    estimates = estimates_of(
        _hermitian(channels.ue_covariance) / network.noise_w,
        None if direct is None else direct / network.noise_w**0.5,
        network.pilot_index,
        channels.pilot_power_w,
        network.pilot_length,
        None if stray is None else stray * (network.pilot_power_w / network.noise_w),
    )
    precoder = precoder_of(network)
    # An AP without a budget would silence all UEs that have a part of their power there.
    is_usable = (channels.ap_power_w > 0).numpy(force=True) | (not precoder.is_centralised)
    serves = network.serves & is_usable
    ap, target = network.illuminates.T.nonzero()
    aimed = _hermitian(channels.beam_covariance[target, ap])
    beams = nulling.beams(estimates, serves, ap, aimed, network.beam_nulling or 0, sampling)
    if not serves.any():
        nothing = aimed.new_zeros(0, network.num_ues)
        return Sending(estimates, serves, Moments(aimed[:0], nothing, nothing.real, *nothing.real.mT[[0, 0]]), beams)
    return Sending(estimates, serves, precoder.moments(estimates, serves, sampling), beams)


def link_counts(network: Network) -> tuple[int, int]:
    """The most links of one node, and the most other UEs that one UE's links reach coherently."""
    precoder = precoder_of(network)
    of_ues = 1 if precoder.is_centralised else network.serves.sum(axis=1).max()
    peers = pilot_peers(precoder.coherent_groups(network.pilot_index)[None])[0].shape[2]
    return int(max(of_ues, network.illuminates.sum(axis=1).max(initial=1))), peers


class _Links(NamedTuple):
    """The (node, AP) pairs that send, in the order of a `Sending`, and the links that they form."""

    node: np.ndarray
    ap: np.ndarray
    link: np.ndarray
    """Of each pair. Under centralised precoding all pairs of a UE form one."""
    link_node: np.ndarray
    slot: np.ndarray
    """Each link's place among those of its node."""

    @classmethod
    def of(cls, network: Network, serves: np.ndarray) -> "_Links":
        ue_ap, ue = serves.T.nonzero()
        beam_ap, target = network.illuminates.T.nonzero()
        is_centralised = precoder_of(network).is_centralised
        link_ue, link = np.unique(ue, return_inverse=True) if is_centralised else (ue, np.arange(len(ue)))
        beam_node = network.num_ues + target
        link_node = np.append(link_ue, beam_node)
        order = link_node.argsort(kind="stable")
        slot = rank_in_group(link_node[order])[order.argsort()]
        link = np.append(link, len(link_ue) + np.arange(len(target)))
        return cls(np.append(ue, beam_node), np.append(ue_ap, beam_ap), link, link_node, slot)

    def summed(self, values: Tensor) -> Tensor:
        """Over each link's pairs."""
        index = torch.from_numpy(self.link).to(values.device)
        return values.new_zeros(len(self.slot), *values.shape[1:]).index_add(0, index, values)

    def limiting(self, part: Tensor, ap_power_w: Tensor) -> np.ndarray:
        """Each link's pair whose AP would first run out of budget."""
        strain = (part / ap_power_w[self.ap].clamp_min(1e-300)).numpy(force=True)
        order = np.lexsort((-strain, self.link))
        return order[self.link[order].searchsorted(np.arange(len(self.slot)))]


def _at_targets(channels: Channels, ap: np.ndarray, sent: Tensor) -> Tensor:
    """[pairs, L] the illumination g aᴴ W a."""
    parts = [sent.real.new_zeros(0, len(channels.target_gain))]
    for some in pieces(len(ap), channels.target_steering[:, 0].numel() * sent.shape[-1]):
        steering = channels.target_steering[:, ap[some]]
        pattern = torch.einsum("lei,eij,lej->el", steering.conj(), sent[some], steering).real.relu()
        parts.append(pattern * channels.target_gain[:, ap[some]].mT)
    return torch.cat(parts)


def link_statistics(
    network: Network, channels: Channels, sending: Sending, slots: int, peers: int, with_split: bool
) -> dict[str, Tensor]:
    """The fields of `LinkCoefficients` that depend on the channels, for one network and without a batch axis.

    They are padded to `slots` links for each node, and to `peers` pilot-mates for each UE.
    """
    k, m, targets, n = network.shape
    device = channels.ue_covariance.device
    data, beams = sending.data, sending.beams
    links = _Links.of(network, sending.serves)
    is_data = links.link_node < k
    ue = links.link_node[is_data]
    target = links.link_node[~is_data] - k
    part = torch.cat([data.part, torch.ones_like(beams.scale)])
    if not precoder_of(network).is_centralised:
        part = torch.ones_like(part)

    # Each link disturbs a UE by the variance of hᴴw. In a tile, the rest of the city adds to each UE's noise.
    noise = 1 + torch.as_tensor((network.outside or Outside()).at_ues_w / network.noise_w).to(part).expand(k)
    at_ues = torch.cat([data.variance, beams.at_ues]).relu() / noise

    # It illuminates a target from each of its APs. Only ratios of that matter, and these stay inside single precision.
    strongest = _largest(channels.target_gain)
    sent = torch.cat([data.covariance, beams.covariance])
    at_targets = links.summed(part[:, None] * _at_targets(channels, links.ap, sent)) / strongest

    # The mean of hᴴw is the signal at the link's own UE, and contamination at the others on its pilot.
    groups = precoder_of(network).coherent_groups(network.pilot_index)
    mates, is_mate = (values[0] for values in pilot_peers(groups[None], peers))
    mean, rows = data.mean * noise.rsqrt(), np.arange(len(ue))
    signal = mean[rows, ue].real
    contamination = mean[rows[:, None], mates[ue]] * torch.from_numpy(is_mate[ue]).to(device)

    # A beam's echo travels to its target and on to that target's listeners.
    paths = channels.target_gain @ torch.tensor(network.listens).to(channels.target_gain).mT
    own_illumination = at_targets[len(ue) + np.arange(len(target)), target] * strongest
    beam_snr = own_illumination * paths.diagonal()[target] * radar_factor(network.carrier_hz) * n / network.noise_w
    paths = paths / _largest(paths)

    ue_gain = channels.ue_covariance.diagonal(0, 2, 3).real.mean(2)
    path_gain = links.summed(torch.cat([ue_gain, channels.target_gain])[links.node, links.ap])
    first = links.limiting(part, channels.ap_power_w)
    # A link without a channel or without a budget sends nothing.
    live = (path_gain > 0) & (part[first] > 0) & (channels.ap_power_w[links.ap[first]] > 0)
    budget_w = channels.ap_power_w[links.ap[first]] / torch.where(live, part[first], 1)

    def laid_out(values: Tensor, which: np.ndarray | slice = slice(None), silenced: bool = True) -> Tensor:
        """[slots, K + L, ...] from one row for each of some links."""
        values = values * live[which].view(-1, *[1] * (values.dim() - 1)) if silenced else values
        place = torch.from_numpy(links.slot[which]).to(device), torch.from_numpy(links.link_node[which]).to(device)
        return values.new_zeros(slots, k + targets, *values.shape[1:]).index_put(place, values)

    split = part.new_zeros(0, 0)
    if with_split:
        pairs = torch.from_numpy(links.link).to(device), torch.from_numpy(links.ap).to(device)
        split = laid_out(part.new_zeros(len(live), m).index_put(pairs, part), silenced=False).flatten(0, 1)
    return {
        "ap": laid_out(torch.from_numpy(links.ap[first]).to(device), silenced=False),
        "split": split,
        "budget_w": laid_out(budget_w),
        "path_gain": laid_out(path_gain, silenced=False),
        "signal": laid_out(signal, is_data),
        "gain": laid_out(torch.cat([at_ues, at_targets], 1)).flatten(0, 1),
        "contamination": laid_out(torch.view_as_real(contamination).flatten(1), is_data)[:, :k].mT,
        "victim": torch.from_numpy(mates.T.repeat(2, axis=0)).to(device),
        "echo_gain": paths.diagonal()[None],
        "echo_coupling": paths - paths.diagonal().diag(),
        "ap_power_w": channels.ap_power_w,
        "beam_snr": laid_out(beam_snr, ~is_data),
    }
