"""The kernels of detection in closed form."""

import numpy as np

from isacnet.kernels import roots, scnr
from isacnet.kernels.compiling import plain


def _stack(matrices: np.ndarray) -> np.ndarray:
    """Complex [P, ...] as real [..., 2, P]."""
    parts = np.ascontiguousarray(matrices, complex)[..., None].view(float)
    return plain(parts.reshape(len(parts), -1).T).reshape(*parts.shape[1:], len(parts))


class StackedPaths:
    """P paths with J looks each: W [P, J, N, N], H [P, J, D, N, N], and [Q, a] and [A, b], each [P, N, N + 1]."""

    def __init__(self, sent: np.ndarray, disturbance: np.ndarray, departures: np.ndarray, arrivals: np.ndarray) -> None:
        count, looks, n, _ = sent.shape
        launched = (sent.reshape(count, -1, n) @ departures).reshape(count, looks, n, -1)
        in_time = departures.mT @ launched.conj().swapaxes(1, 2).reshape(count, n, -1)
        in_time = in_time.reshape(count, n + 1, looks, n + 1).swapaxes(1, 2)
        self._paths = scnr.Paths(_stack(in_time), _stack(disturbance), _stack(arrivals.mT))

    def scnr(
        self, energy: np.ndarray, stream: np.ndarray, noise: np.ndarray, with_slopes: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The SCNRs [P] at the energies of the links `stream` [P, J, D] and the noise's covariances [P, N, N, 2].

        Also their slopes in both, each with the paths on its last axis.
        """
        given = plain(energy[stream].transpose(1, 2, 0)), plain(noise.transpose(1, 2, 3, 0))
        found, by_energy, by_noise = scnr.scnr_and_slopes(self._paths, *given, with_slopes)
        return np.maximum(found, 0), by_energy, by_noise


def saddlepoints(means: np.ndarray, level: np.ndarray) -> np.ndarray:
    """[·] the tilts at which sums of exponentials with the `means` [·, terms] have the mean `level`."""
    out = np.empty(len(means))
    roots.saddlepoints(plain(means), plain(level), out)
    return out


def thresholds(means: np.ndarray, score: float) -> np.ndarray:
    """[3, ·] the levels of such sums that have this normal `score`, their saddlepoints, and the score's slopes."""
    out = np.empty((3, len(means)))
    roots.thresholds(plain(means), float(score), out)
    return out


def efficiencies(strength: np.ndarray, dimensions: int) -> np.ndarray:
    """[·] the part of a look that is left beside components of these strengths [·, components]."""
    out = np.empty(len(strength))
    roots.efficiencies(plain(strength), float(dimensions), out)
    return out
