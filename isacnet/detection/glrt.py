"""The GLRTs as linear filters: each statistic is ‖Ξ y‖², summed over a target's receivers."""

import torch
from torch import Tensor

# Directions with less than this share of a unit column's energy do not count towards the rank.
_RANK_TOLERANCE = 1e-10
_SAFE_PIVOT = 1e-7


def columns(in_time: Tensor, in_space: Tensor) -> Tensor:
    """Dictionaries [trials, τN, targets × transmitters] (eq. d_columns).

    `in_time` [trials, targets, τ, transmitters] is what reaches each target, and `in_space` [·, targets, N] the
    receiver's response to it.
    """
    return (in_time.transpose(1, 2)[:, :, None] * in_space.mT[:, None, :, :, None]).flatten(3).flatten(1, 2)


def _orthonormaliser(gram: Tensor) -> tuple[Tensor, Tensor]:
    """For columns of at most unit length with this Gram matrix: C that makes them orthonormal, and which columns of C
    are not zero. Cholesky does it unless the columns are nearly dependent."""
    alive = gram.diagonal(dim1=1, dim2=2).real > _RANK_TOLERANCE
    factor, failed = torch.linalg.cholesky_ex(gram + torch.diag_embed((~alive).to(gram)))
    doubtful = (failed > 0) | ~(factor.diagonal(dim1=1, dim2=2).real.square().amin(1) > _SAFE_PIVOT)
    basis = torch.linalg.solve_triangular(factor.mH, torch.diag_embed(alive.to(gram)), upper=True)
    if doubtful.any():
        values, vectors = torch.linalg.eigh(gram[doubtful])
        alive[doubtful] = kept = values > _RANK_TOLERANCE
        basis[doubtful] = vectors * (kept * values.clamp_min(_RANK_TOLERANCE).rsqrt()).unsqueeze(1)
    return basis, alive


def receive_filter(gram: Tensor, own: slice, nulling: bool) -> tuple[Tensor, Tensor]:
    """C [trials, columns, transmitters] with Ξᴴ = Ψ⁻¹ D C in eq. GLRT_detection_CPU, and which of its columns are used.

    `gram` is DᴴΨ⁻¹D. The filter keeps the span of the target's `own` columns; with `nulling`, only the part of it that
    the other columns do not reach.
    """
    scale = gram.diagonal(dim1=1, dim2=2).real.clamp_min(1e-300).rsqrt()
    gram = gram * (scale.unsqueeze(1) * scale.unsqueeze(2))
    mixture = gram.new_zeros(len(gram), gram.shape[1], own.stop - own.start)
    if nulling:
        nulled = torch.cat([torch.arange(own.start), torch.arange(own.stop, gram.shape[1])]).to(gram.device)
        rows = gram.index_select(1, nulled)
        others, _ = _orthonormaliser(rows.index_select(2, nulled))
        overlap = others.mH @ rows[..., own]
        mixture[:, own], used = _orthonormaliser(gram[:, own, own] - overlap.mH @ overlap)
        mixture[:, nulled] = -others @ (overlap @ mixture[:, own])
    else:
        mixture[:, own], used = _orthonormaliser(gram[:, own, own])
    return mixture * scale.unsqueeze(2), used
