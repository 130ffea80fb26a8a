"""The learned round. docs/gnn.md explains it, and `features` lists what it learns from."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.policies.gnn.features import LINK, TARGET, UE, FeatureTable
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.prices import prices, weights
from isacnet.policies.gnn.state import Nodes, Reports, State, positive, read, start
from isacnet.policies.gnn.views import LinkView, TargetView, UeView

_LOWEST_LOG_SHARE = -23.0
_LOWEST_LOG_WEIGHT = -20.0

S = TypeVar("S")
Hook = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def rounds(step: Callable[[S], S], state: S, count: int) -> Iterator[S]:
    """The state after each of `count` rounds."""
    for _ in range(count):
        yield (state := step(state))


def _side_by_side(values: list[Tensor], like: Tensor) -> Tensor:
    """[B, values, items], with one item for each node or link of `like`."""
    (size, slots, nodes), joined = like.shape, torch.cat(values, 1)
    return joined.view(size, joined.shape[1] // slots, slots * nodes)


class Perceptron(nn.Module):
    """From one table's features and the hidden states to its signals' gains and a new hidden state."""

    slopes: Tensor
    routing: Tensor

    def __init__(self, table: FeatureTable, hidden: int, settings: Model, largest_term: float | None = None) -> None:
        super().__init__()
        self.table, self.largest_term = table, largest_term
        slopes = [slope for _, slope in table.inputs()]
        self.moves = list(dict.fromkeys(signal.move for signal in table.signals.values()))
        routing = [[float(signal.move == move) for signal in table.signals.values()] for move in self.moves]
        self.register_buffer("slopes", torch.tensor(slopes).view(-1, 1), persistent=False)
        self.register_buffer("routing", torch.tensor(routing), persistent=False)

        gains, width = [signal.gain for signal in table.signals.values()], settings.width
        sizes = len(slopes) + settings.node_state + settings.link_state, width, width, len(gains) + hidden
        self.first, self.second, self.third = (
            nn.Parameter(torch.randn(outputs, inputs) * (2 / inputs) ** 0.5) for inputs, outputs in pairwise(sizes)
        )
        self.first_bias, self.second_bias = (nn.Parameter(torch.zeros(width, 1)) for _ in range(2))
        self.third_bias = nn.Parameter(torch.tensor([*gains, *[0.0] * hidden]).view(-1, 1))
        with torch.no_grad():
            self.third.mul_(0.5)[: len(gains)] = 0

    def _features(self, view: Any, like: Tensor) -> Tensor:
        """One row for each of the table's inputs."""
        features, names = self.table.features, [name for name, _ in self.table.inputs()]
        values = {name: feature.value(view).expand_as(like) for name, feature in features.items()}
        logs = positive(torch.cat([values[name] for name in names if features[name].log], 1)).log()
        return _side_by_side([logs, *(values[name] for name in names if not features[name].log)], like)

    def forward(self, view: Any, like: Tensor, *hidden: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        """The moves by name, shaped as `like`, and the new hidden state. Hidden states are [B, channels, items]."""
        x = torch.cat([torch.sigmoid(2 * self.slopes * self._features(view, like)), *hidden], 1)
        # The features are meant to be centred on zero, which costs less in the bias.
        centring = self.first[..., : self.slopes.shape[0]].sum(-1, keepdim=True) / 2
        # In training each network has its own copy of the weights, on a first axis, to see its own gradient.
        x = torch.relu(self.first @ x + (self.first_bias - centring))
        x = torch.relu(self.second @ x + self.second_bias)
        x = self.third @ x + self.third_bias

        signals = _side_by_side([signal.value(view).expand_as(like) for signal in self.table.signals.values()], like)
        gains, state = x.split([signals.shape[1], x.shape[1] - signals.shape[1]], 1)
        terms = gains * signals.clamp(-3, 3)
        if self.largest_term:
            terms = terms.clamp(-self.largest_term, self.largest_term)
        moves = (move.view_as(like) for move in (self.routing @ terms).split(1, 1))
        return dict(zip(self.moves, moves, strict=True)), state.clamp(-1, 1)


class PowerGNN(nn.Module):
    """One set of weights, used in every round, for any goal and for networks of any size."""

    exact_rent: Tensor

    def __init__(self, settings: Model) -> None:
        super().__init__()
        self.settings = settings
        self.ue = Perceptron(UE, settings.node_state, settings, largest_term=3)
        self.target = Perceptron(TARGET, settings.node_state, settings, largest_term=3)
        self.link = Perceptron(LINK, settings.link_state, settings)
        self.register_buffer("exact_rent", torch.ones(1))

    def start(self, graph: Graph) -> State:
        hidden = (p.third_bias.shape[0] - len(p.table.signals) for p in (self.ue, self.link))
        return start(graph, *hidden)

    def forward(self, graph: Graph, state: State, hook: Hook | None = None) -> State:
        return self.round(graph, state, hook)[0]

    def round(self, graph: Graph, state: State, hook: Hook | None = None) -> tuple[State, LinkView]:
        """Nodes move their weights by what they measure, then links their powers by the prices.

        The new log shares and log weights pass through `hook`, where training limits their gradients.
        """
        now, goal, ues = state.now, graph.goal, UeView(graph, state)
        ue, ue_hidden = self.ue(ues, now.level, state.ues.hidden, state.ues.link_hidden)
        target, target_hidden = self.target(
            TargetView(graph, state), now.shortfall, state.targets.hidden, state.targets.link_hidden
        )

        # The weights of constraints that the goal does not have stand still.
        ue_step, target_step = ue["weight"] * goal.fairness.sign(), target["weight"] * goal.floored
        log_weight = torch.cat([state.ues.log_weight + ue_step, state.targets.log_weight + target_step], 2)
        # Only ratios of weights matter. The common shift keeps them inside single precision.
        log_weight = (log_weight - log_weight.detach().amax(2, keepdim=True)).clamp_min(_LOWEST_LOG_WEIGHT)
        ue_weight, target_weight = graph.split(log_weight)
        weight = weights(graph, now, ue_weight, ue["urgency"], target_weight + target["urgency"])

        part = now.amplitude * graph.coefficients.signal + now.power_w * graph.own_light
        part = part / graph.tell(positive(graph.hear(part)))
        price = prices(graph, state, weight, part, self.exact_rent)
        # Only a node whose constraint binds has an error that should vanish.
        binding = graph.tell(positive(weight.constraint) / weight.whole)
        order = graph.tell(torch.cat([ue["order"], target["order"] * goal.floored], 2) * binding)
        push = graph.target_link.send(graph.split(order)[1] / now.illumination).view_as(part) * now.power_w
        node_surplus = graph.tell(graph.hear(part * price.surplus))
        links = LinkView(graph, state, weight, price, part, node_surplus, binding, order, push)
        node_hidden = graph.tell(torch.cat([ue_hidden, target_hidden], 2)).repeat(1, 1, part.shape[1])
        link, hidden = self.link(links, part, node_hidden, state.hidden)

        # An AP over its budget scales down, so budgets hold in every round.
        log_share = (state.log_share + link["step"].clamp(-4, 4)).clamp_min(_LOWEST_LOG_SHARE)
        load = graph.ap_total(log_share.exp())
        log_share, load = log_share - load.clamp_min(1).log(), load.clamp_max(1)
        if hook:
            log_share, log_weight = hook(log_share, log_weight)
            ue_weight, target_weight = graph.split(log_weight)

        mean_load, mean_rent = (graph.hear(part * value) for value in (load, price.rent / price.cost))
        heard = graph.hear(hidden.unflatten(2, part.shape[1:]) * part.unsqueeze(1), 2)
        ue_heard, target_heard = graph.split(heard.squeeze(2))
        after = State(
            log_share=log_share,
            step=log_share - state.log_share,
            load=load,
            hidden=hidden,
            ues=Nodes(ue_weight, ue_step, ue_hidden, ue_heard),
            targets=Nodes(target_weight, target_step, target_hidden, target_heard),
            reports=Reports(node_surplus, mean_load, mean_rent, binding),
            echo_reports=price.echo_reports,
            aim=ues.aim,
            now=read(graph, log_share),
        )
        return after, links
