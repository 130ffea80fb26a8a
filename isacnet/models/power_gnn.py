"""The learned round. docs/gnn.md explains it, and `features` lists what it learns from."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import torch
from torch import Tensor

from isacnet.compiled.perceptrons import PERCEPTRONS
from isacnet.config import Model
from isacnet.goals.goal import Goal
from isacnet.goals.multipliers import Multipliers, moved
from isacnet.goals.slopes import Slopes, added
from isacnet.goals.terms import Terms
from isacnet.kernels.constants import LONGEST_STEP, LOWEST_LOG_WEIGHT
from isacnet.models.base import RoundsModel
from isacnet.models.features import TABLES
from isacnet.models.feedback import Feedback, Report, heard
from isacnet.models.graph import Graph, build_graph
from isacnet.models.perceptron import Perceptron
from isacnet.models.prices import prices, weights
from isacnet.models.state import Nodes, Reports, State, Trail, positive, read, start, within_budgets
from isacnet.models.views import LinkView, TargetView, UeView, as_estimated
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement

_REPORT_WIDTH = 16

S = TypeVar("S")
Hook = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def rounds(step: Callable[[S], S], state: S, count: int) -> Iterator[S]:
    """The state after each of `count` rounds."""
    for _ in range(count):
        state = step(state)
        yield state


def _slopes(graph: Graph, state: State) -> tuple[Slopes, Multipliers | None]:
    """Of the utility, or under constraints of U + Σ μ g at the multipliers that the present margins call for."""
    c, constraints = graph.coefficients, graph.goal.constraints
    slopes = graph.goal.slopes(c, state.now)
    if not constraints:
        return slopes, None
    multipliers = moved(state.multipliers, constraints.margins(constraints.outcome(c, state.now)))
    return added(slopes, constraints.priced(multipliers.weight).slopes(c, state.now)), multipliers


class PowerGNN(RoundsModel):
    """One set of weights, used in every round, for any goal and for networks of any size."""

    usual_rounds = 16
    exact_rent: Tensor
    """1 if the APs' budget prices take a Newton step. Checkpoints keep this name."""

    def __init__(self, settings: Model) -> None:
        super().__init__(settings)
        heard = settings.node_state + settings.link_state
        self.ue = Perceptron(TABLES["ue"], settings.width, heard, settings.node_state, largest_term=3)
        self.target = Perceptron(TABLES["target"], settings.width, heard, settings.node_state, largest_term=3)
        self.link = Perceptron(TABLES["link"], settings.width, heard, settings.link_state)
        self.report = Perceptron(TABLES["report"], _REPORT_WIDTH)
        self.register_buffer("exact_rent", torch.ones(1))

    def rounds_for(self, goal: Goal) -> int:
        """`usual_rounds`, under any goal."""
        return self.usual_rounds

    def perceptrons(self) -> list[tuple[str, Perceptron]]:
        """Those of the UEs, the targets, the links and the reports."""
        return [(name, getattr(self, name)) for name in PERCEPTRONS]

    def start(self, graph: Graph) -> State:
        """The state before the first round."""
        return start(graph, self.settings.node_state, self.settings.link_state)

    def log_shares(self, c: LinkCoefficients, goal: Terms, count: int) -> Tensor:
        """[B, D, K + L] each link's log share of its AP's budget, after `count` rounds."""
        graph = build_graph(c, goal, self.settings)
        *_, state = rounds(partial(self.step, graph), self.start(graph), count)
        return state.log_share

    def hear(self, state: State, report: Report, believed: Measurement | None = None) -> State:
        """The state once it has taken in a report, made under its own powers or under those of `believed`."""
        known = state.feedback or Feedback.before_any(state.now)
        return state._replace(feedback=heard(self.report, known, believed or state.now, report))

    def step(self, graph: Graph, state: State, hook: Hook | None = None) -> State:
        """The state after one more round."""
        return self.round(graph, state, hook)[0]

    def round(self, graph: Graph, state: State, hook: Hook | None = None) -> tuple[State, LinkView]:
        """Nodes move their weights by what they measure, then links their powers by the prices.

        The new log shares and log weights pass through `hook`, where training limits their gradients.
        """
        state = as_estimated(graph, state)
        now = state.now
        goal = graph.goal
        slopes, multipliers = _slopes(graph, state)

        # The nodes' moves
        ues = UeView(graph, state, slopes)
        ue, ue_hidden = self.ue(ues, now.log_sinr, state.ues.hidden, state.ues.link_hidden)
        targets = TargetView(graph, state)
        target, target_hidden = self.target(targets, now.log_sir, state.targets.hidden, state.targets.link_hidden)

        # Their weights. Those of constraints that the goal does not have stand still.
        ue_step = ue["weight"] * goal.fairness.sign()
        target_step = target["weight"] * goal.floored
        log_weight = torch.cat([state.ues.log_weight + ue_step, state.targets.log_weight + target_step], 2)
        # Only ratios of weights matter. The common shift keeps them inside single precision.
        log_weight = (log_weight - log_weight.detach().amax(2, keepdim=True)).clamp_min(LOWEST_LOG_WEIGHT)
        ue_weight, target_weight = graph.split(log_weight)
        slopes = slopes._replace(sinr_gain=slopes.sinr_gain * ue["slope"].exp())
        trail = Trail(now.log_sinr, ues.log_slope, ues.log_slope + ue["slope"], ue["margin"])
        weight = weights(graph, now, slopes, ue_weight, ue["urgency"], target_weight + target["urgency"])

        # The links' prices and orders
        part = now.amplitude * graph.coefficients.signal + now.power_w * graph.own_illumination
        part = part / graph.tell(positive(graph.hear(part)))
        price = prices(graph, state, slopes, weight, part, self.exact_rent)
        node_surplus = graph.tell(graph.hear(part * price.surplus))
        # Only a node whose constraint binds has an error that should vanish.
        binding = graph.tell(positive(weight.constraint) / weight.whole)
        order = graph.tell(torch.cat([ue["order"], target["order"] * goal.floored], 2) * binding)
        push = graph.target_link.send(graph.split(order)[1] / now.illumination).view_as(part) * now.power_w

        # Their moves
        links = LinkView(graph, state, slopes, weight, price, part, node_surplus, binding, order, push)
        node_hidden = graph.tell(torch.cat([ue_hidden, target_hidden], 2)).repeat(1, 1, part.shape[1])
        link, hidden = self.link(links, part, node_hidden, state.hidden)
        log_share, load = within_budgets(graph, state.log_share + link["step"].clamp(-LONGEST_STEP, LONGEST_STEP))
        if hook:
            log_share, log_weight = hook(log_share, log_weight)
            ue_weight, target_weight = graph.split(log_weight)

        # What the nodes hear back
        mean_load = graph.hear(part * load)
        mean_budget_price = graph.hear(part * (price.budget_price / price.cost))
        heard = graph.hear(hidden.unflatten(2, part.shape[1:]) * part.unsqueeze(1), 2)
        ue_heard, target_heard = graph.split(heard.squeeze(2))
        after = State(
            log_share=log_share,
            step=log_share - state.log_share,
            load=load,
            hidden=hidden,
            ues=Nodes(ue_weight, ue_step, ue_hidden, ue_heard),
            targets=Nodes(target_weight, target_step, target_hidden, target_heard),
            reports=Reports(node_surplus, mean_load, mean_budget_price, binding),
            echo_reports=price.echo_reports,
            aim=ues.aim,
            now=read(graph, log_share),
            trail=trail,
            feedback=state.feedback,
            multipliers=multipliers,
            ap_price=price.ap_price if graph.budgets.is_split else None,
        )
        return after, links
