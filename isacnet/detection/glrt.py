"""The GLRTs as linear filters: each statistic is ‖Ξ y‖², summed over a target's receivers."""

import torch
from torch import Tensor

# Directions with less than this share of a unit column's energy do not count towards the rank.
_RANK_TOLERANCE = 1e-10


def columns(in_time: Tensor, in_space: Tensor) -> Tensor:
    """Dictionaries [trials, τN, targets × transmitters] (eq. d_columns).

    `in_time` [trials, targets, τ, transmitters] is what reaches each target, and `in_space` [·, targets, N] the
    receiver's response to it.
    """
    return (in_time.transpose(1, 2)[:, :, None] * in_space.mT[:, None, :, :, None]).flatten(3).flatten(1, 2)


def _unit(matrix: Tensor) -> Tensor:
    return matrix / torch.view_as_real(matrix).square().sum((1, 3)).sqrt().clamp_min(1e-150).unsqueeze(1)


def _basis(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """An orthonormal basis of the columns' span, padded with zero columns, and the rank."""
    values, vectors = torch.linalg.eigh(matrix.mH @ matrix)
    kept = values > _RANK_TOLERANCE
    return matrix @ (vectors * (kept * values.clamp_min(_RANK_TOLERANCE).rsqrt()).unsqueeze(1)), kept.sum(1)


def receive_filter(own: Tensor, nulled: Tensor | None, cholesky: Tensor | None) -> tuple[Tensor, Tensor]:
    """Ξᴴ [trials, τN, transmitters] of eq. GLRT_detection_CPU, and its rank.

    `cholesky` factors Ψ; without it the filter takes the disturbance for white. With `nulled`, the columns of the
    other targets, it keeps only the part of the target's span that theirs does not reach.
    """

    def whitened(matrix: Tensor) -> Tensor:
        return _unit(matrix if cholesky is None else torch.linalg.solve_triangular(cholesky, matrix, upper=False))

    own = whitened(own)
    if nulled is not None:
        others, _ = _basis(whitened(nulled))
        # The second pass removes what rounding left of a strong echo.
        for _ in range(2):
            own = own - others @ (others.mH @ own)
    basis, rank = _basis(own)
    return basis if cholesky is None else torch.linalg.solve_triangular(cholesky.mH, basis, upper=True), rank
