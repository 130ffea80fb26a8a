"""The strictly local rounds, for `service`. A node hears only its neighbours, and its own measured SINR."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.goals.goal import Goal
from isacnet.goals.service import ServiceTerms
from isacnet.goals.terms import Terms
from isacnet.kernels.constants import (
    FIRST_LOCAL_BEAM,
    FIRST_LOCAL_LOAD,
    LARGEST_LOG_SURPLUS,
    LARGEST_WEIGHT_CORRECTION,
    LONGEST_LOCAL_STEP,
)
from isacnet.models.base import RoundsModel
from isacnet.models.features import TABLES
from isacnet.models.graph import LocalGraph, local_graph
from isacnet.models.perceptron import Perceptron, fixed_moves
from isacnet.models.prices import better_budget_price, interference_cost
from isacnet.models.state import positive, read, signal_parts, within_budgets
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, nats_of
from isacnet.support.errors import InputError

ROUNDS = 4

Moves = Callable[[Any], dict[str, Tensor]]


class Memory(NamedTuple):
    """What links and UEs keep of the last round."""

    log_share: Tensor
    step: Tensor
    load: Tensor
    budget_price: Tensor
    now: Measurement
    """What the UEs measured before it."""
    log_weight: Tensor
    ue_surplus: Tensor
    """The mean over a UE's links."""


class LocalUeView(NamedTuple):
    """What a UE knows in a local round."""

    graph: LocalGraph
    last: Memory
    now: Measurement
    part: Tensor
    """Of its wanted rate."""
    lag: Tensor
    """The log of its last weight over its present slope."""

    @property
    def parts(self) -> Tensor:
        return signal_parts(self.graph, self.now)


class LocalLinkView(NamedTuple):
    """What a link knows in a local round."""

    graph: LocalGraph
    last: Memory
    part: Tensor
    """Of its UE's signal."""
    relative_surplus: Tensor
    """log(benefit/cost), minus the mean of that over its UE's links, which is `node_surplus`."""
    node_surplus: Tensor
    ap_surplus: Tensor
    budget_part: Tensor
    """The part of its cost that is its AP's budget price."""
    own_part: Tensor
    """The part that is what it does to its own UE."""
    weight: Tensor
    echo_worth: Tensor


def _start(graph: LocalGraph) -> Memory:
    wish = (graph.is_ue * (1 - FIRST_LOCAL_BEAM) + FIRST_LOCAL_BEAM).expand_as(graph.live)
    log_share = (FIRST_LOCAL_LOAD * wish / graph.ap_total(wish)).log()
    now = read(graph, log_share)
    links = torch.zeros_like(log_share)
    log_weight = positive(graph.goal.own_ue_slopes(now.log_sinr)).log()
    return Memory(log_share, links, links + FIRST_LOCAL_LOAD, links, now, log_weight, torch.zeros_like(log_weight))


def _round(graph: LocalGraph, last: Memory, ue_moves: Moves, link_moves: Moves) -> Memory:
    """UEs measure and set their prices. Links weigh benefit against cost and their AP's budget price, and move."""
    now = read(graph, last.log_share)
    goal = graph.goal

    # The UEs' prices
    log_slope = positive(goal.own_ue_slopes(now.log_sinr)).log()
    ues = LocalUeView(graph, last, now, nats_of(now.log_sinr) / goal.wanted_nats, last.log_weight - log_slope)
    move = ue_moves(ues)["weight"]
    log_weight = log_slope + move.clamp(-LARGEST_WEIGHT_CORRECTION, LARGEST_WEIGHT_CORRECTION)
    weight = log_weight.exp()
    price = weight / now.disturbance

    # The links' benefits and costs
    signal = now.amplitude * graph.coefficients.signal
    part = signal * graph.from_ues(1 / positive(graph.to_ues(signal)))
    echo_benefit = goal.own_beam_slopes(graph.coefficients, now.power_w)
    benefit = positive(graph.from_ues(weight) * part / now.power_w + echo_benefit)
    # A link costs at least what it does to its own UE, even where leaks cancel.
    own_cost = graph.from_ues(price) * graph.own_gain
    cost = positive(torch.maximum(interference_cost(graph, now, price), own_cost))
    share = last.log_share.exp()
    budget_price = better_budget_price(graph, share * benefit, cost, last.budget_price)
    cost = cost + budget_price
    surplus = (benefit / cost).log().clamp(-LARGEST_LOG_SURPLUS, LARGEST_LOG_SURPLUS)

    # Their moves
    ue_surplus = graph.to_ues(part * surplus)
    node_surplus = graph.from_ues(ue_surplus)
    links = LocalLinkView(
        graph=graph,
        last=last,
        part=part,
        relative_surplus=surplus - node_surplus,
        node_surplus=node_surplus,
        ap_surplus=graph.ap_total(share * surplus),
        budget_part=budget_price / cost,
        own_part=own_cost / cost,
        weight=graph.from_ues(move),
        echo_worth=echo_benefit * now.power_w,
    )
    log_share, load = within_budgets(
        graph, last.log_share + link_moves(links)["step"].clamp(-LONGEST_LOCAL_STEP, LONGEST_LOCAL_STEP)
    )
    return Memory(log_share, log_share - last.log_share, load, budget_price, now, log_weight, ue_surplus)


def check_is_local(is_local: bool) -> None:
    """Refuse a goal that local rounds cannot pursue."""
    if not is_local:
        raise InputError("this model is for the goal service; load_model(goal=…) gives the one for another goal")


class LocalGNN(RoundsModel):
    """Each round has weights of its own, which all nodes share."""

    usual_rounds = ROUNDS

    def __init__(self, settings: Model) -> None:
        super().__init__(settings)
        self.stages: Any = nn.ModuleList(
            nn.ModuleDict({name: Perceptron(TABLES[name], settings.width) for name in ("local_ue", "local_link")})
            for _ in range(ROUNDS)
        )

    def rounds_for(self, goal: Goal) -> int:
        """The learned ones. Any goal that is not local is refused."""
        check_is_local(goal.is_local)
        return self.usual_rounds

    def perceptrons(self) -> list[tuple[str, Perceptron]]:
        """Each round's two, and then two untrained ones for any further rounds."""
        with torch.random.fork_rng(devices=[]):
            untrained = [(name, Perceptron(TABLES[name], 1)) for name in ("local_ue", "local_link")]
        return [*(pair for stage in self.stages for pair in stage.items()), *untrained]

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
                ue = partial(fixed_moves, TABLES["local_ue"])
                link = partial(fixed_moves, TABLES["local_link"])
            memory = _round(graph, memory, ue, link)
            yield memory.log_share

    def last_round(self, graph: LocalGraph, count: int = ROUNDS) -> Tensor:
        """The log shares after `count` rounds."""
        check_is_local(isinstance(graph.goal, ServiceTerms))
        return deque(self.rounds(graph, count), maxlen=1).pop()

    def log_shares(self, c: LinkCoefficients, goal: Terms, count: int) -> Tensor:
        """[B, D, K + L] each link's log share of its AP's budget, after `count` rounds."""
        return self.last_round(local_graph(c, goal, self.settings), count)
