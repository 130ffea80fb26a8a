"""The learned rounds. docs/gnn.md explains them.

Each update is a sum of signals that vanish at the optimum, times gains that a small perceptron sets. The gains
start at fixed values, so the untrained model is already a working primal-dual algorithm.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import cast

import torch
from torch import Tensor, nn

from isacnet.config import Model
from isacnet.policies.gnn.graph import TINY, Graph
from isacnet.policies.gnn.prices import prices
from isacnet.policies.gnn.state import HALF, Reading, State, read, stack

_LOWEST_LOG_SHARE = -23.0
_LOWEST_LOG_WEIGHT = -20.0
_MINUS_TWO = torch.tensor(-2.0)

# The slope at which each feature is squashed. Errors enter twice, coarse and fine.
_UE_SCALES = (0.7, 10, 0.3, 3, 0.2, 0.15, 0.25, 2, 0.7, 10, 2, 2)
_TARGET_SCALES = (0.7, 10, 0.5, 0.7, 10, 0.2, 0.7, 0.7, 0.2)
_LINK_SCALES = (0.5, 8, 0.7, 10, 0.1, 1.5, 2, 5, 3, 5, 1, 2, 0.25, 0.3, 0.3, 0.3)
# Node gains: weight on error, on surplus and on a constant; this round's price on error; order on error.
_UE_GAINS = (0.6, -0.4, 0.0, 0.0, 0.6)
_TARGET_GAINS = (0.6, -0.2, 0.0, 0.6, 0.3)
# Link gains: step on relative surplus, node's surplus, node's order, targets' push, last step and a constant.
_LINK_GAINS = (0.8, 0.3, 1.0, 0.2, 0.0, 0.0)
_LAYERS = ("first", "first_bias", "second", "second_bias", "third", "third_bias")


class Gains(nn.Module):
    """A perceptron from features and hidden states to gains and a new hidden state."""

    scale: Tensor

    def __init__(self, scales: Sequence[float], gains: Sequence[float], hidden: int, settings: Model) -> None:
        super().__init__()
        self.register_buffer("scale", 2 * torch.tensor(scales).view(-1, 1, 1, 1), persistent=False)
        sizes = (
            len(scales) + settings.node_state + settings.link_state,
            settings.width,
            settings.width,
            len(gains) + hidden,
        )
        self.first, self.second, self.third = (
            nn.Parameter(torch.randn(outputs, inputs) * (2 / inputs) ** 0.5) for inputs, outputs in pairwise(sizes)
        )
        self.first_bias, self.second_bias = (nn.Parameter(torch.zeros(settings.width, 1)) for _ in range(2))
        self.third_bias = nn.Parameter(torch.tensor([*gains, *[0.0] * hidden]).view(-1, 1))
        with torch.no_grad():
            self.third.mul_(0.5)[: len(gains)] = 0

    def forward(self, features: list[Tensor], node_hidden: Tensor, link_hidden: Tensor) -> Tensor:
        x = torch.cat([stack(features).mul_(self.scale).sigmoid() - HALF, node_hidden, link_hidden])
        first, first_bias, second, second_bias, third, third_bias = (
            cast(Tensor, self._parameters[name]) for name in _LAYERS
        )
        if first.dim() == 3:
            # Training lends each network its own view of the weights, to see its own gradient.
            y = torch.baddbmm(first_bias, first, x.flatten(2).transpose(0, 1)).relu_()
            y = torch.baddbmm(second_bias, second, y).relu_()
            return torch.baddbmm(third_bias, third, y).transpose(0, 1).unflatten(2, x.shape[2:])
        y = torch.addmm(first_bias, first, x.flatten(1)).relu_()
        y = torch.addmm(second_bias, second, y).relu_()
        return torch.addmm(third_bias, third, y).view(-1, *x.shape[1:])


class PowerGNN(nn.Module):
    """One set of weights, used in every round, for networks of any size."""

    def __init__(self, settings: Model) -> None:
        super().__init__()
        self.settings = settings
        self.ue = Gains(_UE_SCALES, _UE_GAINS, settings.node_state, settings)
        self.target = Gains(_TARGET_SCALES, _TARGET_GAINS, settings.node_state, settings)
        self.link = Gains(_LINK_SCALES, _LINK_GAINS, settings.link_state, settings)

    def start(self, graph: Graph) -> State:
        """Every AP spreads a tenth of its budget, less on beams than on data. All UEs weigh the same."""
        weight = graph.is_data * 0.9 + 0.1
        share = 0.1 * weight / graph.ap_total(weight)
        zeros, node_zeros = torch.zeros_like(share), torch.zeros_like(graph.is_ue)
        ue_zeros, target_zeros = node_zeros.tensor_split([graph.coefficients.num_ues], 2)
        return State(
            log_share=share.log(),
            step=zeros,
            load=zeros + 0.1,
            link_hidden=zeros.expand(self.settings.link_state, -1, -1, -1),
            log_weight=3 * (graph.is_ue - 1),
            node_hidden=node_zeros.expand(self.settings.node_state, -1, -1, -1),
            report=node_zeros.expand(3, -1, -1, -1),
            link_report=node_zeros.expand(self.settings.link_state, -1, -1, -1),
            echo_report=target_zeros.expand(3, -1, -1, -1),
            goal=ue_zeros,
        )

    def _nodes(self, graph: Graph, state: State, now: Reading) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The outputs of the UEs' and targets' perceptrons, their errors and surpluses, and the UEs' new goals."""
        c, t = graph.coefficients, now.totals
        k = graph.kinds
        ue_report, target_report = state.report.split_with_sizes(k, 3)
        ue_links, target_links = state.link_report.split_with_sizes(k, 3)
        ue_hidden, target_hidden = state.node_hidden.split_with_sizes(k, 3)
        ue_own, target_own = (now.power_w * graph.own_gain).sum(1, keepdim=True).split_with_sizes(k, 2)

        # A UE aims at the weighted mean log SINR of the UEs around its APs.
        weight, level = state.log_weight.narrow(2, 0, c.num_ues).exp(), now.level
        weakness = (level.clamp(-20, 20) * _MINUS_TWO).exp()
        sent = torch.cat([weight, weight * level, weight * state.goal, weakness], 1)
        weights, levels, goals, weaknesses = (graph.ue_ap.send_back(graph.ue_ap.send(sent)) + sent).chunk(4, 1)
        goal = levels / weights
        error = goal - level
        surplus, load, rent = ue_report.unbind()
        features = [
            error, error, level, goals / weights - goal, (weight / weights).log(), t.disturbance.log(),
            (weakness / weaknesses).log(), ue_own / t.disturbance, surplus, surplus, load, rent,
        ]  # fmt: skip
        out = self.ue.forward(features, ue_hidden, ue_links)
        if not c.num_targets:
            return out, error, surplus, goal

        echo_surplus, influence, balance = state.echo_report.unbind()
        shortfall = now.shortfall
        features = [
            shortfall, shortfall, graph.log_floor, echo_surplus, echo_surplus, influence, balance, target_report[0],
            torch.addcdiv(graph.tiny, target_own, t.illumination + TINY).log(),
        ]  # fmt: skip
        out = torch.cat([out, self.target.forward(features, target_hidden, target_links)], 3)
        return out, torch.cat([error, shortfall], 2), torch.cat([surplus, echo_surplus], 2), goal

    def forward(self, graph: Graph, state: State, now: Reading) -> State:
        """One round: nodes update their weights from what they measure, then links their powers from the prices."""
        out, error, surplus, goal = self._nodes(graph, state, now)
        gains, node_hidden = out.split_with_sizes([len(_UE_GAINS), self.settings.node_state])
        node_hidden = node_hidden.clamp(-1, 1)
        signals = stack([error, surplus, graph.node_constant, error, error]).clamp(-3, 3)
        by_error, by_surplus, drift, urgency, order = (gains * signals).clamp(-3, 3).unbind()
        log_weight = state.log_weight + by_error + by_surplus + drift
        # Only ratios of weights matter. The common shift keeps them inside single precision.
        log_weight = (log_weight - log_weight.detach().amax(2, keepdim=True)).clamp_min(_LOWEST_LOG_WEIGHT)

        part = torch.addcmul(now.amplitude * graph.coefficients.signal, now.power_w, graph.own_light)
        part = part / (part.sum(1, keepdim=True) + TINY)
        p = prices(graph, state, now, (log_weight + urgency).exp(), order, part)
        node_surplus = (part * p.surplus).sum(1, keepdim=True).expand_as(part).contiguous()
        relative, order = p.surplus - node_surplus, order.expand_as(part).contiguous()
        features = [
            relative, relative, node_surplus, node_surplus, state.log_share, state.load, p.rent, p.push, state.step,
            order, graph.is_data, *p.features,
        ]  # fmt: skip
        out = self.link.forward(features, node_hidden.expand(-1, *part.shape), state.link_hidden)
        gains, link_hidden = out.split_with_sizes([len(_LINK_GAINS), self.settings.link_state])
        link_hidden = link_hidden.clamp(-1, 1)
        signals = stack([relative, node_surplus, order, p.push, state.step, graph.link_constant]).clamp(-3, 3)
        log_share = (state.log_share + (gains * signals).sum(0).clamp(-4, 4)).clamp_min(_LOWEST_LOG_SHARE)

        # An AP over its budget scales down, so budgets hold in every round.
        load = graph.ap_total(log_share.exp())
        log_share, load = log_share - load.clamp_min(1).log(), load.clamp_max(1)
        reports = (torch.cat([stack([p.surplus, load, p.rent]), link_hidden]) * part).sum(2, keepdim=True)
        report, link_report = reports.split_with_sizes([3, self.settings.link_state])
        step = log_share - state.log_share
        return State(
            log_share, step, load, link_hidden, log_weight, node_hidden, report, link_report, p.echo_report, goal
        )

    def rounds(self, graph: Graph, state: State, count: int) -> Iterator[tuple[State, Reading]]:
        """The state after each of `count` rounds, with its measurement."""
        now = read(graph, state.log_share)
        for _ in range(count):
            state = self(graph, state, now)
            now = read(graph, state.log_share)
            yield state, now
