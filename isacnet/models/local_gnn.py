"""The strictly local rounds, for `service` and `watch`. A node hears only its neighbours, and its measured SINR."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.goals.any_utility import FunctionTerms
from isacnet.goals.goal import Goal
from isacnet.goals.service import ServiceTerms
from isacnet.goals.terms import Terms
from isacnet.goals.watch import START_OF_WATCH, service_part, watch_slopes
from isacnet.kernels.constants import (
    FIRST_LOCAL_BEAM,
    FIRST_LOCAL_LOAD,
    LARGEST_LOG_SURPLUS,
    LARGEST_WEIGHT_CORRECTION,
    LOCAL_ROUNDS,
    LONGEST_LOCAL_STEP,
    LONGEST_SENSING_STEP,
    SENSING_ROUNDS,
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

ROUNDS = LOCAL_ROUNDS
_TABLES, _SENSING_TABLES = ("local_ue", "local_link"), ("local_ue", "sensing_link")

Moves = Callable[[Any], dict[str, Tensor]]


class Memory(NamedTuple):
    """What links and UEs keep of the last round."""

    log_share: Tensor
    step: Tensor
    load: Tensor
    ap_price: Tensor
    now: Measurement
    """What the UEs measured before it."""
    log_weight: Tensor
    ue_surplus: Tensor
    """The mean over a UE's links."""
    echo_slope: Tensor
    """Of the sensing term in each link's power."""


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
        """[B, D, K] each link's share of its UE's signal."""
        return signal_parts(self.graph, self.now)


class SensingView(NamedTuple):
    """What a link knows of the targets' detection, in a round for `watch`. `features` says what each is."""

    benefit_part: Tensor
    cost_part: Tensor
    trend: Tensor
    stake: Tensor
    score: Tensor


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
    sensing: SensingView | None


def _start(graph: LocalGraph, goal: ServiceTerms) -> Memory:
    wish = (graph.is_ue * (1 - FIRST_LOCAL_BEAM) + FIRST_LOCAL_BEAM).expand_as(graph.live)
    log_share = (FIRST_LOCAL_LOAD * wish / graph.budgets.busiest_load(wish)).log()
    now = read(graph, log_share)
    links = torch.zeros_like(log_share)
    log_weight = positive(goal.own_ue_slopes(now.log_sinr)).log()
    ap_price = graph.budgets.sent(links)
    return Memory(
        log_share, links, links + FIRST_LOCAL_LOAD, ap_price, now, log_weight, torch.zeros_like(log_weight), links
    )


def _round(
    graph: LocalGraph, goal: ServiceTerms, last: Memory, ue_moves: Moves, link_moves: Moves, watch: FunctionTerms | None
) -> Memory:
    """UEs measure and set their prices. Links weigh benefit against cost and their AP's budget price, and move.

    With `watch`, the sensing term is that of the targets' detection, and not of the beams' SNRs.
    """
    now = read(graph, last.log_share)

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
    if watch:
        echo_slope, score = watch_slopes(graph.coefficients, watch.detection, now.power_w)
        echo_slope = watch.sensing_weight * echo_slope
    else:
        echo_slope = goal.own_beam_slopes(graph.coefficients, now.power_w)
    echo_benefit = echo_slope.relu()
    echo_cost = (-echo_slope).relu()
    benefit = positive(graph.from_ues(weight) * part / now.power_w + echo_benefit)
    # A link costs at least what it does to its own UE, even where leaks cancel.
    own_cost = graph.from_ues(price) * graph.own_gain
    cost = positive(torch.maximum(interference_cost(graph, now, price), own_cost) + echo_cost)
    share = last.log_share.exp()
    ap_price = better_budget_price(graph, share * benefit, cost, last.ap_price)
    budget_price = graph.budgets.mean(ap_price)
    cost = cost + budget_price
    surplus = (benefit / cost).log().clamp(-LARGEST_LOG_SURPLUS, LARGEST_LOG_SURPLUS)

    # Their moves
    ue_surplus = graph.to_ues(part * surplus)
    node_surplus = graph.from_ues(ue_surplus)
    sensing = None
    if watch:
        trend = 2 * (echo_slope - last.echo_slope) / (benefit + cost)
        by_beam = graph.tell(torch.cat([torch.zeros_like(weight), score.unsqueeze(1)], 2))
        sensing = SensingView(echo_benefit / benefit, echo_cost / cost, trend, echo_slope.abs() * now.power_w, by_beam)
    links = LocalLinkView(
        graph=graph,
        last=last,
        part=part,
        relative_surplus=surplus - node_surplus,
        node_surplus=node_surplus,
        ap_surplus=graph.budgets.mean(graph.budgets.load(share * surplus)),
        budget_part=budget_price / cost,
        own_part=own_cost / cost,
        weight=graph.from_ues(move),
        echo_worth=echo_benefit * now.power_w,
        sensing=sensing,
    )
    longest = LONGEST_SENSING_STEP if watch else LONGEST_LOCAL_STEP
    log_share, load = within_budgets(graph, last.log_share + link_moves(links)["step"].clamp(-longest, longest))
    return Memory(log_share, log_share - last.log_share, load, ap_price, now, log_weight, ue_surplus, echo_slope)


