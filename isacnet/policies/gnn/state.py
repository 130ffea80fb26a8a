"""What the rounds carry along, and what they measure.

Tensors over links are [B, D, K + L] and over nodes [B, 1, ·]. Features and hidden states put their own axis first.
On small networks the time goes into dispatching operations, so the rounds use few, and constants are tensors.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from isacnet.physics.formulas import Totals, totals
from isacnet.policies.gnn.graph import TINY, Graph

HALF = torch.tensor(0.5)


def stack(tensors: list[Tensor]) -> Tensor:
    """`torch.stack`, in half the time on small tensors."""
    return torch.cat(tensors).view(len(tensors), *tensors[0].shape)


class State(NamedTuple):
    log_share: Tensor
    """Of each link: the log of its share of the AP's budget."""
    step: Tensor
    """Its last change."""
    load: Tensor
    """The used share of the budget of the link's AP."""
    link_hidden: Tensor
    log_weight: Tensor
    """Of each node: a UE's log weight, a target's log multiplier."""
    node_hidden: Tensor
    report: Tensor
    """The mean surplus, load and rent of each node's own links in the last round."""
    link_report: Tensor
    """Their mean hidden state."""
    echo_report: Tensor
    """What each target heard in the last round from all the links that light it."""
    goal: Tensor
    """The log SINR that each UE's neighbourhood is heading for."""

    def select(self, networks: Tensor) -> "State":
        return State(*(tensor.index_select(tensor.dim() - 3, networks) for tensor in self))


class Reading(NamedTuple):
    """The measurement at a state's powers."""

    amplitude: Tensor
    power_w: Tensor
    totals: Totals
    level: Tensor
    """log SINR, [B, 1, K]."""
    shortfall: Tensor
    """log(floor/SIR), [B, 1, L]."""


def read(graph: Graph, log_share: Tensor) -> Reading:
    amplitude = (log_share * HALF).exp() * graph.root_budget
    power = amplitude * amplitude
    t = totals(graph.coefficients, power, amplitude)
    shortfall = (t.other_echoes + TINY).log() - (t.echo + TINY).log() + graph.log_floor
    return Reading(amplitude, power, t, torch.addcdiv(graph.tiny, t.signal, t.disturbance).log(), shortfall)
