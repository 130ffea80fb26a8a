"""The SCNR of a path from a transmitter over a target to a listener, in one block. `kernels.scnr` is its twin.

    Ψ_e = Z + τ Σ_(e' with e's symbols) p_e' H_e'            what disturbs the look at link e
    F   = τ Σ_(e at the transmitter) p_e W̄_e ⊗ Ψ_e⁻¹          what all its looks tell of its channel
    s   = vᴴ (F⁻¹ + Q̄Q̄ᴴ ⊗ AAᴴ)⁻¹ v,   with v = ā ⊗ b         the echo b aᴴ, beside that channel's own clutter

The transmitter's own clutter is the same in all its looks, which is why more power stops helping.
"""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.echoes import StackedPaths
from isacnet.echoes.surroundings import Looks


class PathBlock:
    """Some paths whose transmitters have about as many links, so that little is padding.

    `departures` [P, N, N + 1] is [Q, a] and `arrivals` [A, b], with the path's whole gain in a and b.
    """

    def __init__(self, looks: Looks, departures: np.ndarray, arrivals: np.ndarray) -> None:
        self.looks = looks
        self.departures = departures
        self.arrivals = arrivals

    @cached_property
    def stacked(self) -> StackedPaths:
        """The block as the kernel takes it."""
        return StackedPaths(self.looks.sent, self.looks.disturbance, self.departures, self.arrivals)

    def scnr(self, energy: Tensor, noise: Tensor) -> Tensor:
        """[P] from τ times the links' powers [P, J, D] and Z [P, N, N, 2], by the formulas above."""
        arrays = self.looks.sent, self.looks.disturbance, self.departures, self.arrivals
        sent, disturbance, departures, arrivals = (torch.from_numpy(own).to(energy.device) for own in arrays)
        n = sent.shape[-1]
        psi = torch.view_as_complex(noise).unsqueeze(1) + (energy[..., None, None] * disturbance).sum(2)
        in_space = arrivals.mH.unsqueeze(1) @ torch.linalg.solve(
            psi, arrivals.unsqueeze(1).expand(-1, psi.shape[1], -1, -1)
        )
        in_time = (departures.mH.unsqueeze(1) @ sent @ departures.unsqueeze(1)).conj() * energy[..., :1, None]

        # F on the clutter's N² components and then the echo. The SCNR is what the clutter leaves of its last entry.
        departure = torch.tensor([*np.arange(n).repeat(n), n], device=energy.device)
        arrival = torch.tensor([*np.tile(np.arange(n), n), n], device=energy.device)
        information = (in_time[..., departure[:, None], departure] * in_space[..., arrival[:, None], arrival]).sum(1)
        clutter = information[:, :-1, :-1] + torch.eye(n * n, device=energy.device)
        shared = information[:, :-1, -1:]
        return (information[:, -1, -1] - (shared.mH @ torch.linalg.solve(clutter, shared)).flatten()).real.relu()


class _ByKernel(torch.autograd.Function):
    """The SCNRs of all blocks. The kernel gives their derivatives with them, so it has no second derivative."""

    @staticmethod
    def forward(ctx: Any, energy: Tensor, noise: Tensor, blocks: list[PathBlock], listener: np.ndarray) -> Tensor:
        ctx.blocks, ctx.listener, ctx.shapes, ctx.slopes = blocks, listener, (len(energy), noise.shape), []
        by_link, by_listener = energy.numpy(force=True), noise.numpy(force=True)
        found, start = [], 0
        for block in blocks:
            own = listener[start : start + len(block.departures)]
            scnr, *slopes = block.stacked.scnr(by_link, block.looks.stream, by_listener[own], any(ctx.needs_input_grad))
            found.append(scnr)
            ctx.slopes.append(slopes)
            start += len(scnr)
        return torch.from_numpy(np.concatenate(found))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        links, noise_shape = ctx.shapes
        weight = gradient.numpy()
        by_link, by_path, start = np.zeros(links), [], 0
        for block, (of_energy, of_noise) in zip(ctx.blocks, ctx.slopes, strict=True):
            own = weight[start : start + len(block.departures)]
            by_link += np.bincount(block.looks.stream.transpose(1, 2, 0).ravel(), (of_energy * own).ravel(), links)
            by_path.append(of_noise * own)
            start += len(own)
        by_noise = torch.from_numpy(np.concatenate(by_path, axis=-1)).permute(3, 0, 1, 2)
        by_listener = gradient.new_zeros(noise_shape).index_add_(0, torch.from_numpy(ctx.listener), by_noise)
        return torch.from_numpy(by_link), by_listener, None, None


def scnr_of(blocks: list[PathBlock], energy: Tensor, noise: Tensor, listener: np.ndarray, runtime: bool) -> Tensor:
    """[paths] block by block, from τ times the links' powers [E + 1] and each listener's Z [R, N, N, 2]."""
    if runtime and energy.is_cpu:
        return _ByKernel.apply(energy, noise, blocks, listener)
    each = noise[listener].split([len(block.departures) for block in blocks])
    return torch.cat([block.scnr(energy[block.looks.stream], own) for block, own in zip(blocks, each, strict=True)])
