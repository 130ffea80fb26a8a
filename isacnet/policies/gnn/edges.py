"""Weighted edges between two kinds of node, and messages along them."""

from typing import Protocol

import torch
from torch import Tensor

from isacnet.physics.pairs import pieces

# Edges that fill more of their block than this are quicker, and no larger, as a matrix than as a list.
DENSE_FILL = 1 / 8


class Edges(Protocol):
    def send(self, values: Tensor) -> Tensor:
        """Weighted sums of source values [B, C, sources] at the destinations, [B, C, destinations]."""

    def send_back(self, values: Tensor) -> Tensor:
        """The same along the reversed edges."""


class EdgeBlock:
    """Edges as a matrix [B, sources, destinations] that is zero where there is none."""

    def __init__(self, weight: Tensor) -> None:
        self.weight, self.reverse = weight, weight.mT

    def send(self, values: Tensor) -> Tensor:
        return torch.bmm(values, self.weight)

    def send_back(self, values: Tensor) -> Tensor:
        return torch.bmm(values, self.reverse)


def connect(near: Tensor, weight: Tensor, column: Tensor | None = None) -> Edges:
    """Edges from source s to destination d wherever `near[b, s, column[b, d]]`, with `weight[b, s, d]`."""

    def mask(rows: slice) -> Tensor:
        part = near[:, rows]
        return part if column is None else part.gather(2, column[:, None].expand(-1, part.shape[1], -1))

    size, sources, destinations = weight.shape
    if near.count_nonzero() >= DENSE_FILL * near.numel():
        return EdgeBlock(weight * mask(slice(None)))

    # PyG takes seconds to import, and small networks never get here.
    from isacnet.policies.gnn.sparse import EdgeList

    found = []
    for rows in pieces(sources, size * destinations):
        b, source, destination = mask(rows).nonzero(as_tuple=True)
        found.append(torch.stack([b, source + rows.start, destination]))
    b, source, destination = torch.cat(found, 1)
    index = torch.stack([b * sources + source, b * destinations + destination])
    return EdgeList(index, weight[b, source, destination], size * sources, size * destinations)
