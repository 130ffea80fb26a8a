"""Coverage holes: UEs that no powers could serve, and targets that no powers could make seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from isacnet.compiled.scores import reach
from isacnet.physics.checks import WEAKEST_SNR
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.network import Network
from isacnet.scoring.allocation import Allocation
from isacnet.support.text import listed
from isacnet.support.warning import warn


@dataclass(frozen=True)
class Coverage:
    """Masks over one network's UEs and targets."""

    served: np.ndarray
    lit: np.ndarray
    heard: np.ndarray
    whole: bool
    """No mask has a hole."""

    @property
    def seen(self) -> np.ndarray:
        return self.lit & self.heard

    @property
    def holes(self) -> int:
        return int((~self.served).sum() + (~self.seen).sum())

    def reduced(self, c: LinkCoefficients) -> LinkCoefficients:
        """The problem that is left. A lit target that its receivers cannot hear stays, since others hear its echo."""
        if self.whole:
            return c
        served, lit, heard = (torch.from_numpy(mask).to(c.ap.device) for mask in (self.served, self.lit, self.heard))
        nodes = torch.cat([served, lit])
        useful = torch.cat([served, heard])
        silenced = {name: (getattr(c, name) * useful)[..., nodes] for name in ("budget_w", "path_gain", "beam_snr")}
        gain = c.gain.unflatten(1, c.ap.shape[1:])[:, :, nodes][..., nodes].mul_(useful[nodes, None])
        victim = c.victim[..., served]
        return replace(
            c,
            **silenced,
            ap=c.ap[..., nodes],
            signal=c.signal[..., nodes],
            demand=c.demand[..., served],
            split=c.split_of(nodes),
            gain=gain.flatten(1, 2),
            contamination=c.contamination[..., served] * served[victim].unsqueeze(1),
            victim=(served.cumsum(0) - 1).clamp_min(0)[victim],
            # With no other echo at its receivers, such a target meets any floor.
            echo_gain=torch.where(heard, c.echo_gain, 1)[..., lit],
            echo_coupling=(c.echo_coupling * heard)[:, lit][..., lit],
            sources=c.sources_with_only(np.append(self.served, self.lit)),
        )

    def restored(self, allocation: Allocation) -> Allocation:
        """An allocation for the reduced problem, with zeros for those left out."""
        if self.whole:
            return allocation
        data, sensing = (np.zeros((len(mask), allocation.data_power_w.shape[1])) for mask in (self.served, self.lit))
        data[self.served] = allocation.data_power_w
        sensing[self.lit] = allocation.sensing_power_w
        return replace(allocation, data_power_w=data, sensing_power_w=sensing)

    def stamped(self, allocation: Allocation, network: Network) -> Allocation:
        """The allocation with its holes listed, named, warned of, and shown in its status."""
        if self.whole:
            return allocation
        ues, targets = (tuple(np.flatnonzero(~mask).tolist()) for mask in (self.served, self.seen))
        notes = [
            f"no AP reaches {listed('UE', network.ue_name, ues)}: left without service" if ues else "",
            f"no echo can be had from {listed('target', network.target_name, targets)}: left unseen" if targets else "",
        ]
        for note in filter(None, notes):
            warn(note, stacklevel=2)
        return replace(
            allocation,
            status="partial-coverage" if allocation.status == "ok" else allocation.status,
            unserved_ues=ues,
            unseen_targets=targets,
            notes=(*filter(None, notes), *allocation.notes),
        )


def coverage(networks: Sequence[Network], c: LinkCoefficients) -> list[Coverage]:
    """For each network of a batch, which UEs some powers could serve, and which targets they could make seen."""
    weakest_w = [WEAKEST_SNR * network.noise_w / network.num_antennas for network in networks]
    return [Coverage(*reach(*pair)) for pair in zip(c.each, weakest_w, strict=True)]


def covered_parts(covers: Sequence[Coverage], c: LinkCoefficients) -> Iterator[tuple[list[int], LinkCoefficients]]:
    """Rows of a batch, with their problem: all that are whole together, then each of the others without its holes."""
    if whole := [row for row, cover in enumerate(covers) if cover.whole]:
        yield whole, c if len(whole) == len(c) else c.select(torch.tensor(whole))
    for row in sorted(set(range(len(c))) - set(whole)):
        yield [row], covers[row].reduced(c.select(slice(row, row + 1)))
