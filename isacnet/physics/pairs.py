"""Arrays over (node, AP) pairs that are too large to hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from math import prod
from typing import Any

import numpy as np

from isacnet.support import limits, sizes


@dataclass(frozen=True, eq=False)
class LazyPairs:
    """A read-only array [nodes, APs, ...] whose entries are computed when indexed.

    `compute` gets the indexed rows of `of_nodes`, then those of `of_aps`, then the entries of `scale` if there is one.
    """

    compute: Callable[..., np.ndarray]
    of_nodes: tuple[np.ndarray, ...]
    of_aps: tuple[np.ndarray, ...]
    entry: tuple[int, ...] = ()
    """The shape of one pair's entry. Plain gains are real, and all else complex."""
    scale: Any = None
    """The gains [nodes, APs] behind covariances."""
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """For gains: what they are on average, between any positions of a node and of an AP."""
    lags: Callable[..., np.ndarray] | None = None
    """For line arrays: [APs, 2N − 1, nodes] the Toeplitz covariances in short. It gets what `compute` does, with all
    nodes and some APs along one axis each, and their gains [nodes, APs]."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.of_nodes[0]), len(self.of_aps[0]), *self.entry

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex if self.entry else float)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        nodes, aps = map(np.arange, self.shape[:2])
        if isinstance(key[0], slice):
            aps = aps[key[1:2]]
            nodes = nodes[key[0]].reshape(-1, *(1 for _ in aps.shape))
        else:
            nodes, aps = (np.asarray(grid[key[:2]]) for grid in np.broadcast_arrays(nodes[:, None], aps))
        shape = np.broadcast_shapes(nodes.shape, aps.shape)
        size = self.dtype.itemsize * prod(shape + self.entry)
        limits.check("bytes of channel statistics", size, limits.ARRAY_BYTES, "keep this network as positions")
        given = [values[nodes] for values in self.of_nodes] + [values[aps] for values in self.of_aps]
        if self.scale is not None:
            given.append(self.scale[nodes, aps])
        return self.compute(*given)[(slice(None),) * len(shape) + key[2:]]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def part_of(pairs: Any, nodes: np.ndarray, aps: np.ndarray) -> Any:
    """Some rows and columns of a dense, sparse or lazy array, of the same kind."""
    if isinstance(pairs, np.ndarray):
        return pairs[np.ix_(nodes, aps)]
    if not isinstance(pairs, LazyPairs):
        return pairs[nodes][:, aps]
    of_nodes = tuple(values[nodes] for values in pairs.of_nodes)
    of_aps = tuple(values[aps] for values in pairs.of_aps)
    scale = None if pairs.scale is None else part_of(pairs.scale, nodes, aps)
    return replace(pairs, of_nodes=of_nodes, of_aps=of_aps, scale=scale)


def _product(first: Callable[..., Any], second: Callable[..., Any], is_first: list[bool], *given: Any) -> np.ndarray:
    """Each of the two takes its own part of the `given` values."""
    own = first(*compress(given, is_first))
    return own * second(*(value for value, mine in zip(given, is_first, strict=True) if not mine))


def scaled(pairs: Any, factor: Any) -> Any:
    """Gains or covariances, each times its pair's `factor`. What is lazy stays so."""
    if isinstance(pairs, np.ndarray):
        return pairs * held(factor)[(..., *[None] * (pairs.ndim - 2))]
    if pairs.scale is not None:
        return replace(pairs, scale=scaled(pairs.scale, factor))
    if not isinstance(factor, LazyPairs):
        return held(pairs) * factor
    groups = (pairs.of_nodes, True), (factor.of_nodes, False), (pairs.of_aps, True), (factor.of_aps, False)
    compute = partial(_product, pairs.compute, factor.compute, [mine for values, mine in groups for _ in values])
    return replace(
        pairs, compute=compute, of_nodes=pairs.of_nodes + factor.of_nodes, of_aps=pairs.of_aps + factor.of_aps
    )


def held(pairs: Any) -> np.ndarray:
    """A sparse array or lazy gains, as a plain array."""
    if isinstance(pairs, LazyPairs):
        out = np.empty(pairs.shape, np.float32 if prod(pairs.shape) > sizes.DOUBLE_PRECISION_GAINS else float)
        for rows in pieces(*pairs.shape):
            out[rows] = pairs[rows]
        return out
    return pairs.toarray() if hasattr(pairs, "toarray") else pairs


def sent_by_each(links: tuple[Any, Any]) -> np.ndarray:
    """[M] the sum over each AP's data links and beams: of their powers, or of their masks. They may be sparse."""
    return links[0].sum(axis=0) + links[1].sum(axis=0)


def held_if_small(pairs: Any, hold: bool = True) -> Any:
    """Large statistics stay lazy, though their gains are held."""
    if not isinstance(pairs, LazyPairs):
        return pairs
    return pairs[:] if hold and prod(pairs.shape) <= sizes.HELD_STATISTICS else replace(pairs, scale=held(pairs.scale))


def pieces(count: int, entries_each: int) -> list[slice]:
    """Split `count` rows so that a piece has about `sizes.PIECE` entries."""
    step = max(1, sizes.PIECE // max(1, entries_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
