"""An ordinary heterogeneous PyG network for power control.

isacnet train --model examples/own_model.py:HeteroGNN --config own-model --out runs/own
isacnet compare --model examples/own_model.py:HeteroGNN --checkpoint runs/own
"""

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData
from torch_geometric.nn import HeteroConv, MessagePassing

import isacnet

LINKS = ("ap", "serves", "ue"), ("ap", "lights", "target")


def perceptron(inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))


class EdgeGatedConv(MessagePassing):
    """Sums the neighbours' states, each gated by the features of its edge."""

    def __init__(self, edge_features: int, width: int) -> None:
        super().__init__(aggr="sum")
        self.value, self.gate = nn.Linear(width, width), nn.Linear(edge_features, width)

    def forward(self, x: Tensor | tuple[Tensor, Tensor], edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        source, destination = x if isinstance(x, tuple) else (x, x)
        return self.propagate(edge_index, x=(self.value(source), destination), edge_attr=edge_attr)

    def message(self, x_j: Tensor, edge_attr: Tensor) -> Tensor:
        return x_j * self.gate(edge_attr)


class HeteroGNN(nn.Module):
    def __init__(self, width: int = 48, depth: int = 4) -> None:
        super().__init__()
        # Every graph has the same types and feature widths, so any one will do to size the layers.
        sample = isacnet.to_graph(isacnet.simulate(split="validation"))
        nodes, edges = sample.num_node_features, sample.num_edge_features
        self.embed = nn.ModuleDict({kind: perceptron(size, width, width) for kind, size in nodes.items()})
        self.convs = nn.ModuleList(
            HeteroConv({kind: EdgeGatedConv(size, width) for kind, size in edges.items()}) for _ in range(depth)
        )
        self.updates = nn.ModuleList(
            nn.ModuleDict({kind: perceptron(2 * width, width, width) for kind in nodes}) for _ in range(depth)
        )
        self.heads = nn.ModuleList(perceptron(2 * width + edges[kind], 2 * width, 1) for kind in LINKS)

    def forward(self, graph: HeteroData) -> list[Tensor]:
        """For each data link, and then for each beam, the log of its share of its AP's budget."""
        x = {kind: embed(graph[kind].x) for kind, embed in self.embed.items()}
        for conv, update in zip(self.convs, self.updates, strict=True):
            heard = conv(x, graph.edge_index_dict, edge_attr_dict=graph.edge_attr_dict)
            both = {kind: torch.cat([x[kind], heard[kind]], 1) for kind in x}
            x = {kind: x[kind] + update[kind](nn.functional.layer_norm(both[kind], both[kind].shape[1:])) for kind in x}  # type: ignore[index]
        log_shares = []
        for kind, head in zip(LINKS, self.heads, strict=True):
            ap, node = graph[kind].edge_index
            log_shares.append(3 * head(torch.cat([x["ap"][ap], x[kind[2]][node], graph[kind].edge_attr], 1)) - 3)
        return log_shares
