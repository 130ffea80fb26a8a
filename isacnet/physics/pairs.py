"""Arrays over (node, AP) pairs that are too large to hold."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from isacnet import limits, sizes


@dataclass(frozen=True)
class LazyPairs:
    """A read-only complex array [nodes, APs, ...] whose entries are computed when indexed."""

    shape: tuple[int, ...]
    compute: Callable[[np.ndarray, np.ndarray], np.ndarray]

    dtype = np.dtype(complex)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        nodes, aps = np.broadcast_arrays(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]))
        nodes, aps = np.asarray(nodes[key[:2]]), np.asarray(aps[key[:2]])
        size = 16 * nodes.size * prod(self.shape[2:])
        limits.check("bytes of channel statistics", size, limits.ARRAY_BYTES, "keep this network as positions")
        return self.compute(nodes, aps)[(slice(None),) * nodes.ndim + key[2:]]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def pieces(count: int, entries_each: int) -> list[slice]:
    """Split `count` rows so that a piece has about `sizes.PIECE` entries."""
    step = max(1, sizes.PIECE // max(1, entries_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
