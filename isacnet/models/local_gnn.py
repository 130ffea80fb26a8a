"""The strictly local rounds, for `service`. A node hears only its neighbours, and its own measured SINR."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.goals.utility import nats_of
from isacnet.models.features import LOCAL_LINK, LOCAL_UE, TABLES
from isacnet.models.graph import LocalGraph
from isacnet.models.perceptron import Perceptron, fixed_moves
from isacnet.models.prices import better_rent, interference_cost
from isacnet.models.state import Reading, positive, read, within_budgets

ROUNDS = 4
# At first each AP spreads this much of its budget, and a beam gets this much of what a data link does.
_FIRST_LOAD, _FIRST_BEAM = 0.7, 0.2

Moves = Callable[[Any], dict[str, Tensor]]


class Memory(NamedTuple):
    """What links and UEs keep of the last round."""

    log_share: Tensor
    step: Tensor
    load: Tensor
    rent: Tensor
    now: Reading
    """What the UEs measured before it."""
    log_weight: Tensor
    ue_surplus: Tensor
    """The mean over a UE's links."""


class LocalUeView(NamedTuple):
    last: Memory
    now: Reading
    part: Tensor
    """Of its wanted rate."""
    lag: Tensor
    """The log of its last weight over its present slope."""


class LocalLinkView(NamedTuple):
    graph: LocalGraph
    last: Memory
    part: Tensor
    """Of its UE's signal."""
    relative_surplus: Tensor
    """log(benefit/cost), minus the mean of that over its UE's links, which is `node_surplus`."""
    node_surplus: Tensor
    ap_surplus: Tensor
    rent_part: Tensor
    """Of its cost; likewise `own_part`, which is what it does to its own UE."""
    own_part: Tensor
    weight: Tensor
    echo_worth: Tensor


def _start(graph: LocalGraph) -> Memory:
    wish = (graph.is_ue * (1 - _FIRST_BEAM) + _FIRST_BEAM).expand_as(graph.live)
    log_share = (_FIRST_LOAD * wish / graph.ap_total(wish)).log()
    now, links = read(graph, log_share), torch.zeros_like(log_share)
    log_weight, ues = positive(graph.goal.ue_slopes(now.level)).log(), torch.zeros_like(now.level)
    return Memory(log_share, links, links + _FIRST_LOAD, links, now, log_weight, ues)


def _round(graph: LocalGraph, last: Memory, ue_moves: Moves, link_moves: Moves) -> Memory:
    """UEs measure and set their prices. Links weigh benefit against cost and their AP's rent, and move."""
    now, goal, c = read(graph, last.log_share), graph.goal, graph.coefficients
    no_ue = torch.zeros_like(graph.split(graph.is_ue)[1])

    def to_links(values: Tensor) -> Tensor:
        return torch.cat([graph.tell(values), no_ue], 2)

    def to_ues(values: Tensor) -> Tensor:
        return graph.hear(graph.split(values)[0])

    log_slope = positive(goal.ue_slopes(now.level)).log()
    ues = LocalUeView(last, now, nats_of(now.level) / goal.wanted_nats, last.log_weight - log_slope)
    move = ue_moves(ues)["weight"]
    weight = (log_weight := log_slope + move.clamp(-4, 4)).exp()
    price = weight / now.disturbance

    signal = now.amplitude * c.signal
    part = signal * to_links(1 / positive(to_ues(signal)))
    echo_benefit, own_cost = goal.beam_slopes(c, now.power_w), to_links(price) * graph.own_gain
    benefit = positive(to_links(weight) * part / now.power_w + echo_benefit)
    # A link costs at least what it does to its own UE, even where leaks cancel.
    cost = positive(torch.maximum(interference_cost(graph, now, price), own_cost))
    share = last.log_share.exp()
    rent = better_rent(graph, share * benefit, cost, last.rent)
    cost = cost + rent
    surplus = (benefit / cost).log().clamp(-6, 6)

    node_surplus, rent_part = to_links(ue_surplus := to_ues(part * surplus)), rent / cost
    surpluses = surplus - node_surplus, node_surplus, graph.ap_total(share * surplus)
    view = LocalLinkView(
        graph, last, part, *surpluses, rent_part, own_cost / cost, to_links(move), echo_benefit * now.power_w
    )
    log_share, load = within_budgets(graph, last.log_share + link_moves(view)["step"].clamp(-5, 5))
    return Memory(log_share, log_share - last.log_share, load, rent, now, log_weight, ue_surplus)


class LocalGNN(nn.Module):
    """Each round has weights of its own, which all nodes share."""

    def __init__(self, settings: Model) -> None:
        super().__init__()
        self.settings = settings
        self.stages: Any = nn.ModuleList(
            nn.ModuleDict({name: Perceptron(TABLES[name], settings.width) for name in ("local_ue", "local_link")})
            for _ in range(ROUNDS)
        )

    def rounds(self, graph: LocalGraph, count: int = ROUNDS) -> Iterator[Tensor]:
        """The log shares after each round. Beyond the learned ones, the gains are the untrained constants."""

        def learned(perceptron: Perceptron, like: Tensor, view: Any) -> dict[str, Tensor]:
            return perceptron(view, like)[0]

        memory = _start(graph)
        for number in range(count):
            if number < ROUNDS:
                ue = partial(learned, self.stages[number]["local_ue"], memory.log_weight)
                link = partial(learned, self.stages[number]["local_link"], memory.log_share)
            else:
                ue, link = partial(fixed_moves, LOCAL_UE), partial(fixed_moves, LOCAL_LINK)
            memory = _round(graph, memory, ue, link)
            yield memory.log_share

    def forward(self, graph: LocalGraph, count: int = ROUNDS) -> Tensor:
        return deque(self.rounds(graph, count), maxlen=1).pop()
