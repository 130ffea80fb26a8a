"""The channel statistics in torch: from covariances, pilot powers and the targets' arrays to each link's gains.

This is the readable and differentiable form of the formulas. `kernels.statistics` is its compiled twin.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.estimation import estimates_of, pilot_peers, rank_in_group
from isacnet.physics.network import Network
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


def _hermitian(matrices: Tensor) -> Tensor:
    """So that a gradient step keeps a covariance Hermitian."""
    return (matrices + matrices.mH) / 2


def _echo_paths(network: Network, target_gain: Tensor) -> Tensor:
    """[L, L] at [l', l], the summed gain from target l' to the listeners of l."""
    return target_gain @ torch.from_numpy(network.listens).to(target_gain).mT


def _largest(values: Tensor) -> Tensor:
    return torch.nn.functional.pad(values.flatten(), (0, 1), value=1e-300).amax()


def precoder_moments(
    network: Network, channels: Channels, ue: np.ndarray, ap: np.ndarray, sampling: Sampling
) -> Moments:
    """Of the network's precoders on its data links, which are given in the order of their UEs."""
    covariance = _hermitian(channels.ue_covariance) / network.noise_w
    estimates = estimates_of(covariance, network.pilot_index, network.pilot_length * channels.pilot_power_w)
    return precoder_of(network).moments(network, estimates, ue, ap, sampling)


def link_statistics(
    network: Network, channels: Channels, slots: int, peers: int, sampling: Sampling
) -> dict[str, Tensor]:
    """The fields of `LinkCoefficients` that depend on the channels, for one network and without a batch axis.

    They are padded to `slots` links for each node, and to `peers` pilot-mates for each UE.
    """
    k, _, targets, n = network.shape
    device = channels.ue_covariance.device
    # All links, node by node: first the data links and then the beams.
    node, ap = np.concatenate([network.serves, network.illuminates]).nonzero()
    slot = rank_in_group(node)
    is_data = node < k
    ue = node[is_data]
    ue_ap = ap[is_data]
    target = node[~is_data] - k
    beam_ap = ap[~is_data]

    # A data link sends with its precoder w, and a sensing link with its beam. Each has a covariance W = E[w wᴴ].
    covariance = _hermitian(channels.ue_covariance) / network.noise_w
    data = precoder_moments(network, channels, ue, ue_ap, sampling)
    beams = _hermitian(channels.beam_covariance[target, beam_ap])
    sent = torch.cat([data.covariance, beams])

    # Each link disturbs a UE by the variance of hᴴw. For a beam, which knows nothing of h, that is tr(C W).
    beams_at_ues = torch.einsum("keij,eji->ek", covariance[:, beam_ap], beams).real
    at_ues = torch.cat([data.variance, beams_at_ues]).relu()
    # It illuminates a target by g aᴴ W a. Only ratios of that matter, and these stay inside single precision.
    steering = channels.target_steering[:, ap]
    strongest = _largest(channels.target_gain)
    beam_pattern = torch.einsum("lei,eij,lej->el", steering.conj(), sent, steering).real.relu()
    at_targets = beam_pattern * channels.target_gain[:, ap].mT / strongest

    # The mean of hᴴw is the signal at the link's own UE, and contamination at the others on its pilot.
    links = np.arange(len(ue))
    mates, is_mate = (values[0] for values in pilot_peers(network.pilot_index[None], peers))
    signal = data.mean[links, ue].real
    contamination = data.mean[links[:, None], mates[ue]] * torch.from_numpy(is_mate[ue]).to(device)

    # A beam's echo travels to its target and on to that target's listeners.
    paths = _echo_paths(network, channels.target_gain)
    own_illumination = at_targets[len(ue) + np.arange(len(target)), target] * strongest
    beam_snr = own_illumination * paths.diagonal()[target] * radar_factor(network.carrier_hz) * n / network.noise_w
    paths = paths / _largest(paths)

    ue_gain = channels.ue_covariance[ue, ue_ap].diagonal(0, 1, 2).real.mean(1)
    path_gain = torch.cat([ue_gain, channels.target_gain[target, beam_ap]])
    budget_w = channels.ap_power_w[ap] * (path_gain > 0)
    # A link without a channel or without a budget sends nothing.
    live = budget_w > 0

    def laid_out(values: Tensor, which: np.ndarray | slice = slice(None), silenced: bool = True) -> Tensor:
        """[slots, K + L, ...] from one row for each of some links."""
        values = values * live[which].view(-1, *[1] * (values.dim() - 1)) if silenced else values
        place = torch.from_numpy(slot[which]).to(device), torch.from_numpy(node[which]).to(device)
        return values.new_zeros(slots, k + targets, *values.shape[1:]).index_put(place, values)

    return {
        "ap": laid_out(torch.from_numpy(ap).to(device), silenced=False),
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
