"""Weighted edges between two kinds of node, and sums of messages along them."""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.physics.pairs import pieces


class EdgeBlock(NamedTuple):
    """Edges as a matrix that is zero where there is none. On small networks that is quicker than a list."""

    weight: Tensor
    """[B, sources, destinations]"""

    def send(self, values: Tensor) -> Tensor:
        """Weighted sums of source values [B, C, sources] at the destinations, [B, C, destinations]."""
        return values @ self.weight

    def send_back(self, values: Tensor) -> Tensor:
        """Sum the destinations' values at the sources, along the reversed edges."""
        return values @ self.weight.mT


class EdgeList(NamedTuple):
    """Edges as pairs of indices, numbered through the whole batch."""

    index: Tensor  # type: ignore[assignment]
    """[2, edges] sources and destinations."""
    weight: Tensor
    sources: int
    """How many there are in the whole batch."""
    destinations: int

    def send(self, values: Tensor) -> Tensor:
        """Sum the sources' values at the destinations, each times its edge's weight."""
        return _relayed(values, self.index, self.weight, self.destinations)

    def send_back(self, values: Tensor) -> Tensor:
        """Sum the destinations' values at the sources, along the reversed edges."""
        return _relayed(values, self.index.flip(0), self.weight, self.sources)


Edges = EdgeBlock | EdgeList


def _relayed(values: Tensor, index: Tensor, weight: Tensor, count: int) -> Tensor:
    # PyG takes seconds to import, and only large networks get here.
    from isacnet.models.sparse import RELAY

    size = values.shape[0]
    received = RELAY(values.transpose(0, 1).flatten(1), index, weight, count)
    return received.unflatten(1, (size, count // size)).transpose(0, 1)


def connect(near: Tensor | None, weight: Tensor, sparse: bool, column: Tensor | None = None) -> Edges:
    """Edges from source s to destination d wherever `near[b, s, column[b, d]]`, with `weight[b, s, d]`.

    Without `near`, all pairs.
    """

    def kept(rows: slice) -> Tensor:
        if near is None:
            return weight[:, rows]
        part = near[:, rows]
        return weight[:, rows] * (
            part if column is None else part.gather(2, column[:, None].expand_as(weight[:, rows]))
        )

    if not sparse:
        return EdgeBlock(weight if near is None else kept(slice(None)))
    size, sources, destinations = weight.shape
    found = [weight.new_zeros(3, 0, dtype=torch.long)]
    for rows in pieces(sources, size * destinations):
        b, source, destination = kept(rows).nonzero(as_tuple=True)
        found.append(torch.stack([b, source + rows.start, destination]))
    b, source, destination = torch.cat(found, 1)
    index = torch.stack([b * sources + source, b * destinations + destination])
    return EdgeList(index, weight[b, source, destination], size * sources, size * destinations)
