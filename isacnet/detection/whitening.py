"""Ψ, the covariance of clutter and noise at one receiver, and whitening by it. This is most of a trial's time."""

from functools import cached_property

import numpy as np
import torch
from scipy.linalg import blas, lapack
from torch import Tensor


class Covariance:
    """Ψ = I + Σ over the transmitters of (S Sᴴ) ⊗ R + further terms, for a batch of trials.

    S is `launched`, [trials, transmitters, τ, N], and R the receive correlation, [transmitters, N, N], which is
    Toeplitz. On the CPU, Ψ is built from its few distinct blocks and goes to LAPACK one trial at a time. That stays in
    the cache, and is several times as quick as the batched form.
    """

    def __init__(self, launched: Tensor, in_space: Tensor, more: tuple[tuple[Tensor, Tensor], ...] = ()) -> None:
        self._launched, self._in_space, self._more = launched, in_space, more
        self._samples, self._antennas = launched.shape[2], in_space.shape[-1]

    @classmethod
    def of_noise(cls, like: Tensor) -> "Covariance":
        """For signals like these, [trials, τ, N]."""
        return cls(torch.zeros_like(like[:, None]), like.new_zeros(1, like.shape[2], like.shape[2]))

    def plus(self, in_time: Tensor, in_space: Tensor) -> "Covariance":
        """With the sum of some more Kronecker products, of [·, terms, τ, τ] and [·, terms, N, N]."""
        size = len(self._launched), -1, -1, -1
        return Covariance(self._launched, self._in_space, (*self._more, (in_time.expand(size), in_space.expand(size))))

    @cached_property
    def matrix(self) -> Tensor:
        """[trials, τN, τN]"""
        samples, n = self._samples, self._antennas
        blocks = (self._launched @ self._launched.mH).flatten(2).mT @ self._in_space.flatten(1)
        matrix = blocks.view(-1, samples, samples, n, n).transpose(2, 3).reshape(-1, samples * n, samples * n)
        matrix.diagonal(dim1=1, dim2=2).add_(1)
        for terms in self._more:
            matrix += torch.einsum("blts,blij->btisj", *terms).reshape(matrix.shape)
        return matrix

    def gram(self, columns: Tensor, solve: bool) -> tuple[Tensor, Tensor]:
        """For columns D [trials, τN, ·]: the Gram matrix DᴴΨ⁻¹D, and Ψ⁻¹D, which is valid only if `solve` is set."""
        if not columns.is_cpu:
            factor = torch.linalg.cholesky(self.matrix)
            whitened = torch.linalg.solve_triangular(factor, columns, upper=False)
            return whitened.mH @ whitened, torch.linalg.solve_triangular(factor.mH, whitened, upper=True)

        # Here rows go by antenna first, and matrices are filled in transposed, which is how LAPACK reads them.
        samples, n, (trials, _, count) = self._samples, self._antennas, columns.shape
        lags = np.ascontiguousarray(self._in_space.resolve_conj().numpy()[:, :, 0].T)
        given = columns.resolve_conj().numpy().reshape(trials, samples, n, count)
        psi, gram = np.zeros((n, samples, n, samples), complex), np.empty((trials, count, count), complex)
        solved = np.empty_like(given)
        more = [[part.mT.resolve_conj().numpy() for part in terms] for terms in self._more]
        for trial, launched in enumerate(self._launched.resolve_conj().numpy()):
            blocks = (lags @ (launched.conj() @ launched.mT).reshape(len(launched), -1)).reshape(n, samples, samples)
            blocks[0].flat[:: samples + 1] += 1
            for antenna in range(n):
                psi[antenna, :, antenna:] = blocks[: n - antenna].transpose(1, 0, 2)
            if more:
                in_time, in_space = (
                    np.concatenate([part[trial].reshape(part.shape[1], -1) for part in parts])
                    for parts in zip(*more, strict=True)
                )
                psi += (in_space.T @ in_time).reshape(n, n, samples, samples).transpose(0, 2, 1, 3)
            lower, failed = lapack.zpotrf(psi.reshape(n * samples, -1).T, lower=True, clean=False, overwrite_a=True)
            if failed:
                raise ArithmeticError("the clutter is too strong to whiten in double precision")
            white = blas.ztrsm(1, lower, given[trial].transpose(2, 1, 0).reshape(count, -1).T, lower=True)
            upper = blas.zherk(1, white, trans=2)
            np.add(upper, upper.conj().T, out=gram[trial]).flat[:: count + 1] /= 2
            if solve:
                back = blas.ztrsm(1, lower, white, lower=True, trans_a=2, overwrite_b=True)
                solved[trial] = back.T.reshape(count, n, samples).transpose(2, 1, 0)
        return torch.from_numpy(gram), torch.from_numpy(solved.reshape(columns.shape))
