"""Keeping one chaotic drop from drowning the gradients of a batch."""

from typing import Any

import torch
from torch import Tensor

_GRADIENT_CAP = 3.0


def with_gradient_taken(loss: Tensor, weights: list[Tensor]) -> Tensor:
    """A scalar loss whose gradient is worked out now, and from then on only scaled.

    The two functions below are not linear in what reaches them, so they would undo a loss scaler and accumulation.
    """
    gradients = torch.autograd.grad(loss, weights, allow_unused=True)
    pairs = zip(weights, gradients, strict=True)
    return loss.detach() + sum(((w - w.detach()) * gradient).sum() for w, gradient in pairs if gradient is not None)


class CapGradient(torch.autograd.Function):
    """The identity. Going back, it caps each network's gradient, so that one chaotic drop cannot drown a batch."""

    @staticmethod
    def forward(ctx: Any, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(tensor.view_as(tensor) for tensor in tensors)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        norm = torch.stack([gradient.square().sum((1, 2), keepdim=True) for gradient in gradients]).sum(0).sqrt()
        scale = _GRADIENT_CAP / norm.clamp_min(_GRADIENT_CAP)
        return tuple(gradient * scale for gradient in gradients)


class EqualSay(torch.autograd.Function):
    """Lends the weights to each of `count` networks. Going back, none counts for much more than the median one."""

    @staticmethod
    def forward(ctx: Any, count: int, *weights: Tensor) -> tuple[Tensor, ...]:
        return tuple(weight.expand(count, -1, -1).contiguous() for weight in weights)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        flat = torch.cat([gradient.flatten(1) for gradient in gradients], 1)
        # A chaotic drop that overflows single precision has no say. If most do, the cause is another, and shows.
        finite = flat.isfinite().all(1, keepdim=True)
        flat = torch.where(finite | (2 * finite.sum() <= len(flat)), flat, 0)
        norm = flat.norm(dim=1)
        mean = (1 / norm.maximum(1.5 * norm.median()).clamp_min(1e-12)) @ flat / len(flat)
        parts = mean.split([gradient[0].numel() for gradient in gradients])
        return None, *(part.view_as(gradient[0]) for part, gradient in zip(parts, gradients, strict=True))
