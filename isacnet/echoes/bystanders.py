"""The closed form for drones that get no beam and no listener, each as if it alone flew in among the targets.

The matrix between vᴴ and v in `echoes.scnr` then belongs to a transmitter and a listener, wherever the drone is. Once
it is known, each path costs one quadratic form.
"""

from typing import Any

import numpy as np
import torch

from isacnet.config import Detection
from isacnet.echoes.leakage import Leakage
from isacnet.echoes.links import SentLinks
from isacnet.echoes.listeners import BRIGHTEST, JOINED_LISTENERS
from isacnet.echoes.paths import Paths
from isacnet.echoes.surroundings import Surroundings
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in
from isacnet.support import sizes


def _kronecker(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[P, N², N²] Σ_j first ⊗ second, of matrices [P, J, N, N]."""
    count, looks, n, _ = first.shape
    products = first.reshape(count, looks, -1).mT @ second.reshape(count, looks, -1)
    return products.reshape(count, n, n, n, n).swapaxes(2, 3).reshape(count, n * n, n * n)


def _passed(around: Surroundings, noise: np.ndarray, energy: np.ndarray, *ends: np.ndarray) -> np.ndarray:
    """[P, N², N²] (F⁻¹ + Q̄Q̄ᴴ ⊗ AAᴴ)⁻¹ of some listeners, by their index in `around`, and transmitters."""
    listener, ap = ends
    looks = around.looks(listener, ap, np.full(len(ap), -1))
    own = energy[looks.stream]
    psi = noise[listener, None] + np.einsum("pjd,pjdab->pjab", own, looks.disturbance)
    information = _kronecker(own[..., :1, None] * looks.sent.conj(), np.linalg.inv(psi))
    route = around.route[listener, ap]
    clutter = _kronecker(around.leaving[route, None].conj(), around.arriving[route, None])
    shared = clutter.conj().mT @ information
    return information - shared.conj().mT @ np.linalg.solve(np.eye(clutter.shape[1]) + shared @ clutter, shared)


def _scnr(
    network: Network, links: SentLinks, power_w: np.ndarray, settings: Detection, echo: np.ndarray, *ends: np.ndarray
) -> np.ndarray:
    """[paths] in one block, from each path's v [paths, N²] without the RCS, and its listener and its transmitter."""
    pairs, pair = np.unique(ends[0] * network.num_aps + ends[1], return_inverse=True)
    listeners, listener = np.unique(pairs // network.num_aps, return_inverse=True)
    ap = pairs % network.num_aps
    wanted = np.zeros((len(listeners), network.num_aps), bool)
    wanted[listener, ap] = True
    around = Surroundings(network, settings, links, listeners, wanted)
    in_parts = Leakage.of(around).noise_covariance(torch.from_numpy(power_w), settings.samples)
    noise = torch.view_as_complex(in_parts).numpy()

    scnr = np.zeros(len(pair))
    members = np.split(pair.argsort(kind="stable"), np.bincount(pair).cumsum()[:-1])
    size = min(sizes.PATHS_IN_A_BLOCK, max(1, sizes.PIECE // network.num_antennas**4))
    for start in range(0, len(pairs), size):
        some = slice(start, start + size)
        passed = _passed(around, noise, settings.samples * power_w, listener[some], ap[some])
        for matrix, own in zip(passed, members[some], strict=True):
            scnr[own] = np.vecdot(echo[own], echo[own] @ matrix.T).real
    return around.echo_scale * scnr.clip(0)


def bystanders_score(
    network: Network,
    links: SentLinks,
    power_w: np.ndarray,
    settings: Detection,
    at_m: np.ndarray,
    gain: np.ndarray,
    steering: Any,
) -> np.ndarray:
    """[drones] Φ⁻¹ of the chance that `lrt` detects each, from its gains [drones, M] and responses [·, M, N]."""
    sent_w = np.bincount(links.ap, power_w, network.num_aps)
    heard = gain * network.listens.any(axis=0)
    paths = Paths.strongest(network, settings, at_m, heard, gain * sent_w, (JOINED_LISTENERS, BRIGHTEST))
    scnr = np.zeros(paths.is_real.shape)
    if paths.is_real.any():
        drones = np.arange(len(gain))[:, None]
        arriving, leaving = (
            np.sqrt(gain[drones, aps])[..., None] * steering[drones, aps]
            for aps in (paths.listeners, paths.transmitters)
        )
        drone, heard_by, lit_by = paths.is_real.nonzero()
        echo = (leaving[drone, lit_by, :, None].conj() * arriving[drone, heard_by, None, :]).reshape(len(drone), -1)
        ends = paths.listeners[drone, heard_by], paths.transmitters[drone, lit_by]
        scnr[paths.is_real] = _scnr(network, links, power_w, settings, echo, *ends)
    scnr *= blocks_in(settings.dwell_s, network.blocks_per_s)
    return paths.score(torch.from_numpy(scnr), settings).numpy()
