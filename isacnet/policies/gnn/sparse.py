"""Messages along sparse edge lists, on PyTorch Geometric."""

from functools import cache

from torch import Tensor
from torch_geometric.nn import MessagePassing


class Relay(MessagePassing):
    """Each destination sums its neighbours' values, times the weights of the edges."""

    def __init__(self) -> None:
        super().__init__(aggr="sum", node_dim=-1)

    def forward(self, values: Tensor, index: Tensor, weight: Tensor, size: tuple[int, int]) -> Tensor:
        flat = values.transpose(0, 1).flatten(1)
        received = self.propagate(index, x=(flat, None), weight=weight, size=size)
        return received.unflatten(1, (len(values), -1)).transpose(0, 1)

    def message(self, x_j: Tensor, weight: Tensor) -> Tensor:
        return x_j * weight


_relay = cache(Relay)


class EdgeList:
    """Edges as (source, destination) pairs [2, edges], numbered through the whole batch."""

    def __init__(self, index: Tensor, weight: Tensor, sources: int, destinations: int) -> None:
        self.index, self.reverse, self.weight = index, index.flip(0), weight
        self.sources, self.destinations = sources, destinations

    def send(self, values: Tensor) -> Tensor:
        return _relay()(values, self.index, self.weight, (self.sources, self.destinations))

    def send_back(self, values: Tensor) -> Tensor:
        return _relay()(values, self.reverse, self.weight, (self.destinations, self.sources))
