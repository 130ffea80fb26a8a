"""One network's detection and position error as functions of its links' powers. docs/detection.md has the formulas."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.echoes.leakage import Leakage
from isacnet.echoes.links import SentLinks
from isacnet.echoes.listeners import BRIGHTEST, listeners_of
from isacnet.echoes.paths import Paths
from isacnet.echoes.position import information_per_scnr, position_error_m
from isacnet.echoes.scnr import PathBlock, scnr_of
from isacnet.echoes.surroundings import Surroundings
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in
from isacnet.support import limits, sizes


class ClosedForm:
    """For the `tested` targets, by default all. Powers are tensors [E + 1] over `links`, in double precision.

    It is for `lrt` if the settings name that, and else for `glrt-local`. Each target has a bounded number of paths.
    """

    def __init__(
        self, network: Network, links: SentLinks, settings: Detection, tested: np.ndarray | None = None
    ) -> None:
        advice = "use trials or forecast_detection"
        limits.check("antennas for detection in closed form", network.num_antennas, limits.CLOSED_FORM_ANTENNAS, advice)
        self.links = links
        self._network = network
        self._settings = settings
        self._targets = targets = np.arange(network.num_targets) if tested is None else tested
        self._blocks_in_dwell = float(blocks_in(settings.dwell_s, network.blocks_per_s))

        # A target's beams are its brightest transmitters, and then those that could bring it most.
        gain = network.target_gain[targets]
        reach = gain * network.ap_power_w * (links.at_ap[:, 0] < len(links.node))
        lit = reach * (1 + 1e30 * network.illuminates[targets])
        heard = gain * listeners_of(network, settings)[targets]
        at_m = None if network.target_position_m is None else network.target_position_m[targets]
        most = max(1, (heard > 0).sum(axis=1).max(initial=0)), BRIGHTEST
        self._paths = Paths.strongest(network, settings, at_m, heard, lit, most)
        self._blocks: list[PathBlock] = []
        if self._paths.is_real.any():
            self._lay_out(*self._paths.is_real.nonzero())

    def _lay_out(self, row: np.ndarray, heard_by: np.ndarray, lit_by: np.ndarray) -> None:
        """Each path is a target's row, and a place among that target's listeners and among its transmitters."""
        network, links = self._network, self.links
        busy = (links.at_ap < len(links.node)).sum(axis=1)
        order = np.argsort(-busy[self._paths.transmitters[row, lit_by]], kind="stable")
        row, heard_by, lit_by = row[order], heard_by[order], lit_by[order]
        self._place = torch.from_numpy(np.ravel_multi_index((row, heard_by, lit_by), self._paths.is_real.shape))
        target, ap = self._targets[row], self._paths.transmitters[row, lit_by]
        listeners, listener = np.unique(self._paths.listeners[row, heard_by], return_inverse=True)
        wanted = np.zeros((len(listeners), network.num_aps), bool)
        wanted[listener, ap] = True
        around = Surroundings(network, self._settings, links, listeners, wanted)
        self._listener = listener
        self._leakage = Leakage.of(around)

        route = around.route[listener, ap]
        lighting = np.sqrt(network.target_gain[target, ap])[:, None] * around.steering[target, ap]
        heard = around.echo_scale * network.target_gain[target, listeners[listener]]
        echo = np.sqrt(heard)[:, None] * around.steering[target, listeners[listener]]
        departures = np.concatenate([around.leaving[route], lighting[..., None]], axis=2)
        arrivals = np.concatenate([around.arriving[route], echo[..., None]], axis=2)
        size = min(sizes.PATHS_IN_A_BLOCK, max(1, sizes.PIECE // network.num_antennas**4))
        for start in range(0, len(row), size):
            some = slice(start, start + size)
            looks = around.looks(listener[some], ap[some], target[some])
            self._blocks.append(PathBlock(looks, departures[some], arrivals[some]))

    def scnr(self, power_w: Tensor, runtime: bool = True) -> Tensor:
        """[targets, R, T] over the dwell; 0 where a target has fewer paths. Without `runtime`, no kernel sums it."""
        scnr = power_w.new_zeros(self._paths.is_real.size) + 0 * power_w[-1]
        if self._blocks:
            samples = self._settings.samples
            leakage = self._leakage if power_w.is_cpu else Leakage(*(own.to(power_w.device) for own in self._leakage))
            noise = leakage.noise_covariance(power_w, samples, runtime)
            found = scnr_of(self._blocks, samples * power_w, noise, self._listener, runtime)
            scnr = scnr.index_put((self._place,), self._blocks_in_dwell * found)
        return scnr.view(self._paths.is_real.shape)

    def score(self, scnr: Tensor, runtime: bool = True) -> Tensor:
        """[targets] Φ⁻¹ of each chance of detection, from what `scnr` gives."""
        return self._paths.score(scnr, self._settings, runtime)

    @cached_property
    def _information(self) -> Tensor:
        ends = self._paths.transmitters[:, None, :], self._paths.listeners[:, :, None]
        found = information_per_scnr(self._network, self._targets[:, None, None], *ends)
        return torch.from_numpy(found).flatten(1, 2)

    def position_error_m(self, scnr: Tensor) -> Tensor:
        """[targets] the Cramér–Rao bound, from what `scnr` gives."""
        return position_error_m(scnr.flatten(1), self._information.to(scnr))
