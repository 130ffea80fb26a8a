"""The only part that is learned."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from isacnet.models.features import FeatureTable
from isacnet.models.state import positive


def _side_by_side(values: list[Tensor], like: Tensor) -> Tensor:
    """[B, values, items], with one item for each node or link of `like`."""
    size, slots, nodes = like.shape
    joined = torch.cat(values, 1)
    return joined.view(size, joined.shape[1] // slots, slots * nodes)


class Perceptron(nn.Module):
    """From one table's features and the hidden states to its terms' step sizes and a new hidden state."""

    scales: Tensor
    routing: Tensor

    def __init__(
        self, table: FeatureTable, width: int, heard: int = 0, hidden: int = 0, largest_term: float = 0
    ) -> None:
        """It reads `heard` channels of hidden states, and writes `hidden`."""
        super().__init__()
        self.table = table
        self.largest_term = largest_term
        scales = [scale for _, scale in table.inputs()]
        self.moves = list(dict.fromkeys(term.move for term in table.terms.values()))
        routing = [[float(term.move == move) for term in table.terms.values()] for move in self.moves]
        self.register_buffer("scales", torch.tensor(scales).view(-1, 1), persistent=False)
        self.register_buffer("routing", torch.tensor(routing), persistent=False)

        step_sizes = [term.step_size for term in table.terms.values()]
        sizes = len(scales) + heard, width, width, len(step_sizes) + hidden
        self.first, self.second, self.third = (
            nn.Parameter(torch.randn(outputs, inputs) * (2 / inputs) ** 0.5) for inputs, outputs in pairwise(sizes)
        )
        self.first_bias, self.second_bias = (nn.Parameter(torch.zeros(width, 1)) for _ in range(2))
        self.third_bias = nn.Parameter(torch.tensor([*step_sizes, *[0.0] * hidden]).view(-1, 1))
        with torch.no_grad():
            self.third.mul_(0.5)[: len(step_sizes)] = 0

    def _features(self, view: Any, like: Tensor) -> Tensor:
        """One row for each of the table's inputs."""
        features = self.table.features
        names = [name for name, _ in self.table.inputs()]
        values = {name: feature.value(view).expand_as(like) for name, feature in features.items()}
        logs = positive(torch.cat([values[name] for name in names if features[name].log], 1)).log()
        return _side_by_side([logs, *(values[name] for name in names if not features[name].log)], like)

    def forward(self, view: Any, like: Tensor, *hidden: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        """The moves by name, shaped as `like`, and the new hidden state. Hidden states are [B, channels, items]."""
        x = torch.sigmoid(2 * self.scales * self._features(view, like))
        x = torch.cat([x, *hidden], 1) if hidden else x
        # The features are meant to be centred on zero, which costs less in the bias.
        centring = self.first[..., : self.scales.shape[0]].sum(-1, keepdim=True) / 2
        # In training each network has its own copy of the weights, on a first axis, to see its own gradient.
        x = torch.relu(self.first @ x + (self.first_bias - centring))
        x = torch.relu(self.second @ x + self.second_bias)
        x = self.third @ x + self.third_bias

        values = _side_by_side([term.value(view).expand_as(like) for term in self.table.terms.values()], like)
        step_sizes, state = x.split([values.shape[1], x.shape[1] - values.shape[1]], 1) if hidden else (x, x)
        amounts = step_sizes * values.clamp(-3, 3)
        if self.largest_term:
            amounts = amounts.clamp(-self.largest_term, self.largest_term)
        moves = (move.view_as(like) for move in (self.routing @ amounts).split(1, 1))
        return dict(zip(self.moves, moves, strict=True)), state.clamp(-1, 1)


def fixed_moves(table: FeatureTable, view: Any) -> dict[str, Tensor]:
    """The moves by name that an untrained perceptron of this table gives."""
    moves: dict[str, Tensor] = {}
    for term in table.terms.values():
        moves[term.move] = moves.get(term.move, 0) + term.step_size * term.value(view).clamp(-3, 3)
    return moves