def check_is_local(is_local: bool) -> None:
    """Refuse a goal that local rounds cannot pursue."""
    if not is_local:
        raise InputError(
            "this model is for the goals service and watch, without constraints; load_model(goal=…) gives the one for "
            "another goal"
        )


def _stages(names: tuple[str, str], count: int, width: int) -> nn.ModuleList:
    return nn.ModuleList(nn.ModuleDict({name: Perceptron(TABLES[name], width) for name in names}) for _ in range(count))


def _moves(stages: Any, names: tuple[str, str], number: int, last: Memory) -> list[Moves]:
    """Of the UEs and of the links in one round. Beyond the learned ones, the step sizes are the untrained constants."""
    if number >= len(stages):
        return [partial(fixed_moves, TABLES[name]) for name in names]

    def learned(perceptron: Perceptron, like: Tensor, view: Any) -> dict[str, Tensor]:
        return perceptron(view, like)[0]

    likes = last.log_weight, last.log_share
    return [partial(learned, stages[number][name], like) for name, like in zip(names, likes, strict=True)]


class LocalGNN(RoundsModel):
    """Each round has weights of its own, which all nodes share. `watch` goes on from the powers of `service`."""

    usual_rounds = ROUNDS

    def __init__(self, settings: Model) -> None:
        super().__init__(settings)
        self.stages: Any = _stages(_TABLES, ROUNDS, settings.width)
        self.sensing_stages: Any = _stages(_SENSING_TABLES, SENSING_ROUNDS, settings.width)

    def rounds_for(self, goal: Goal) -> int:
        """The learned ones. Any goal that is not local is refused."""
        check_is_local(goal.is_local)
        return self.usual_rounds + SENSING_ROUNDS * goal.watches

    def perceptrons(self) -> list[tuple[str, Perceptron]]:
        """Each round's two, and then two untrained ones for any further rounds: for `service`, and then for `watch`."""
        found = []
        for stages, names in (self.stages, _TABLES), (self.sensing_stages, _SENSING_TABLES):
            with torch.random.fork_rng(devices=[]):
                found += [pair for stage in (*stages, *_stages(names, 1, 1)) for pair in stage.items()]
        return found

    def rounds(self, graph: LocalGraph, count: int = ROUNDS) -> Iterator[Tensor]:
        """The log shares after each round."""
        goal, watch = graph.goal, None
        if isinstance(goal, FunctionTerms) and goal.function is service_part:
            # Without targets or without a weight on them, `watch` is `service`.
            watch = goal if goal.sensing_term and graph.coefficients.num_targets else None
            goal = ServiceTerms(*goal[:8])._replace(
                sensing_weight=torch.full_like(goal.sensing_weight, START_OF_WATCH * bool(watch))
            )
        check_is_local(isinstance(goal, ServiceTerms))
        memory = _start(graph, goal)
        for number in range(count):
            if watch and number >= ROUNDS:
                moves = _moves(self.sensing_stages, _SENSING_TABLES, number - ROUNDS, memory)
                memory = _round(graph, goal, memory, moves[0], moves[1], watch)
            else:
                # Training for `watch` leaves the rounds of `service` as they are.
                with torch.no_grad() if watch else nullcontext():
                    moves = _moves(self.stages, _TABLES, number, memory)
                    memory = _round(graph, goal, memory, moves[0], moves[1], None)
            yield memory.log_share

    def last_round(self, graph: LocalGraph, count: int = ROUNDS) -> Tensor:
        """The log shares after `count` rounds."""
        return deque(self.rounds(graph, count), maxlen=1).pop()

    def log_shares(self, c: LinkCoefficients, goal: Terms, count: int) -> Tensor:
        """[B, D, K + L] each link's log share of its AP's budget, after `count` rounds."""
        return self.last_round(local_graph(c, goal, self.settings), count)
