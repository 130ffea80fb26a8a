"""The learned round. docs/gnn.md explains it, and `features` lists what it learns from."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.models.features import LINK, TARGET, UE
from isacnet.models.graph import Graph
from isacnet.models.perceptron import Perceptron
from isacnet.models.prices import prices, weights
from isacnet.models.state import Nodes, Reports, State, positive, read, start, within_budgets
from isacnet.models.views import LinkView, TargetView, UeView

_LOWEST_LOG_WEIGHT = -20.0

S = TypeVar("S")
Hook = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def rounds(step: Callable[[S], S], state: S, count: int) -> Iterator[S]:
    """The state after each of `count` rounds."""
    for _ in range(count):
        yield (state := step(state))


class PowerGNN(nn.Module):
    """One set of weights, used in every round, for any goal and for networks of any size."""

    exact_rent: Tensor

    def __init__(self, settings: Model) -> None:
        super().__init__()
        self.settings = settings
        shape = settings.width, settings.node_state + settings.link_state
        self.ue = Perceptron(UE, *shape, settings.node_state, largest_term=3)
        self.target = Perceptron(TARGET, *shape, settings.node_state, largest_term=3)
        self.link = Perceptron(LINK, *shape, settings.link_state)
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

        log_share, load = within_budgets(graph, state.log_share + link["step"].clamp(-4, 4))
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
