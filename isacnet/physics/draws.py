"""Random draws, and matrix factors to shape them."""

import numpy as np


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1). They come from NumPy, so a seed gives the same trials on every device."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def factor(covariance: np.ndarray) -> np.ndarray:
    """F with F Fᴴ = covariance, singular ones included. Its columns are orthogonal."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))[..., None, :]
