"""What all other streams add to the noise of a look, since a block has too few samples to keep them apart.

A strong component of the clutter is nulled, and then only takes up one of the block's τN dimensions. A weak one adds
its power. This is the large-system limit of a linear MMSE receiver (Tse and Hanly, 1999).
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.echoes import efficiencies
from isacnet.echoes.links import padded_groups
from isacnet.echoes.surroundings import Surroundings


class Leakage(NamedTuple):
    """Of R listeners with S sources each. A source is a route, and has N × N components."""

    link: Tensor
    """[R, S, J] the links of each route's AP."""
    launched: Tensor
    """[R, S, J, N] per watt, in a block, along each of the route's directions of departure."""
    arrival_gain: Tensor
    """[R, S, N] of each of its directions of arrival."""
    arrival: Tensor
    """[R, S × N, N × N × 2] u uᴴ of those directions, as real numbers."""
    far_gain: Tensor
    """[R, E + 1] per watt of each link, the clutter that counts as noise."""
    noise: Tensor
    """[R]"""

    @classmethod
    def of(cls, around: Surroundings) -> "Leakage":
        """For the listeners of some surroundings."""
        routes = padded_groups(around.route_listener, len(around.listeners))
        is_real = routes < len(around.route_ap)
        routes = routes * is_real
        columns = around.arriving[routes].mT * is_real[..., None, None]
        gain = (abs(columns) ** 2).sum(axis=-1)
        unit = columns / np.sqrt(gain.clip(1e-300))[..., None]
        outer = np.ascontiguousarray(unit[..., :, None] * unit[..., None, :].conj())
        arrival = outer.reshape(len(routes), gain[0].size, -1).view(float)
        arrays = (
            around.links.at_ap[around.route_ap[routes]],
            around.settings.samples * around.launched[routes],
            gain,
            arrival,
            around.far_gain[:, around.links.ap],
            1 + around.outside_noise,
        )
        return cls(*map(torch.from_numpy, arrays))

    def noise_covariance(self, power_w: Tensor, samples: int, runtime: bool = True) -> Tensor:
        """[R, N, N, 2] of a look at the links' powers [E + 1], as real and imaginary parts.

        Without `runtime`, autograd finds the gradient, and can differentiate it again.
        """
        if runtime and power_w.is_cpu:
            return _Quickly.apply(power_w, self, samples)
        listeners, _, n = self.arrival_gain.shape
        noise = self.noise + self.far_gain @ power_w
        launched = (power_w[self.link].unsqueeze(2) @ self.launched).squeeze(2)
        strength = launched.unsqueeze(2) * (self.arrival_gain / noise[:, None, None]).unsqueeze(3)

        # η solves η + Σ ηx/(1 + ηx)/(τN) = 1 over the components' strengths x. A Newton step there gives its gradient.
        flat = strength.flatten(1)
        root = torch.from_numpy(efficiencies(flat.numpy(force=True), samples * n)).to(flat)
        passed = 1 / (1 + root.unsqueeze(1) * flat)
        excess = root + (flat.shape[1] - passed.sum(1)) / (samples * n) - 1
        efficiency = root - excess / (1 + (flat * passed.square()).sum(1).detach() / (samples * n))

        leaked = (strength / (1 + efficiency[:, None, None, None] * strength)).sum(3).flatten(1) / samples
        identity = torch.view_as_real(torch.eye(n, dtype=torch.complex128, device=flat.device))
        return noise[:, None, None, None] * (identity + (leaked.unsqueeze(1) @ self.arrival).view(listeners, n, n, 2))


class _Quickly(torch.autograd.Function):
    """`noise_covariance` with its gradient written out, which takes a third of the time."""

    @staticmethod
    def forward(ctx: Any, power_w: Tensor, leakage: Leakage, samples: int) -> Tensor:
        link, per_watt, arrival_gain, arrival, far_gain, floor = arrays = [own.numpy() for own in leakage]
        listeners, _, n = arrival_gain.shape
        power = power_w.numpy(force=True)
        noise = floor + far_gain @ power
        strength = (power[link][:, :, None] @ per_watt) * (arrival_gain / noise[:, None, None])[..., None]
        strength = strength.reshape(listeners, -1, n)
        efficiency = efficiencies(strength.reshape(listeners, -1), samples * n)[:, None, None]
        passed = 1 / (1 + efficiency * strength)
        relative = ((strength * passed).sum(2)[:, None] @ arrival)[:, 0] / samples
        relative[:, :: 2 * (n + 1)] += 1
        ctx.at = arrays, samples, strength, efficiency, passed, relative
        return torch.from_numpy((noise[:, None] * relative).reshape(listeners, n, n, 2))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        arrays, samples, strength, efficiency, passed, relative = ctx.at
        link, per_watt, arrival_gain, arrival, far_gain, _ = arrays
        listeners, _, n = arrival_gain.shape
        given = gradient.numpy().reshape(listeners, -1)
        squared = passed**2
        by_strength = (arrival @ given[..., None]) * squared / samples
        # A stronger component also lowers the efficiency, which lets more of all others through.
        stiffness = samples * n + (strength * squared).sum((1, 2), keepdims=True)
        by_strength += (by_strength * strength**2).sum((1, 2), keepdims=True) * efficiency / stiffness * squared
        by_noise = (given * relative).sum(1) - (by_strength * strength).sum((1, 2))
        by_launched = arrival_gain[:, :, None] @ by_strength.reshape(listeners, -1, n, n)
        by_link = np.bincount(link.ravel(), (per_watt @ by_launched.mT).ravel(), far_gain.shape[1])
        return torch.from_numpy(by_noise @ far_gain + by_link), None, None
