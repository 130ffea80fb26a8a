"""Messages along edge lists, on PyTorch Geometric."""

from torch import Tensor
from torch_geometric.nn import MessagePassing


class Relay(MessagePassing):
    """Each of `count` destinations sums its neighbours' values [C, sources], times the weights of the edges."""

    def __init__(self) -> None:
        super().__init__(aggr="sum", node_dim=-1)

    def forward(self, values: Tensor, index: Tensor, weight: Tensor, count: int) -> Tensor:
        """Sum weighted values along the edges."""
        return self.propagate(index, x=(values, None), weight=weight, size=(values.shape[1], count))

    def message(self, x_j: Tensor, weight: Tensor) -> Tensor:
        """What one edge carries."""
        return x_j * weight


RELAY = Relay()
